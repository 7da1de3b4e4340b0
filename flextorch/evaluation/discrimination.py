"""Scores of a discriminator: given that a finger is moving, which one?"""

import math

import numpy as np
from torch import Tensor

from flextorch.evaluation.detection import table_note
from flextorch.evaluation.labels import LabelRule
from flextorch.evaluation.rank_uncertainty import accuracy_chance, accuracy_interval
from flextorch.evaluation.task import Cell, Movement, Predictions, Scores, Table, Task, mean_defined


class Discrimination(Task):
    """The task of naming the finger that moves: the one with the highest output.

    Frames of rest are not scored.

    Attributes:
        trained: False for a finger that had no movement to learn from. It is never named, and its
            movements are not scored.
    """

    headline = "accuracy"

    def __init__(self, rule: LabelRule, trained: list[bool]) -> None:
        super().__init__()
        self.rule, self.trained = rule, trained

    def truth(self, targets: Tensor, rate: float) -> Tensor:
        return self.rule.leading(targets, rate)

    def movement(self, predictions: Predictions, rest: np.ndarray, extent: np.ndarray) -> Movement:
        """It names a finger in every frame, so it never rests."""
        outputs = np.where(self.trained, predictions.prediction, -np.inf)
        named = np.eye(outputs.shape[1])[outputs.argmax(1)]
        return Movement(named, named > 0)

    def score(self, predictions: Predictions) -> Scores:
        outputs, names, rate = predictions.prediction, predictions.names, predictions.rate
        actual = ((predictions.target == 1) & np.isfinite(outputs) & self.trained).astype(int)
        chosen = np.eye(len(names), dtype=int)[np.where(self.trained, outputs, -np.inf).argmax(1)]
        confusion = actual.T @ chosen
        counts, right = confusion.sum(1).tolist(), confusion.diagonal().tolist()
        recall = [r / count if count else math.nan for r, count in zip(right, counts, strict=True)]
        total = sum(counts) or math.nan
        return {
            "accuracy": sum(right) / total,
            "accuracy_interval": accuracy_interval(chosen, actual, rate),
            "accuracy_chance": accuracy_chance(chosen, actual, rate),
            "balanced_accuracy": mean_defined(recall),
            "chance": 1 / sum(self.trained),
            "majority": max(counts) / total,
            "recall": dict(zip(names, recall, strict=True)),
            "confusion": confusion.tolist(),
            "undefined": [name for name, count in zip(names, counts, strict=True) if not count],
        }

    def tables(self, scores: Scores, title: str) -> list[Table]:
        rows: list[list[Cell]] = [
            [name, *counts, recall]
            for (name, recall), counts in zip(
                scores["recall"].items(), scores["confusion"], strict=True
            )
        ]
        rows.append(["all", *[""] * len(rows), scores["accuracy"]])
        note = (
            f"Frames, by the finger that moved (rows) and the one named. Guessing scores "
            f"{scores['chance']:.3f}. {table_note(scores, self.headline, 'Accuracy')}"
        )
        return [Table(title, ["", *scores["recall"], "accuracy"], rows, note.strip())]
