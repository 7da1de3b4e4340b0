"""Scores of detectors: is this finger moving?"""

import math

import numpy as np
import torch
from torch import Tensor

from flextorch.evaluation.alarms import alarm_scores
from flextorch.evaluation.labels import LabelRule
from flextorch.evaluation.rank_uncertainty import auc_chance, auc_factors, auc_interval
from flextorch.evaluation.task import (
    Cell,
    Factors,
    Movement,
    Predictions,
    Scores,
    Table,
    Task,
    mean_defined,
    uncertainty_notes,
)
from flextorch.numerics.ranking import auc, average_precision

HEADINGS = {
    "auc": "AUC",
    "average_precision": "average precision",
    "detected": "movements detected",
    "false_alarms_per_minute": "false alarms/min",
    "onset_delay": "onset delay (s)",
    "on_at_rest": "on at rest",
}


class Detection(Task):
    """The task of saying, for each finger and frame, whether the finger moves.

    The outputs are scores. A finger counts as detected while the further output `on` is 1, or for a
    decoder without that output while its score is at least its threshold.

    Attributes:
        thresholds: For each finger; None for one that had no movement to learn from.
    """

    headline = "mean_auc"

    def __init__(self, rule: LabelRule, thresholds: list[float | None]) -> None:
        super().__init__()
        self.rule, self.thresholds = rule, thresholds

    def truth(self, targets: Tensor, rate: float) -> Tensor:
        return self.rule.moving(targets, rate)

    def movement(self, predictions: Predictions, rest: np.ndarray, extent: np.ndarray) -> Movement:
        """The strength is the probability of moving, taken as one half at the threshold."""
        thresholds = np.array([np.inf if own is None else own for own in self.thresholds])
        strength = (1 + np.tanh((predictions.prediction - thresholds) / 2)) / 2
        return Movement(strength, predictions.details.get("on", strength >= 0.5) == 1)

    def score(self, predictions: Predictions) -> Scores:
        outputs, names, rate = predictions.prediction, predictions.names, predictions.rate
        labels = np.where(np.isfinite(outputs), predictions.target, np.nan)
        on = predictions.details.get("on", outputs >= np.array(self.thresholds, outputs.dtype))
        fingers = [
            _score_finger(outputs[:, i], on[:, i] == 1, labels[:, i], rate) if learned else {}
            for i, learned in enumerate(threshold is not None for threshold in self.thresholds)
        ]
        scores: Scores = {}
        for metric in HEADINGS:
            values = [finger.get(metric, math.nan) for finger in fingers]
            scores[metric] = dict(zip(names, values, strict=True))
            scores[f"mean_{metric}"] = mean_defined(values)
        scored, known = np.isfinite(list(scores["auc"].values())), np.isfinite(labels).any(1)
        series = outputs[known][:, scored], labels[known][:, scored]
        scores["mean_auc_interval"] = auc_interval(*series, rate)
        scores["mean_auc_chance"] = auc_chance(*series, rate)
        scores["undefined"] = [name for name, area in scores["auc"].items() if math.isnan(area)]
        return scores

    def factors(self, predictions: Predictions, scores: Scores) -> Factors:
        scored = np.isfinite(list(scores["auc"].values()))
        return auc_factors(predictions.prediction[:, scored], predictions.target[:, scored])

    def tables(self, scores: Scores, title: str) -> list[Table]:
        rows: list[list[Cell]] = [[n, *(scores[m][n] for m in HEADINGS)] for n in scores["auc"]]
        rows.append(["mean", *(scores[f"mean_{metric}"] for metric in HEADINGS)])
        note = table_note(scores, self.headline, "Mean AUC")
        return [Table(title, ["", *HEADINGS.values()], rows, note)]


def _score_finger(
    output: np.ndarray, on: np.ndarray, labels: np.ndarray, rate: float
) -> dict[str, float]:
    scores = alarm_scores(on, labels, rate)
    if (labels == 1).any() and (labels == 0).any():
        s, y = torch.from_numpy(output).double(), torch.from_numpy(labels)
        scores["auc"] = float(auc(s[:, None], y[:, None]))
        scores["average_precision"] = average_precision(s, y)
    return scores


def table_note(scores: Scores, headline: str, name: str) -> str:
    """The headline's interval and chance level, and the fingers that it leaves out."""
    notes = uncertainty_notes(scores, headline, name)
    if scores["undefined"]:
        notes.append(
            f"Undefined for {', '.join(scores['undefined'])}: left out, or with a label that "
            "never changes here or in training."
        )
    return " ".join(notes)
