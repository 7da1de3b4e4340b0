"""The four papers' tables: how to run each, and the figures that it printed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flextorch.evaluation.task import Cell, Scores, Table, mean_defined
from flextorch.recording import FINGERS
from flextorch.runs.comparison.runs import Run

Rows = Mapping[str, Sequence[float | None]]
# In the order of the columns of Siuly's table.
RATES = ("specificity", "sensitivity", "accuracy")


@dataclass(frozen=True, kw_only=True)
class Paper:
    """One table to rerun.

    Attributes:
        models: One run for each; an empty name stands for the experiment's own model.
        measured: A run's rows by method, from its model's name and its test scores.
        quoted: The published rows, by subject and method.
    """

    title: str
    data: str
    subjects: Sequence[str]
    models: Sequence[str] = ("",)
    columns: Sequence[str] = FINGERS
    measured: Callable[[str, Scores], Rows]
    quoted: Mapping[str, Rows]
    note: str

    def table(self, runs: Sequence[tuple[str, Run]]) -> Table:
        ours = [
            (subject, method, "measured here", values)
            for subject, run in runs
            for method, values in self.measured(run.protocol["model"], run.metrics["test"]).items()
        ]
        theirs = [
            (subject, method, "quoted", values)
            for subject, rows in self.quoted.items()
            for method, values in rows.items()
        ]
        by_finger = self.columns == FINGERS
        rows: list[list[Cell]] = [
            [*labels, *values, *([mean_defined(np.array(values, float))] if by_finger else [])]
            for *labels, values in sorted([*ours, *theirs], key=lambda row: row[:2])
        ]
        columns = ["subject", "method", "source", *self.columns, *(["mean"] if by_finger else [])]
        return Table(self.title, columns, rows, self.note)


def _by_finger(scores: Mapping[str, float | None]) -> list[float | None]:
    return [scores.get(finger) for finger in FINGERS]


def _wang2011_rows(_: str, test: Scores) -> Rows:
    each = {method: test["movement_periods"][method]["mse"] for method in ("pace", "snds")}
    return {
        m: _by_finger({f: folds["mean"] for f, folds in mse.items()}) for m, mse in each.items()
    }


def _liu2010_rows(_: str, test: Scores) -> Rows:
    methods = {"single-task": "single_task", "multitask": "multitask"}
    return {method: _by_finger(test[key]["auc"]) for method, key in methods.items()}


def _siuly_rows(_: str, test: Scores) -> Rows:
    methods = {"xcorr": "", "xcorr, labels shuffled": "shuffled_"}
    return {method: [test[prefix + rate] for rate in RATES] for method, prefix in methods.items()}


PAPERS = {
    "chen2014": Paper(
        title="Pearson r, beside table I of Chen, Liu and Litt 2014",
        data="bci4",
        subjects=("1", "2", "3"),
        models=("linear", "pace", "lwr"),
        measured=lambda model, test: {model: _by_finger(test["r"])},
        quoted={
            "1": {
                "linear": (0.5058, 0.7091, 0.2597, 0.5077, 0.3768),
                "pace": (0.5235, 0.7231, 0.2861, 0.5194, 0.3924),
                "lwr": (0.5968, 0.7621, 0.2958, 0.4982, 0.4901),
            },
            "2": {
                "linear": (0.5696, 0.3053, 0.3307, 0.4541, 0.3481),
                "pace": (0.5565, 0.3055, 0.3413, 0.4677, 0.3610),
                "lwr": (0.7012, 0.4185, 0.4438, 0.5054, 0.5150),
            },
            "3": {
                "linear": (0.6868, 0.6582, 0.5948, 0.6005, 0.6521),
                "pace": (0.6952, 0.6782, 0.6159, 0.6109, 0.6422),
                "lwr": (0.8086, 0.7005, 0.6341, 0.6170, 0.7760),
            },
        },
        note="The first third of each recording is the test span, as in the paper.",
    ),
    "wang2011": Paper(
        title="MSE on movement periods, beside table 1 of Wang, Schalk and Ji 2011",
        data="bci4",
        subjects=("1", "2", "3"),
        measured=_wang2011_rows,
        quoted={
            "A": {"pace": (0.58, 0.64, 0.77, 0.86, 0.81), "snds": (0.35, 0.44, 0.63, 0.73, 0.59)},
            "B": {"pace": (0.65, 0.63, 0.68, 0.52, 0.60), "snds": (0.46, 0.44, 0.49, 0.39, 0.40)},
            "C": {"pace": (0.83, 0.78, 0.87, 0.89, 0.97), "snds": (0.53, 0.46, 0.54, 0.61, 0.73)},
            "D": {"pace": (1.29, 1.07, 0.99, 1.09, 1.27), "snds": (1.15, 0.94, 0.87, 0.96, 1.00)},
            "E": {"pace": (1.03, 0.96, 0.80, 0.94, 0.90), "snds": (0.84, 0.75, 0.63, 0.73, 0.68)},
        },
        note="Means over five folds. The paper's subjects A to E cannot be matched to the public "
        "ones, and it does not say how its glove was scaled: compare the ratio of snds to pace.",
    ),
    "liu2010": Paper(
        title="AUC, beside table 1 of Liu et al. 2010",
        data="bci4",
        subjects=("1", "2", "3"),
        measured=_liu2010_rows,
        quoted={
            "ipsilateral 1": {
                "single-task": (None, 0.8477, 0.8393, 0.8000, 0.7425),
                "multitask": (None, 0.8494, 0.8569, 0.8561, 0.7865),
            },
            "ipsilateral 2": {
                "single-task": (0.7710, 0.9061, 0.9021, 0.8888, 0.7124),
                "multitask": (0.7845, 0.8948, 0.8990, 0.8894, 0.7586),
            },
            "ipsilateral 3": {
                "single-task": (0.7680, 0.7454, 0.9459, 0.7404, 0.7705),
                "multitask": (0.8611, 0.8242, 0.9481, 0.7479, 0.7801),
            },
        },
        note="The paper's recordings are not public. Ours are other people's, so only the gain of "
        "multitask over single-task learning compares.",
    ),
    "siuly": Paper(
        title="Channels classified, beside table II of Siuly et al.",
        data="bci3_iva",
        subjects=("aa", "al", "av", "aw", "ay"),
        columns=RATES,
        measured=_siuly_rows,
        quoted={
            "aa": {"xcorr": (0.9454, 0.9727, 0.9593)},
            "al": {"xcorr": (0.8817, 0.9417, 0.9120)},
            "av": {"xcorr": (0.8834, 0.8834, 0.8834)},
            "aw": {"xcorr": (0.8795, 0.9219, 0.9008)},
            "ay": {"xcorr": (0.8537, 0.8644, 0.8592)},
        },
        note="Means over ten folds.",
    ),
}
