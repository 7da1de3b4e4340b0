import json
from dataclasses import replace
from pathlib import Path

import pytest

import flextorch
from flextorch.evaluation.splits import Sessions
from flextorch.io.joining import harmonise
from tests.support import outcome_of, save_npz, small_recording

LINEAR = "model=linear", "model.folds=2"
pytestmark = pytest.mark.usefixtures("no_figures")


def days():
    return [replace(small_recording().crop(a, b), source=f"day{a}") for a, b in ((0, 30), (30, 64))]


def test_a_file_with_a_break_is_one_session():
    first, second = days()
    partitions = Sessions().partitions(harmonise([replace(first, breaks=[12.0]), second]))
    assert [(p.train, p.test) for p in partitions] == [([(30, 64)], (0, 30)), ([(0, 30)], (30, 64))]
    with pytest.raises(flextorch.InputError, match="only day0"):
        Sessions().partitions(harmonise([replace(first, breaks=[12.0])]))


def test_compare_keeps_scores_across_sessions_apart(cli):
    paths = ",".join(str(save_npz(Path(f"{day.source}.npz"), day)) for day in days())
    for split in ("sessions", "holdout"):
        options = "data=file", f"data.path=[{paths}]", f"split={split}", f"run_dir=runs/{split}"
        assert cli("train", *LINEAR, *options)[0] == 0
    assert len(json.loads(Path("runs/sessions/metrics.json").read_text())["test"]["folds"]) == 2
    output = cli("compare", "runs")[1]
    assert "Cross-session test r" in output
    assert "\nTest r" in output


@pytest.mark.parametrize("split", ["holdout", "sessions"])
def test_a_test_span_that_repeats_training_data_is_refused(split):
    first = days()[0]
    overlapping = small_recording().crop(5, 64)
    later = replace(
        overlapping.crop(0, 28), signal=overlapping.signal[: 28 * 400] / 3, source="copy"
    )
    with pytest.raises(flextorch.InputError, match=r"(copy|day0) repeats .* (copy|day0)"):
        outcome_of([first, later], *LINEAR, f"split={split}")
