"""Calibration on minutes that mislead: rest alone, a finger that never moves, another glove."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import flextorch
from flextorch import DataWarning, Recording, calibrate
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
