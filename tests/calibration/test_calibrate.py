"""Checking a second day's recording, and calibrating on it."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import flextorch
from flextorch import DataWarning, InputError
from flextorch.calibration.calibrate import calibrate
from flextorch.calibration.options import training_options
from flextorch.configuration.composing import compose_config
from tests.released.record import made_up
from tests.support import harsh_recording, save_npz, small_recording

V1 = Path(__file__).parents[1] / "formats/v1"
TIME = np.arange(20 * 400)[:, None] / 400


def day(start=80, stop=100):
    return harsh_recording().crop(start, stop)


def shifted(recording):
    """Each electrode sees half of its neighbour, as when the grid has moved."""
    return replace(recording, signal=(recording.signal + np.roll(recording.signal, 1, 1)) / 2)


def with_channel(values):
    return lambda x: np.column_stack([x[:, :5], values(x[:, 5]), x[:, 6:]])


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_calibrating_on_a_moved_grid_beats_the_old_decoder(cli, run, decoder):
    before = (run / "decoder.safetensors").read_bytes()
    save_npz("day.npz", shifted(day(80, 125)))
    status, output, _ = cli("calibrate", run, "day.npz", "-o", "new")
    assert status == 0
    assert "Kept " in output
    assert "a fresh fit" in output
    assert (run / "decoder.safetensors").read_bytes() == before
    later = shifted(day(125, 150))
    old, new = (d.evaluate(later)["mean_r"] for d in (decoder, flextorch.load("new")))
    assert new > old + 0.02
    assert "Calibration r" in cli("compare", "new")[1]


@pytest.mark.parametrize("kind", ["out of step", "unrelated cues"])
def test_targets_that_teach_nothing_fail_and_change_nothing(decoder, kind):
    targets = day(80, 110).targets
    cues = np.repeat(np.random.default_rng(0).random((len(targets) // 50, 5)) < 0.3, 50, 0)
    wrong = replace(day(80, 110), targets=targets[::-1] if kind == "out of step" else 1.0 * cues)
    with pytest.warns(DataWarning) as said:
        new = calibrate(decoder, wrong)
    assert "unchanged: no candidate decodes" in str(said[-1].message)
    assert "nothing to do with the signal" in new.about["calibrations"][0]["summary"]
    assert new.about["calibrations"][0]["failed"]
    np.testing.assert_array_equal(new.predict(day()), decoder.predict(day()))


def test_without_targets_the_scales_are_renewed(cli, decoder, refused):
    """The run names its targets, which the new file lacks."""
    trained = flextorch.load(V1 / "lwr.safetensors")
    trained.about["data"] = {"name": "file", "targets": ["targets"]}
    trained.save("old")
    recording = small_recording(n_channels=4)
    louder = replace(recording, signal=4 * recording.signal)
    save_npz("day.npz", louder, targets=None, target_sfreq=None)
    assert "only the scales" in cli("calibrate", "old", "day.npz", "-o", "new")[1]
    usual = trained.predict(recording)
    old, new = (np.abs(flextorch.load(r).predict(louder) - usual).mean() for r in ("old", "new"))
    assert new < old / 3
    assert "already holds a run" in refused("calibrate", "old", "day.npz", "-o", "new")


@pytest.mark.parametrize(
    "name", ["linear", "kalman", "snds", "deep_lwr", "detector", "discriminator"]
)
@pytest.mark.filterwarnings("ignore:.*(hardly moved|another grid|has failed)")
def test_released_decoders_are_checked_and_calibrated(name, tmp_path, monkeypatch):
    monkeypatch.setattr("flextorch.calibration.retraining.Retraining.is_hurried", False)
    monkeypatch.setattr("flextorch.models.deep_lwr.options.QUICK_EPOCHS", 1)
    old, recording = flextorch.load(V1 / f"{name}.safetensors"), small_recording(n_channels=4)
    recording = replace(recording, signal=recording.signal[:, ::-1]).crop(0, 40)
    assert old.check(recording)["advice"]
    calibrate(old, recording).save(tmp_path)
    new = flextorch.load(tmp_path)
    (record,), headline = new.about["calibrations"], old.task.headline
    assert record[f"old_{headline}"] == pytest.approx(old.evaluate(recording)[headline])
    assert (new.frame_rate, new.lookahead) == (old.frame_rate, old.lookahead)
    gain = record[f"new_{headline}"] - record[f"old_{headline}"]
    # From four channels, no refit of these beats chance.
    assert gain > -0.01 if name in ("kalman", "detector", "discriminator") else gain > 0


def test_a_classifier_of_trials_is_refused_by_name():
    with pytest.raises(InputError, match="model=xcorr cannot be calibrated"):
        calibrate(flextorch.load(V1 / "xcorr.safetensors"), day())


@pytest.mark.parametrize("kind", ["signal", "features"])
def test_a_released_decoder_leaves_its_frozen_repair_behind(kind, tmp_path):
    old = flextorch.load(V1.parents[1] / f"released/v2/decoders/{kind}.safetensors")
    recording = made_up(kind, faulty=False)
    calibrate(old, without_targets(recording)).save(tmp_path)
    new = flextorch.load(tmp_path)
    assert not any("released" in type(stage).__module__ for stage in new.modules())
    assert new.extractor.repair is not None
    assert new.evaluate(recording)["mean_r2"] > old.evaluate(recording)["mean_r2"] - 0.02


def test_a_recording_that_is_too_short_is_refused(decoder):
    with pytest.raises(InputError, match="at least 10 s"):
        calibrate(decoder, day(80, 85))
    with pytest.raises(InputError, match="at least 5 s"):
        decoder.check(day(80, 82))


def test_a_broken_electrode_stays_replaced_after_calibration(decoder):
    dead = replace(day(), signal=with_channel(np.zeros_like)(day().signal))
    new = calibrate(decoder, replace(dead, targets=None, target_names=[]))
    with pytest.warns(DataWarning, match="ch6 is flat"):
        assert new.evaluate(dead)["mean_r"] > decoder.evaluate(dead)["mean_r"] - 0.05
    assert new.evaluate(day())["mean_r"] > decoder.evaluate(day())["mean_r"] - 0.05


def without_targets(recording):
    return replace(recording, targets=None, target_names=[])


@pytest.mark.parametrize("options", [[], ["conditioning=none"]])
def test_a_gain_is_undone_once(options):
    old = flextorch.fit(
        harsh_recording().crop(0, 80), "linear", overrides=["model.folds=2", *options]
    )
    minute, later = (replace(r, signal=4 * r.signal) for r in (day(80, 120), day(120, 150)))
    new = calibrate(old, without_targets(minute))
    assert new.evaluate(later)["mean_r2"] > old.evaluate(day(120, 150))["mean_r2"] - 0.1


def test_a_new_mains_belongs_to_the_calibrated_decoder(decoder):
    humming = replace(day(), signal=day().signal + 300 * np.sin(2 * np.pi * 60 * TIME))
    new = calibrate(decoder, without_targets(humming))
    assert new.check(humming)["differences"] == []
    assert new.evaluate(humming)["mean_r"] > decoder.evaluate(day())["mean_r"] - 0.05


def test_it_works_once_tf32_is_set_in_the_new_way():
    decoder = flextorch.fit(small_recording().crop(0, 30), "linear", **{"model.folds": 2})
    before, torch.backends.cudnn.conv.fp32_precision = (
        torch.backends.cudnn.conv.fp32_precision,
        "ieee",
    )
    try:
        assert flextorch.calibrate(decoder, small_recording().crop(30, 64)).about["calibrations"]
    finally:
        torch.backends.cudnn.conv.fp32_precision = before


def test_a_file_cannot_name_the_code_that_calibrates_it(decoder):
    hostile = deepcopy(decoder)
    model = hostile.about["options"]["model"]
    model |= {"module": "os.system", "_target_": "os.system", "rest": "mean"}
    assert training_options(hostile)["model"] == compose_config(["model=lwr"])["model"]
    model |= {"_target_": "flextorch.models.lwr.options.LWROptions", "alpha": "${oc.env:HOME}"}
    model["gate"]["strength"] = {"_target_": "os.system"}
    found = training_options(hostile)["model"]
    assert (found["module"], found["rest"]) == ("flextorch.lightning.LWR", "mean")
    assert found["alpha"] is found["gate"]["strength"] is None
