"""Calibration on minutes that mislead: rest alone, a finger that never moves, another glove."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch

import flextorch
from flextorch import DataWarning, InputError, Recording, calibrate
from flextorch.calibration.glove import read_glove
from tests.support import NET, save_npz


def session(seed, seconds=60, moving=(1, 1), change=0.0):
    """Two fingers take turns, and six channels follow each. `change` shifts and scales them."""
    rng, time = np.random.default_rng(seed), np.arange(20 * seconds)[:, None] / 20
    y = np.sin(1.3 * time + [0, np.pi]).clip(0) ** 2 * moving
    x = 3 * np.repeat(y, 6, 1) + rng.standard_normal((len(y), 12))
    day = np.random.default_rng(0).standard_normal((2, 12))
    x = x * np.exp(0.3 * change * day[0]) + change * (1 + day[1])
    glove = y + 0.01 * rng.standard_normal(y.shape)
    return Recording(features=x, targets=glove, sfreq=20, target_names=["thumb", "index"])


@cache
def trained(*options):
    return flextorch.fit(session(0, 240), overrides=["model.folds=2", *options])


def r2(decoder, recording):
    return decoder.evaluate(recording)["mean_r2"]


@pytest.mark.parametrize("targets", [False, True], ids=["unlabelled", "labelled"])
@pytest.mark.parametrize("moving", [(0, 0), (1, 0)], ids=["rest", "one-finger"])
def test_what_did_not_move_is_left_alone_and_named(moving, targets):
    minute = session(1, moving=moving)
    with pytest.warns(DataWarning, match="index hardly moved.*every finger moves"):
        new = calibrate(trained(), minute if targets else replace(minute, targets=None))
    assert r2(new, session(2)) > r2(trained(), session(2)) - 0.02


@pytest.mark.parametrize("options", [(), (*NET, "model.lag=0.1")], ids=["lwr", "net"])
def test_a_changed_day_is_won_back(options):
    old, minute, later = trained(*options), session(1, change=1.5), session(2, change=1.5)
    usual = r2(old, session(2))
    assert r2(old, later) < usual - 0.2
    for given in (replace(minute, targets=None), minute):
        assert r2(calibrate(old, given), later) > usual - 0.05


def test_targets_teach_a_network_what_scales_cannot():
    old = trained(*NET, "model.lag=0.1")
    minute, later = (replace(r, features=np.roll(r.features, 2, 1)) for r in map(session, (1, 2)))
    new = calibrate(old, minute)
    assert "weights" in new.about["calibrations"][0]["renewed"]
    assert r2(new, later) > r2(old, later) + 0.05


@pytest.mark.parametrize(("factor", "offset"), [(250, 900), (0.01, 0), (1, 2)])
def test_the_outputs_take_the_new_gloves_range(factor, offset, tmp_path):
    minute, later = (replace(r, targets=factor * r.targets + offset) for r in map(session, (1, 2)))
    with pytest.warns(DataWarning, match="another range for thumb, index"):
        calibrate(trained(), minute).save(tmp_path)
    assert r2(flextorch.load(tmp_path), later) > r2(trained(), session(2)) - 0.03


def test_a_tremor_at_rest_is_not_taken_for_a_smaller_glove():
    """The decoder's noise has over half of its usual size, and the tremor explains some of it."""
    rng = np.random.default_rng(0)
    usual = torch.tensor([[0.0], [4.0], [1.0]])
    tremor, noise = torch.from_numpy(rng.standard_normal((2, 1200, 1))).float()
    decoded = 0.3 * tremor + 0.4 * noise
    assert not read_glove(0.1 * tremor, decoded, usual, torch.tensor([0.85])).changed.any()
    assert (
        read_glove(0.1 * tremor, decoded + 0.5 * tremor, usual, torch.tensor([0.85])).factor < 0.2
    )


def test_a_changed_day_that_shows_one_side_is_refused_or_left_unchanged():
    rest = replace(session(1, moving=(0, 0), change=1.5), targets=None)
    with pytest.raises(
        InputError, match=r"cannot be told from what the person did\. Record a minute"
    ):
        calibrate(trained(), rest.crop(0, 30))
    with pytest.warns(DataWarning, match="has failed, and the decoder is unchanged"):
        new = calibrate(trained(), rest)
    np.testing.assert_array_equal(new.predict(rest), trained().predict(rest))


def test_a_drift_is_not_undone_on_a_few_seconds():
    with pytest.raises(InputError, match="12 s are too short to tell"):
        calibrate(trained(), session(1, 12, change=1.5))


def test_a_target_that_shows_only_one_of_its_sides_is_not_trained_on():
    def wrist(seed, seconds, least):
        y = np.sin(np.arange(20 * seconds)[:, None] / [9, 14]).clip([least, -1]) ** 3
        noise = np.random.default_rng(seed).standard_normal((len(y), 12))
        return Recording(features=2 * np.repeat(y, 6, 1) + noise, targets=y, sfreq=20)

    old = flextorch.fit(wrist(0, 120, -1), "linear")
    with pytest.warns(DataWarning, match="hardly moved.*over its whole range"):
        new = calibrate(old, wrist(1, 60, 0))
    assert new.about["calibrations"][0]["renewed"] == "scales"


@pytest.mark.filterwarnings("ignore:.*(cannot be trusted|is replaced|are replaced)")
def test_an_outage_reads_as_no_movement_on_the_calibrated_day_too():
    minute = replace(session(1, change=1.5), targets=None)
    lost = replace(minute, features=0 * minute.features)
    before, after = (d.predict(lost)[-1] for d in (trained(), calibrate(trained(), minute)))
    np.testing.assert_allclose(after, before, atol=0.1)


def test_a_held_posture_is_not_taken_for_drift():
    held = session(1, moving=(0, 0))
    held = replace(held, features=held.features + 3 * (np.arange(12) < 6), targets=None)
    with pytest.warns(DataWarning, match="hardly moved"):
        new = calibrate(trained(), held)
    np.testing.assert_allclose(new.predict(session(2)), trained().predict(session(2)), atol=1e-6)


def test_another_grid_gets_the_fresh_fit_and_is_named():
    def elsewhere(recording):
        """Each channel that followed a finger is noise, and two others have taken over."""
        x = np.random.default_rng(len(recording.features)).standard_normal(recording.features.shape)
        x[:, [0, 1, 6, 7]] += (3 * recording.targets[:, [0, 0, 1, 1]] - 0.75) * [1, -1, 1, -1]
        return replace(recording, features=x)

    minute, later = elsewhere(session(1)), elsewhere(session(2, 90))
    with pytest.warns(DataWarning, match="looks like another grid"):
        new = calibrate(trained(), minute)
    assert r2(new, later) > r2(flextorch.fit(minute, overrides=["model.folds=2"]), later) - 0.02


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda y: y[:, ::-1], "decoded thumb follows the glove's index.*reversed or swapped"),
        (lambda y: [1, 0] + y * [-1, 1], "thumb runs against what is decoded.*upside down"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*another grid")
def test_a_glove_that_is_worn_wrongly_is_named(change, said):
    with pytest.warns(DataWarning, match=said):
        calibrate(trained(), replace(session(1), targets=change(session(1).targets)))


def test_a_day_that_cannot_be_restored_is_said_to_have_failed():
    noise = 9 * np.random.default_rng(5).standard_normal((1200, 12))
    with pytest.warns(DataWarning) as said:
        calibrate(trained(), replace(session(1), features=session(1).features + noise))
    assert "has failed to restore the decoder" in str(said[-1].message)


def test_several_recordings_calibrate_together(cli):
    """Neither shows both fingers."""
    trained().save("run")
    for name, moving in (("a", (1, 0)), ("b", (0, 1))):
        save_npz(f"{name}.npz", session(1, 30, moving, change=1.5))
    assert cli("calibrate", "run", "a.npz", "b.npz", "-o", "new")[0] == 0
    new = flextorch.load("new")
    assert new.about["calibrations"][0]["seconds"] == 60
    assert r2(new, session(2, change=1.5)) > r2(trained(), session(2)) - 0.1


def test_evaluate_scores_several_files_three_ways(cli, refused):
    trained().save("run")
    for name, change in (("a", 0), ("b", 1.5)):
        save_npz(f"{name}.npz", session(3, change=change))
    command = "evaluate", "run", "a.npz", "b.npz"
    found = json.loads(cli(*command, "--calibrate", 30, "--json", "--figure", "days.png")[1])
    assert [own["verdict"] for own in found["sessions"]] == ["same", "calibrate"]
    rest = replace(session(3, change=1.5), bad_spans=[(0, 30)])
    assert found["sessions"][1]["as_it_is"]["mean_r2"] == pytest.approx(r2(trained(), rest))
    mean = {way: scores["mean_r2"] for way, scores in found["mean"].items()}
    assert min(mean["without_targets"], mean["with_targets"]) > mean["as_it_is"] + 0.1
    assert Path("days.png").read_bytes().startswith(b"\x89PNG")
    assert [line.split()[0] for line in cli(*command)[1].splitlines()[-3:]] == [
        "a.npz",
        "b.npz",
        "mean",
    ]
    assert "leaves nothing to score" in refused(*command, "--calibrate", 60)
