"""The test span changes nothing that is trained, through the whole command, reader included."""

from pathlib import Path

import numpy as np
import pytest
import torch

import flextorch
from tests.support import metrics_of, save_npz

pytestmark = pytest.mark.usefixtures("no_figures")
RATE, TEST_START = 25, 80
TRAIN = "train", "data=file", "model.folds=2", "model.epochs=2"


def recorded(seed=0):
    """Two minutes of features, and of a glove that is still from 30 to 46 s."""
    rng, time = np.random.default_rng(seed), np.arange(120 * RATE)[:, None] / RATE
    glove = np.sin(time * [1.1, 1.7]) + 0.01 * rng.standard_normal((len(time), 2))
    x = glove @ rng.standard_normal((2, 6)) + rng.standard_normal((len(time), 6))
    glove[30 * RATE : 46 * RATE] = glove[30 * RATE]
    return x, glove


def write(name, x, glove):
    if name.endswith(".npz"):
        return save_npz(name, flextorch.Recording(features=x, targets=glove, sfreq=RATE))
    table = np.column_stack([np.arange(len(x)) / RATE, x, glove])
    np.savetxt(name, table, delimiter=",", header="time,a,b,c,d,e,f,thumb,index", comments="")
    return name


def rests_at_that_level(x, glove):
    glove[100 * RATE : 101 * RATE] = glove[30 * RATE]


def freezes(x, glove):
    glove[90 * RATE : 110 * RATE] = glove[90 * RATE]


def is_junk(x, glove):
    x[TEST_START * RATE :] *= 1000
    x[90 * RATE : 100 * RATE] = 0
    glove[TEST_START * RATE :] = 500 + 100 * glove[TEST_START * RATE :][::-1]
    glove[105 * RATE : 106 * RATE], glove[110 * RATE : 111 * RATE] = 0, np.nan


def assert_same_decoder(*runs):
    torch.testing.assert_close(*(flextorch.load(run).state_dict() for run in runs), rtol=0, atol=0)
    assert metrics_of(runs[0])["validation"] == metrics_of(runs[1])["validation"]


@pytest.mark.parametrize("ending", [".npz", ".csv"])
def test_whatever_the_test_span_holds_the_same_decoder_is_trained(cli, ending):
    changes = [lambda *_: None, rests_at_that_level, freezes, is_junk]
    for number, change in enumerate(changes):
        change(*(series := recorded()))
        path = write(f"{number}{ending}", *series)
        status, _, errors = cli(*TRAIN, f"data.path={path}", f"run_dir={number}run")
        assert status == 0, errors
        assert "frozen from 30.0 to 46.0 s" in errors
        assert_same_decoder("0run", f"{number}run")


def test_a_test_file_has_no_say_in_the_unit_or_in_the_range_of_the_others(cli):
    write("a.npz", *recorded())
    x, glove = recorded(1)
    write("b.npz", 1000 * x, 3 * glove)
    options = *TRAIN, "survey.scale_targets=true", "split.gap=0"
    for name, unit, size in (("c", 1, 1), ("d", 1000, 3)):
        x, glove = recorded(2)
        write(f"{name}.npz", unit * x, size * glove)
        status, _, errors = cli(*options, f"data.path=[a.npz,b.npz,{name}.npz]", f"run_dir={name}")
        assert status == 0, errors
    assert_same_decoder("c", "d")
    assert metrics_of("c")["test"]["mse"] == pytest.approx(metrics_of("d")["test"]["mse"], rel=1e-3)


@pytest.mark.parametrize(("side", "frozen"), [("last", (90, 110)), ("first", (30, 39.95))])
def test_the_test_spans_faults_are_reported_beside_the_score_with_and_without(cli, side, frozen):
    x, glove = recorded()
    freezes(x, glove)
    options = f"data.path={write('day.npz', x, glove)}", f"split.side={side}", "run_dir=run"
    status, output, errors = cli(*TRAIN, *options)
    assert status == 0, errors
    warning = next(line for line in errors.splitlines() if "lies in the test span" in line)
    assert f"frozen from {frozen[0]:.1f} to {frozen[1]:.1f} s" in warning
    assert "frozen from 90.0 to 110.0 s" in errors
    test, saved = metrics_of("run")["test"], dict(np.load("run/predictions.npz"))
    assert np.isfinite(saved["target"]).all()
    sound = (saved["time"] < frozen[0]) | (saved["time"] >= frozen[1])
    for scores, rows in ((test, slice(None)), (test["without_faults"], sound)):
        r = np.corrcoef(saved["prediction"][rows, 0], saved["target"][rows, 0])[0, 1]
        assert next(iter(scores["r"].values())) == pytest.approx(r, abs=1e-5)
        assert f"{scores['mean_r']:.3f}" in output
    assert "without its faulty spans" in Path("run/report.html").read_text()
