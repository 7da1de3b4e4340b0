import csv
import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from flextorch.runs.comparison.paired import holm, paired_tests
from flextorch.runs.comparison.runs import find_runs, group
from flextorch.runs.folder import RunFolder
from tests.support import QUICK

FINGERS = ["=thumb", "in|dex", "middle"]


def write_run(model, subject, seed, r, split="holdout", lookahead=0.0, **settings):
    folder = RunFolder(
        Path("runs") / f"{model}-{subject}-{seed}-{split}-{len(settings) and settings}"
    )
    protocol = {
        **{"name": "continuous", "model": model, "experiment": None, "headline": "mean_r"},
        **{"split": {"name": split}, "lookahead": lookahead, "causal": lookahead == 0},
        **{"seed": seed, "sources": [f"{subject}.npz"], "data_hash": subject},
        **{"simulated": False, "notes": []},
    }
    scores = {"r": dict(zip(FINGERS, r, strict=True)), "mean_r": float(np.nanmean(r))}
    folder.write_config(
        {"model": {"name": model, **settings}, "data": {"name": "file", "path": ""}}
    )
    folder.write_metrics({"validation": scores, "test": scores, "protocol": protocol})


def test_seeds_are_averaged_and_fingers_are_paired(cli):
    r = np.random.default_rng(0).random((2, 2, 3, 3))
    for (m, s, seed), _ in np.ndenumerate(r[..., 0]):
        write_run("ab"[m], f"s{s}", seed, r[m, s, seed].tolist())
    first = next(csv.DictReader(io.StringIO(cli("compare", "runs", "--format", "csv")[1])))
    assert float(first["mean"]) == pytest.approx(r[0, 0].mean(), abs=1e-5)
    assert float(first["'=thumb_sd"]) == pytest.approx(r[0, 0, :, 0].std(ddof=1), abs=1e-5)
    (test,) = paired_tests(group(find_runs([Path("runs")])))
    a, b = r.mean(2).reshape(2, 6)
    assert (test.pairs, test.t_test) == (6, pytest.approx(stats.ttest_rel(a, b).pvalue))
    assert test.wilcoxon == pytest.approx(stats.wilcoxon(a, b).pvalue)
    assert "in\\|dex" in cli("compare", "runs", "--format", "markdown")[1]


def test_runs_of_other_data_or_splits_are_not_paired_and_offline_ones_stand_apart(cli):
    write_run("a", "s1", 0, [0.1, 0.2, np.nan])
    write_run("b", "s1", 0, [0.2, 0.4, 0.5], split="kfold")
    write_run("c", "s2", 0, [0.2, 0.4, 0.5])
    write_run("d", "s1", 0, [0.9, 0.9, 0.8], lookahead=None)
    causal, offline = cli("compare", "runs")[1].split("Test r, offline decoders")
    assert "data or split differ: a and b; a and c; b and c." in causal
    assert "undefined" in causal
    assert "s1 split=kfold " in causal
    assert "s2 split" not in causal
    assert "0.867" in offline
    assert "unbounded" in offline


def test_other_settings_are_another_row_and_a_repeat_is_left_out(cli):
    write_run("a", "s1", 0, [0.1, 0.2, 0.3], alpha=1)
    write_run("a", "s1", 0, [0.2, 0.3, 0.5], alpha=2)
    shutil.copytree(min(Path("runs").iterdir()), "runs/copy")
    Path("runs/metrics.json").write_text("{}")
    _, output, errors = cli("compare", "runs")
    assert "a model.alpha=1 − a model.alpha=2" in output
    assert "not written by flextorch" in errors
    assert "with the same seed" in errors


def test_holm_agrees_with_statsmodels():
    p = [0.04, 0.001, 0.5, 0.03]
    np.testing.assert_allclose(holm([*p, np.nan]), [*multipletests(p, method="holm")[1], np.nan])


def test_a_multirun_becomes_a_table_and_a_figure(cli, refused, no_figures):
    assert "no finished run" in refused("compare", ".")
    assert cli("train", "-m", "model=linear,lwr", *QUICK, "data.duration=70")[0] == 0
    assert cli("compare", "multirun", "-o", "table.md", "--figure", "scores.png")[0] == 0
    table = Path("table.md").read_text()
    assert "| simulated | lwr | 1 |" in table
    assert "| linear − lwr | 5 |" in table
    assert " to " in table
    assert Path("scores.png").read_bytes().startswith(b"\x89PNG")
