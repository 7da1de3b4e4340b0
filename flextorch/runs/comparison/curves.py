"""Scores against the values of one option: `compare --against KEY`."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flextorch.errors import InputError
from flextorch.evaluation.task import Cell, Table, mean_defined
from flextorch.runs.comparison.runs import Group, Run, group, over_seeds

# What these count. Without a value, a run uses all that there are.
AMOUNTS = {"split.train_seconds": "training data (s)", "features.electrodes": "electrodes"}
ALL_BY_DEFAULT = (*AMOUNTS, "features.kinds", "data.channels")


@dataclass(frozen=True, eq=False)
class Point:
    """One value of the option, for one model on one subject.

    Attributes:
        x: The value as a number, which for an amount is what the run really used; or else NaN.
        group: Its runs, labelled without the option.
    """

    value: str
    x: float
    group: Group


@dataclass(frozen=True, eq=False)
class Curves:
    key: str
    points: list[Point]

    @property
    def values(self) -> list[str]:
        """In the order of their numbers, or else of their names with `all` last."""
        ordered = sorted(
            self.points, key=lambda p: (p.value == "all", np.nan_to_num(p.x, nan=math.inf), p.value)
        )
        return list(dict.fromkeys(point.value for point in ordered))

    @property
    def models(self) -> list[str]:
        return sorted({point.group.model for point in self.points})

    @property
    def subjects(self) -> list[str]:
        return sorted({point.group.subject for point in self.points})

    def line(self, model: str, subject: str) -> list[Point]:
        own = [p for p in self.points if (p.group.model, p.group.subject) == (model, subject)]
        values = self.values
        return sorted(own, key=lambda point: values.index(point.value))

    def shared(self, model: str) -> list[list[Point]]:
        """For each value that all of the model's subjects have, their points."""
        own = [point for point in self.points if point.group.model == model]
        subjects = {point.group.subject for point in own}
        each = ([point for point in own if point.value == value] for value in self.values)
        return [points for points in each if len(points) == len(subjects)]

    def pairs(self, groups: Sequence[Group]) -> list[tuple[str, str]]:
        """The labels in `groups` of each value, and of the last one, which it is tested against."""
        labels = {run: own.model for own in groups for run in own.runs}
        lines = (self.line(model, subject) for model in self.models for subject in self.subjects)
        named = ([labels[p.group.runs[0]] for p in line] for line in lines)
        return list(dict.fromkeys((a, own[-1]) for own in named for a in own[:-1] if a != own[-1]))

    def table(self, heading: str) -> Table:
        rows: list[list[Cell]] = []
        subjects, models = self.subjects, self.models
        for model in models:
            means = {own[0].value: mean_of(own) for own in self.shared(model)}
            own = {(p.value, p.group.subject): p for p in self.points if p.group.model == model}
            for value in self.values:
                points = [own.get((value, subject)) for subject in subjects]
                if any(points):
                    cells = (over_seeds(p.group.values()) if p else "" for p in points)
                    rows.append([model, value, *cells, means.get(value, "")])
        note = "Mean ± standard deviation over seeds. The last column is the mean of the subjects."
        return Table(
            f"{heading}, by {self.key}", ["model", self.key, *subjects, "mean"], rows, note
        )


def mean_of(points: Sequence[Point]) -> float:
    return mean_defined([mean_defined(point.group.values()) for point in points])


def curves(groups: Sequence[Group], key: str) -> Curves:
    """From the groups of one section."""
    runs = [run for own in groups for run in own.runs]
    points = []
    for own in group(runs, apart=key):
        value, used = own.runs[0].option(key), own.runs[0].protocol.get("used", {})
        x = used.get(key) or value
        number = isinstance(x, int | float) and not isinstance(x, bool)
        points.append(Point(_text(key, value), float(x) if number else math.nan, own))
    return Curves(key, points)


def check_key(runs: Sequence[Run], key: str) -> None:
    """Refuse a key along which there is no curve."""
    if key == "seed":
        raise InputError("--against seed: seeds are averaged, and shown as the spread.")
    if len({repr(run.option(key)) for run in runs}) < 2:
        keys = {name for run in runs for name in run.options} - {"seed", "run_dir", "data_hash"}
        varying = sorted(
            name
            for name in keys
            if len({repr(run.option(name)) for run in runs}) > 1 and not name.endswith("_target_")
        )
        varying = difflib.get_close_matches(key, varying, 8, 0.0)
        cause = "every run has the same value" if key in keys else "no run has that option"
        advice = f"These vary: {', '.join(varying)}." if varying else "No option varies."
        raise InputError(f"--against {key}: {cause}. {advice}")


def _text(key: str, value: Any) -> str:
    if value is None:
        return "all" if key in ALL_BY_DEFAULT else "null"
    if isinstance(value, list):
        inner = (f"[{_text(key, v)}]" if isinstance(v, list) else _text(key, v) for v in value)
        return ", ".join(inner) or "[]"
    return f"{value:g}" if isinstance(value, float) else str(value)
