import csv
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter1d

from flextorch.evaluation.regression import regression_scores
from flextorch.evaluation.task import Predictions, Table
from flextorch.evaluation.uncertainty import block_draws
from flextorch.report.latex import as_latex
from flextorch.report.sessions import dates_in, scores_by_session
from flextorch.runs.comparison.bootstrap import _difference
from flextorch.runs.comparison.runs import Group, Run
from scripts.manual.check_tutorial import ROOT, commands

FAST = "model.folds=2", "model.penalty=ridge", "model.strength=0.1"
FAST_LWR = (
    "model.folds=2",
    "model.epochs=1",
    "model.regression.strength=0.1",
    "model.gate.strength=0.1",
)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def shortened(argument):
    """The first and the last value of a long list, and one seed."""
    return re.sub(r"=(\[.*?\]|\d+),.*,null$", r"=\1,null", argument).replace("seed=0,1", "seed=0")


def test_the_page_makes_a_paper_in_eight_commands(cli, refused, make, save, no_figures):
    for number in (1, 3):
        save(f"subject{number}.npz", make(number, channels=7, strength=1))
    page = commands(ROOT / "docs/for-a-paper.md")
    assert len(page) <= 8
    printed = []
    for _, command, *arguments in page:
        small = (FAST_LWR if "model=lwr" in arguments else FAST) * (command == "train")
        status, output, errors = cli(command, *map(shortened, arguments), *small)
        assert (status, "warning" in errors) == (0, False), errors
        printed.append(output)
    assert re.search(
        r"split.train_seconds +subject1 +subject3 +mean\n-+\nlwr +30 .*\nlwr +all", printed[1]
    )
    assert re.search(r"subject3 +2 − all", printed[3])
    assert all(
        Path(f"{n}.pdf").read_bytes()[:4] == b"%PDF"
        for n in ("seconds", "electrodes", "importance")
    )
    assert r"subject1 & log\_75\_115 $-$ all &" in Path("bands.tex").read_text()
    assert list(
        Path("paper/seconds/0/tensorboard/path=subject1.npz,train_seconds=30").glob("events*")
    )

    rows = rows_of("paper/final/0/importance.csv")
    assert len(rows) == 7 * 6 * 2
    best = max(
        (row for row in rows if row["target"] == "index"), key=lambda r: float(r["importance"])
    )
    assert (best["electrode"], best["kind"]) == ("ch6", "log_75_115")
    short, few, final = (
        Path(f"paper/{n}/0/methods.md").read_text("utf-8")
        for n in ("seconds", "electrodes", "final")
    )
    assert "only the last 30 s" in short
    assert "Training used 58 s" in final
    assert re.search(r"chose 2 of the electrodes .*\(ch[34] and ch6\)", few)
    assert "Chen, Liu and Litt" in final
    assert "Chen" not in few
    assert "common average" not in final
    assert "| conditioning.averages |" in final

    against = "compare", "paper/electrodes", "--against"
    assert cli(*against, "features.electrodes", "--figure", "a.png")[0] == 0
    with Image.open("a.png") as picture:
        assert picture.width == 1005
    assert cli("compare", "paper/bands", "--against", "features.kinds", "--figure", "a.svg")[0] == 0
    assert ">log_75_115<" in Path("a.svg").read_text("utf-8")
    assert "These vary: features.electrodes" in refused(*against, "features.electrode")


def test_some_channels_of_a_subject_are_that_subject(cli, make, save, no_figures):
    save("whole.npz", whole := make(0, channels=7))
    save(
        "cut.npz",
        replace(whole, features=whole.features[:, :4, 3:], channel_names=[], feature_names=[]),
    )
    save("other.npz", replace(make(1, channels=7), targets=whole.targets))
    train = "train", "model=linear", *FAST, "data=file"
    cli(*train, "-m", "data.path=whole.npz,cut.npz,other.npz", "run_dir=runs/files")
    cli(*train, "data.path=whole.npz", "data.channels=[ch1,ch3]", "run_dir=runs/two")
    cli(*train, "data.path=whole.npz", "features.bands=[[70,115]]", "run_dir=idle")
    assert cli("compare", "runs", "-o", "table.csv")[0] == 0
    assert [(row["subject"], row["model"]) for row in rows_of("table.csv")] == [
        ("other", "linear"),
        ("whole", "linear"),
        ("whole", "linear data.channels=['ch1','ch3']"),
        ("whole", "linear data.path=cut.npz"),
    ]
    tests = rows_of("table-tests.csv")
    assert {row["test"] for row in tests} == {"block bootstrap", "t-test", "Wilcoxon"}
    assert 0 < float(tests[0]["interval_low"]) < float(tests[0]["difference"])
    output = cli("compare", "idle", "runs/files/0")[1]
    assert "Warning: features.bands has no effect" in output
    assert "have the same predictions on whole" in output


def difference_of(a, b, target):
    protocol = {"headline": "mean_r", "causal": True, "split": {}}
    shown, groups = {}, []
    for prediction in (a, b):
        scores = regression_scores(prediction, target, ["y"])
        run = Run(Path(), {"protocol": protocol, "test": scores}, {})
        shown[run] = Predictions(np.arange(len(target)) / 8, prediction, target, ["y"])
        groups.append(Group("model", "subject", [run]))
    return _difference(*groups, shown.get)


def smooth_noise(seed):
    return gaussian_filter1d(np.random.default_rng(seed).standard_normal((3, 800, 1)), 4, axis=1)


def test_the_bootstrap_agrees_with_resampling_the_frames():
    target, a, b = smooth_noise(0)
    a, b = target + 0.5 * a, target + b
    each = []
    for draws in block_draws(10):
        rows = np.repeat(np.arange(800), np.repeat(draws, 80))
        r = np.corrcoef([target[rows, 0], a[rows, 0], b[rows, 0]])[0]
        each.append(r[1] - r[2])
    found = difference_of(a, b, target)
    assert found.high - found.difference == pytest.approx(
        2.262 * np.std(each) * (10 / 9) ** 0.5, rel=1e-3
    )
    assert (found.p < 0.05) == (found.low > 0)


def test_equally_good_models_differ_about_one_time_in_twenty():
    p = [difference_of(y + a, y + b, y).p for y, a, b in map(smooth_noise, range(200))]
    assert 0.02 <= np.mean(np.less(p, 0.05)) <= 0.1


def test_names_in_latex_stay_text():
    text = as_latex([Table("R²", ["a", "b"], [[r"[x]_1 \input{y} 5% & $", -0.5]])])
    assert r"{[}x{]}\_1 \textbackslash{}input\{y\} 5\% \& \$ & $-$0.500 \\" in text
    assert r"\begin{tabular}{lr}" in text


def test_later_days_lie_on_a_calendar():
    names = ["2012-09-05.npz", "ses-20120718.edf", "2012_07_19.npz"]
    assert dates_in(names)[1] == date(2012, 7, 18)
    assert dates_in([*names, "2012-13-40.npz"]) is dates_in(["day1.npz", "day2.npz"]) is None
    panel = scores_by_session(names, {"r": {"before": [0.1, 0.3, 0.2]}}).axes[0]
    assert np.diff(panel.lines[0].get_xdata()).tolist() == [1, 48]
    assert panel.lines[0].get_ydata().tolist() == [0.3, 0.2, 0.1]
    assert panel.get_xticklabels()[-1].get_text() == "2012-09-05"
