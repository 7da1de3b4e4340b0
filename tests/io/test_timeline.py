"""Signal, glove and events come back in step, however the file keeps time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flextorch import DataWarning, read
from tests.io.samples import NAMES, xdf
from tests.io.scenes import DURATION, FINGERS, WRITERS, Scene, glove_at, signal_at

TIMES, SLOW = np.arange(5000) / 250, np.arange(500) / 25


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("write", WRITERS)
def test_a_random_recording_comes_back_in_step(tmp_path, write, seed):
    scene = Scene.random(seed, WRITERS[write].split())
    recording = read(**write(scene, tmp_path))
    (start, stop), tick = scene.pause, 1.01 / scene.sfreq

    def true(times):
        return times + (stop - start) * (times > start - tick / 2)

    assert recording.sfreq == scene.sfreq
    assert recording.duration == DURATION - stop + start
    assert list(recording.breaks) == [start] * (stop > start)
    rows = np.flatnonzero(np.isfinite(recording.signal).all(1))
    assert_allclose(true(rows / scene.sfreq), scene.times, atol=1e-9)
    assert_allclose(recording.signal[rows], signal_at(scene.times), atol=0.01)

    times = recording.target_start + np.arange(len(recording.targets)) / recording.target_sfreq
    inside = (times >= 0) & (times < recording.duration) & (abs(times - start) > tick)
    times, targets = true(times[inside]), recording.targets[inside]
    known = np.isfinite(targets).all(1)
    assert_allclose(targets[known], glove_at(times[known]), atol=0.05)
    expected = np.ones(len(times), bool)
    for first, last in scene.bad:
        assert np.isclose(recording.bad_spans, (first, last), atol=tick).all(1).any()
        assert not known[(times > first + tick) & (times < last - tick)].any()
        expected &= (times < first - tick) | (times > last + tick)
    near = np.abs(times[:, None] - scene.glove_times) < 0.99 / scene.target_sfreq
    exact = np.abs(times[:, None] - scene.glove_times).min(1) < 1e-4
    assert known[expected & (exact | (near.sum(1) == 2))].all()
    onsets = recording.events.onsets if recording.events else np.zeros(0)
    assert_allclose(true(onsets), scene.events, atol=tick)


def recorded(tmp_path, stamps, glove_stamps=SLOW, kept=slice(None), marks=(1.0,)):
    content = xdf(
        ("amp", "EEG", 250, NAMES, 90 + stamps[kept], signal_at(TIMES[kept]) / 1000),
        ("hand", "Glove", 25, FINGERS, 90 + glove_stamps, glove_at(SLOW)),
        ("cues", "Markers", 0, ["cue"], 90 + np.array(marks), ["go"] * len(marks)),
    )
    (tmp_path / "a.xdf").write_bytes(content)
    return read(tmp_path / "a.xdf")


LATENESS = {
    "each sample": lambda rng: rng.normal(0, 0.006, 5000),
    "each chunk": lambda rng: rng.normal(0, 0.01, 100).repeat(50),
    "bursts": lambda rng: (4.5 - np.arange(5000) % 10) / 250,
    "a stall": lambda rng: np.where(TIMES > 9, np.maximum(0, 9.3 - TIMES), 0),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", LATENESS)
def test_jitter_loses_nothing_and_hides_no_dropout(tmp_path, kind, seed):
    stamps = TIMES + LATENESS[kind](np.random.default_rng(seed))
    assert_allclose(recorded(tmp_path, stamps).signal, signal_at(TIMES), atol=1e-4)
    with pytest.warns(DataWarning):
        recording = recorded(tmp_path, stamps, kept=np.r_[:4000, 4100:5000])
    assert_allclose(recording.bad_spans, [(16, 16.4)], atol=0.02)


def test_a_clock_that_all_streams_share_jumps_back(tmp_path):
    with pytest.warns(DataWarning) as caught:
        recording = recorded(
            tmp_path, TIMES - 3 * (TIMES >= 8), SLOW - 3 * (SLOW >= 8), marks=(1, 6, 12)
        )
    assert "jump back 3 s at 8.000 s" in str(caught[0].message)
    assert "passed twice" in str(caught[-1].message)
    assert_allclose(recording.targets, glove_at(SLOW), atol=1e-4)
    assert_allclose(recording.events.onsets, [1, 15])


def test_a_leap_that_the_glove_contradicts_gives_no_wrong_targets(tmp_path):
    with pytest.warns(DataWarning) as caught:
        targets = recorded(tmp_path, TIMES + 3 * (TIMES >= 8)).targets
    assert any("masked from there on" in str(warning.message) for warning in caught)
    assert_array_equal(np.isfinite(targets).all(1), SLOW < 8)
