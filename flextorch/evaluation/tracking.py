"""Scores of a filter that follows a regression and gives an interval."""

import math

import numpy as np

from flextorch.evaluation.regression import Regression, regression_scores
from flextorch.evaluation.task import Cell, Predictions, Scores, Table, mean_defined


class Tracking(Regression):
    """A regression whose decoder is a filter, which also gives an interval.

    The scores gain those of the filter's input, `observation`, and the `coverage`: the share of
    frames whose target lies between `lower` and `upper`.

    Attributes:
        level: The coverage that the interval is meant to have.
    """

    def __init__(self, level: float) -> None:
        super().__init__()
        self.level = level

    def score(self, predictions: Predictions) -> Scores:
        target, names, details = predictions.target, predictions.names, predictions.details
        known = (np.isfinite(target) & np.isfinite(predictions.prediction)).sum(0)
        inside = ((details["lower"] <= target) & (target <= details["upper"])).sum(0)
        coverage = [int(i) / int(n) if n else math.nan for i, n in zip(inside, known, strict=True)]
        return super().score(predictions) | {
            "observation": regression_scores(details["observation"], target, names),
            "coverage": dict(zip(names, coverage, strict=True)),
            "mean_coverage": mean_defined(coverage),
            "interval_level": self.level,
        }

    def tables(self, scores: Scores, title: str) -> list[Table]:
        (table,), observation = super().tables(scores, title), scores["observation"]
        more: list[list[Cell]] = [
            [observation["r"][name], observation["mse"][name], scores["coverage"][name]]
            for name in scores["r"]
        ]
        more.append([observation["mean_r"], observation["mean_mse"], scores["mean_coverage"]])
        if "mean_r_without_ring" in scores:
            more.append([observation.get("mean_r_without_ring"), "", ""])
        columns = ["observation r", "observation MSE", f"in {100 * self.level:g}% interval"]
        rows = [[*row, *cells] for row, cells in zip(table.rows, more, strict=True)]
        return [Table(title, [*table.columns, *columns], rows, table.note)]
