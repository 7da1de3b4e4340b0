"""Scores of a decoded trajectory."""

import math

import numpy as np
import torch

from flextorch.evaluation.task import (
    Cell,
    Factors,
    Predictions,
    Scores,
    Table,
    Task,
    mean_defined,
    uncertainty_notes,
)
from flextorch.evaluation.uncertainty import bootstrap_interval, chance_level, r_factors
from flextorch.numerics.statistics import correlation, varies
from flextorch.recording import name_key


def regression_scores(prediction: np.ndarray, target: np.ndarray, names: list[str]) -> Scores:
    """Pearson's r, R² and the mean squared error of each output, and their means.

    Arrays are (frames, outputs), and an output is scored on the frames where both are known. R² = 1
    − MSE / var(target), so unlike r it also counts an error of offset or scale.
    """
    columns = [_score_output(p, t) for p, t in zip(prediction.T, target.T, strict=True)]
    scores: Scores = {}
    for metric, values in zip(("r", "r2", "mse"), zip(*columns, strict=True), strict=True):
        scores[metric] = dict(zip(names, values, strict=True))
        scores[f"mean_{metric}"] = mean_defined(values)
    # BCI Competition IV left the ring finger out, since it mostly follows its neighbours.
    others = [r for name, r in scores["r"].items() if "ring" not in name_key(name).split("_")]
    if 0 < len(others) < len(names):
        scores["mean_r_without_ring"] = mean_defined(others)
    return scores


def _score_output(prediction: np.ndarray, target: np.ndarray) -> tuple[float, float, float]:
    known = np.isfinite(target) & np.isfinite(prediction)
    if not known.any():
        return math.nan, math.nan, math.nan
    p, t = (torch.from_numpy(series[known]).double() for series in (prediction, target))
    mse = float((p - t).square().mean())
    r2 = 1 - mse / float(t.var(correction=0)) if varies(t) else math.nan
    return float(correlation(p, t)), r2, mse


class Regression(Task):
    """Outputs are the targets, in their own units."""

    headline = "mean_r"

    def score(self, predictions: Predictions) -> Scores:
        scores = regression_scores(predictions.prediction, predictions.target, predictions.names)
        scored = np.isfinite(list(scores["r"].values()))
        series = predictions.prediction[:, scored], predictions.target[:, scored]
        scores["mean_r_interval"] = bootstrap_interval(*series, predictions.rate)
        scores["mean_r_chance"] = chance_level(*series, predictions.rate)
        scores["undefined"] = [name for name, r in scores["r"].items() if math.isnan(r)]
        return scores

    def factors(self, predictions: Predictions, scores: Scores) -> Factors:
        scored = np.isfinite(list(scores["r"].values()))
        return r_factors(predictions.prediction[:, scored], predictions.target[:, scored])

    def tables(self, scores: Scores, title: str) -> list[Table]:
        metrics = ("r", "r2", "mse")
        rows: list[list[Cell]] = [[n, *(scores[m][n] for m in metrics)] for n in scores["r"]]
        rows.append(["mean", *(scores[f"mean_{metric}"] for metric in metrics)])
        if "mean_r_without_ring" in scores:
            rows.append(["mean without ring", scores["mean_r_without_ring"], "", ""])
        notes = uncertainty_notes(scores, self.headline, "Mean r")
        if scores["undefined"]:
            notes.append(
                f"r is undefined for {', '.join(scores['undefined'])} (the target or the "
                "prediction never moves), and left out of the means."
            )
        return [Table(title, ["", "r", "R²", "MSE"], rows, " ".join(notes))]
