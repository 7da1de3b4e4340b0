import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from flextorch import DataWarning
from flextorch.features import cache as feature_cache
from flextorch.features.bands import BandAmplitudes, band_amplitudes
from flextorch.features.cache import FeatureCache
from tests.support import outcome_of, small_recording

SIGNAL = torch.randn(4000, 3, generator=torch.Generator().manual_seed(0))


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXTORCH_CACHE", str(tmp_path / "cache"))


def was_computed(signal=SIGNAL, band=(10, 40), max_gb=1.0, delay=0.0):
    stage, calls = band_amplitudes([band], 20, 10, 100.0), []

    def compute():
        calls.append(time.sleep(delay))
        return [stage.run(signal)]

    (features,) = FeatureCache(enabled=True, max_gb=max_gb).through(stage, [signal], compute)
    assert torch.equal(features, stage.run(signal))
    return bool(calls)


def test_the_key_covers_the_signal_and_the_settings():
    changed = SIGNAL.clone()
    changed[-1, -1] += 1
    assert [was_computed(), was_computed()] == [True, False]
    assert was_computed(changed)
    assert was_computed(band=(10, 45))


@pytest.mark.parametrize("damage", [lambda b: b[:100], lambda b: b[:-1] + bytes([b[-1] ^ 1])])
def test_a_damaged_entry_is_rebuilt(damage):
    was_computed()
    ((path, _),) = feature_cache.entries()
    path.write_bytes(damage(path.read_bytes()))
    assert [was_computed(), was_computed()] == [True, False]


def test_parallel_jobs_compute_once():
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(lambda _: was_computed(delay=0.2), range(4))) == 1


def test_the_longest_unused_entry_goes_first_and_the_command_clears_the_rest(cli):
    room_for_two = 35e3 / 1e9
    for high in (30, 35, 30, 40):
        was_computed(band=(10, high), max_gb=room_for_two, delay=0.02)
    assert "2 entries" in cli("cache")[1]
    assert not was_computed(band=(10, 30))
    assert "0 entries" in cli("cache", "--clear")[1]


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "cache").touch()
    with pytest.warns(DataWarning, match="FLEXTORCH_CACHE"):
        assert was_computed()


def test_a_second_run_takes_its_features_from_the_cache(monkeypatch):
    options = "model=linear", "model.folds=2", "cache.enabled=true", "test=false"
    first = outcome_of(small_recording(), *options)
    monkeypatch.delattr(BandAmplitudes, "measure")
    monkeypatch.setattr("flextorch.runs.experiment.check_reloads", lambda *_: None)
    np.testing.assert_equal(outcome_of(small_recording(), *options).validation, first.validation)
