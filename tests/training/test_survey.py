"""The training data as a whole. Each fault has a twin without it, which must pass in silence."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import flextorch
from flextorch import InputError, Recording
from flextorch.errors import noting_warnings
from flextorch.io.joining import harmonise
from flextorch.report import timeline
from flextorch.training.survey.checks import Survey
from flextorch.training.survey.frozen import find_freezes
from flextorch.training.testing import TestSpan
from tests.support import save_npz

pytestmark = pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
TIME = np.arange(1500) / 25
# Two fingers that rest at exactly 0, and the same with a sensor's noise.
CLEAN = np.maximum(0, np.sin(TIME[:, None] * [1.1, 0.7]))
GLOVE = CLEAN + 0.01 * np.random.default_rng(0).standard_normal(CLEAN.shape)


def day(number, gain=1.0, targets=GLOVE, **changes):
    signal = 20 * gain * np.random.default_rng(number).standard_normal((12_000, 4))
    fields = {"signal": signal, "sfreq": 200, "targets": targets, "target_sfreq": 25}
    return Recording(**fields | changes, source=f"day{number}")


def features(number, change=lambda x: x):
    x = np.random.default_rng(number).standard_normal((1500, 4, 2)) + CLEAN[:, :1, None]
    return Recording(features=change(x), targets=GLOVE, sfreq=25, source=f"day{number}")


def surveyed(*recordings, scale=False):
    with noting_warnings() as said:
        return Survey(True, scale, True, True).whole(harmonise(recordings)).training(), said


def held(targets, start, stop, columns=slice(None)):
    targets = targets.copy()
    targets[25 * start : 25 * stop, columns] = targets[25 * start, columns]
    return targets


def test_sound_days_pass_unchanged_and_in_silence():
    days = day(0), day(1, 2.5, 1.3 * GLOVE), day(2, targets=GLOVE * [1, 0.01])
    kept, said = surveyed(*days)
    assert not said
    assert all(a.signal is b.signal for a, b in zip(kept, days, strict=True))
    assert not surveyed(replace(day(0, breaks=[3.0, 4.0]), source=Recording.source))[1]
    assert not surveyed(features(0), features(1, lambda x: 2 * x + 1))[1]


@pytest.mark.parametrize(("odd", "count"), [(0, 3), (1, 3), (2, 3), (0, 2), (1, 2)])
@pytest.mark.parametrize("unit", [1e-6, 1e-3])
def test_the_file_in_another_unit_is_named_and_converted(odd, count, unit):
    days, (said,) = surveyed(*(day(i, unit if i == odd else 1) for i in range(count)))
    assert said.startswith(f"day{odd}: ")
    for i, own in enumerate(days):
        assert_allclose(own.signal, day(i).signal, rtol=1e-5)


def test_a_difference_that_is_no_unit_is_named():
    with pytest.raises(InputError, match=r"^day0: .* times as large as in day1, day2"):
        surveyed(day(0, 60), day(1), day(2))
    assert surveyed(day(0), day(1, 10), day(2))[1][0].startswith("day1: ")
    with pytest.raises(InputError, match=r"^day0: "):
        surveyed(features(0, lambda x: x * [1, 1e-6]), features(1), features(2))
    (said,) = surveyed(features(0, lambda x: x - np.log(1e12)), features(1), features(2))[1]
    assert re.match("day0: the level .* logarithms", said)


@pytest.mark.parametrize("other", [3 * GLOVE, GLOVE / 2, GLOVE + 1, GLOVE * [1, 57]])
def test_a_glove_of_another_range_is_named_or_scaled(other):
    days = day(0, targets=other), day(1), day(2)
    kept, (said,) = surveyed(*days)
    assert re.match("day0: the range .* in day1, day2.*survey.scale_targets=true", said)
    assert_array_equal(kept[0].targets, days[0].targets)
    scaled, said = surveyed(*days, scale=True)
    assert not said
    assert_allclose(scaled[0].targets, GLOVE, atol=1e-5)


@pytest.mark.parametrize("glove", [GLOVE, CLEAN, (50 * GLOVE).round()])
@pytest.mark.parametrize("repeats", [1, 8])
def test_a_frozen_glove_is_a_bad_span(glove, repeats):
    def stored(targets):
        return day(0, targets=targets.repeat(repeats, 0), target_sfreq=25 * repeats)

    (found,), (said,) = surveyed(stored(held(glove, 20, 40)))
    assert_allclose(found.bad_spans, [(20, 40)], atol=0.1)
    assert re.match(r"day0: the glove is frozen from 20\.0 to 40\.0 s", said)
    assert not surveyed(stored(glove))[1]


def test_one_frozen_finger_is_named():
    assert "target2 keeps" in surveyed(day(0, targets=held(GLOVE, 20, 40, 1)))[1][0]


def test_rest_holds_and_cues_are_not_frozen():
    assert find_freezes((GLOVE + 0.05) * (np.abs(TIME - 30) > 10)[:, None], 25)
    resting = CLEAN * np.clip(np.abs(TIME - 30) - 10, 0, 1)[:, None]
    gripping = np.maximum(CLEAN, np.clip(11 - np.abs(TIME - 30), 0, 1)[:, None])
    cues = np.random.default_rng(0).random((5, 2)).repeat([100, 100, 1000, 150, 150], 0)
    for targets in (resting, resting[:, :1], gripping, cues, np.zeros((1500, 2))):
        assert find_freezes(targets, 25) == []


def test_real_gloves_rest_and_a_freeze_in_them_is_found(real_data):
    with np.load(real_data / "glove/bci4_glove_25hz.npz") as gloves:
        for name in ("s1", "s2", "s3"):
            assert find_freezes(gloves[name], 25) == []
            (found,) = find_freezes(held(gloves[name], 300, 320), 25)
            assert found[:2] == pytest.approx((300, 320), abs=0.5)


@pytest.mark.parametrize("files", ["armband/*.npz", "finger_emg/*.npz", "wrist_days/*-08-2*.npz"])
def test_real_sessions_pass_together_in_silence(real_data, files):
    recordings = [flextorch.read(path) for path in sorted(real_data.glob(files))]
    assert len(recordings) > 3
    assert not surveyed(*recordings)[1]


def test_an_outage_is_timed_from_the_files_start_across_breaks_and_bad_spans():
    broken = day(0, breaks=[10.0], bad_spans=[(15, 20)])
    broken.signal[6000:10_000] = 0
    (before, after), (said,) = surveyed(broken)
    assert re.match(r"day0: most channels .* from 29\.8 to 50\.2 s", said)
    assert before.bad_spans == ()
    assert_allclose(after.bad_spans, [(5, 10), (20, 40)], atol=0.3)


def test_no_history_reaches_across_the_gaps_between_trials():
    whole = features(0)
    decoder = flextorch.fit(whole, "linear", overrides=["model.folds=2", "model.strength=0.01"])
    gaps = [(start, start + 0.4) for start in (10, 20, 30)]

    def decoded(shift, spans):
        x = whole.features + shift * (TIME < 20)[:, None, None]
        for start, stop in spans:
            x[(start <= TIME) & (stop - 1e-9 > TIME)] = np.nan
        return TestSpan([replace(whole, features=x, bad_spans=spans)], (20, 60)).decoded(decoder)

    assert_array_equal(decoded(0, gaps).prediction, decoded(2, gaps).prediction)
    assert len(decoded(0, gaps).time) == 1000 - 2 * 10
    assert not np.array_equal(decoded(0, []).prediction, decoded(2, []).prediction)
    missing = np.any([(start <= TIME) & (stop - 1e-9 > TIME) for start, stop in gaps], 0)
    x = np.where(missing[:, None, None], np.nan, whole.features)
    trials = replace(whole, features=x, bad_spans=gaps)
    expected = decoder.task.score(TestSpan([trials], (0, 60)).decoded(decoder))["mean_r"]
    assert decoder.evaluate(trials)["mean_r"] == pytest.approx(expected)


def test_info_and_training_tell_the_same_and_the_report_draws_it(cli, monkeypatch):
    monkeypatch.setattr("flextorch.protocols.continuous.draw", lambda *_: {})
    days = features(0, lambda x: x * 1e-6), features(1), features(2)
    days[1].targets[:] = held(days[1].targets, 20, 40)
    paths = [str(save_npz(f"day{i}.npz", own)) for i, own in enumerate(days)]
    status, output, errors = cli("info", *paths, "features=true")
    assert status == 0, errors
    assert re.search(r"frozen glove +20\.000 +40\.000 .*day1\.npz", output)
    assert "day0.npz: its values are" in output
    assert "nothing stands out" in cli("info", paths[2], save_npz("day3.npz", features(3)))[1]

    options = "model=linear", "model.folds=2", "model.strength=0.01", "data=file", "run_dir=run"
    assert cli("train", *options, f"data.path=[{','.join(paths)}]")[0] == 0
    report = Path("run/report.html").read_text("utf-8")
    for words in (timeline.CAPTION, "day0.npz: its values", "20 s of bad spans", "is frozen from"):
        assert words in report
