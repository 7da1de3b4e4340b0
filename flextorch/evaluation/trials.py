"""Scoring a classifier of trials."""

import math
from statistics import NormalDist, stdev

import numpy as np

from flextorch.evaluation.task import Predictions, Scores, Table, Task, mean_defined

RATES = ("accuracy", "sensitivity", "specificity")


class TrialClassification(Task):
    """The task of naming each trial's class. Scores are means over the folds.

    `Predictions.target` holds class indices, negative where unknown, and `details["fold"]` each
    trial's fold, if there are several.
    """

    headline = "accuracy"

    def score(self, predictions: Predictions) -> Scores:
        known = predictions.take(predictions.target >= 0)
        fold = known.details.get("fold", np.zeros(len(known.target), int))
        matrices = [confusion(known.take(fold == number)) for number in np.unique(fold)]
        each = np.array([rates(matrix) for matrix in matrices])
        scores: Scores = {}
        for name, values in zip(RATES, each.T, strict=True):
            defined = values[np.isfinite(values)].tolist()
            scores[name] = mean_defined(defined)
            scores[f"{name}_deviation"] = stdev(defined) if len(defined) > 1 else math.nan
        total, count = confusion(known), len(known.target)
        majority = float(total.sum(1).max() / count)
        return scores | {
            "accuracy_interval": wilson_interval(scores["accuracy"], count),
            "accuracy_chance": binomial_chance_level(majority, count),
            "majority_share": majority,
            "count": count,
            "folds": each[:, 0].tolist(),
            "classes": known.names,
            "confusion": total.tolist(),
        }

    def tables(self, scores: Scores, title: str) -> list[Table]:
        folds, classes = len(scores["folds"]), scores["classes"]
        width = 3 if folds > 1 else 2
        rows = [[name, scores[name], scores[f"{name}_deviation"]][:width] for name in RATES]
        low, high = scores["accuracy_interval"]
        meaning = "Sensitivity and specificity are means of each class against the rest."
        if len(classes) == 2:
            meaning = f"Sensitivity is the recall of {classes[1]}, specificity of {classes[0]}."
        note = (
            f"95% interval of the accuracy: {low:.3f} to {high:.3f} (n = {scores['count']}). "
            f"Chance: {scores['majority_share']:.3f}, and by luck up to "
            f"{scores['accuracy_chance']:.3f} (95th percentile).\n{meaning}"
        )
        columns = ["", f"mean of {folds} folds" if folds > 1 else "score", "deviation"]
        return [Table(title, columns[:width], rows, note)]


def confusion(predictions: Predictions) -> np.ndarray:
    """Counts by (true class, predicted class)."""
    size = len(predictions.names)
    cells = predictions.target * size + predictions.prediction.argmax(1)
    return np.bincount(cells, minlength=size**2).reshape(size, size)


def rates(matrix: np.ndarray) -> tuple[float, float, float]:
    """Accuracy, sensitivity and specificity. Of two classes, the second is the positive one."""
    hits, positives, total = matrix.diagonal(), matrix.sum(1), matrix.sum()
    with np.errstate(invalid="ignore"):
        sensitivity = hits / positives
        specificity = 1 - (matrix.sum(0) - hits) / (total - positives)
    first = 1 if len(matrix) == 2 else 0
    return hits.sum() / total, mean_defined(sensitivity[first:]), mean_defined(specificity[first:])


def wilson_interval(share: float, count: int) -> list[float]:
    """Wilson's 95% score interval for a share p of n independent trials.

    With w = 1.96² / n, it is (p + w/2 ± √(w p (1 − p) + w²/4)) / (1 + w).
    """
    weight = NormalDist().inv_cdf(0.975) ** 2 / count
    centre = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return [max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))]


def binomial_chance_level(share: float, count: int) -> float:
    """The 95th percentile of the accuracy of guesses that are each right with this probability."""
    from scipy.stats import binom

    return float(binom.ppf(0.95, count, share) / count)
