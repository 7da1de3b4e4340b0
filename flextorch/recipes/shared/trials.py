"""What trial classifiers share: features of whole trials, then logistic regression."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor, nn

from flextorch.models.imagery import ClassProbabilities
from flextorch.numerics.precision import double
from flextorch.numerics.softmax import softmax_regression
from flextorch.numerics.statistics import deviation
from flextorch.stage import Stage
from flextorch.training.driver import Driver
from flextorch.training.learner import Solver


class TrialFeatures(NamedTuple):
    """A stage that makes features, its (trials, columns) for the training trials, its choices."""

    stage: Stage
    columns: Tensor
    chosen: dict[str, Any]


class LogisticRegression(Solver):
    """`softmax_regression` of x (rows, columns), for each of the (fits, rows) `masks` at once.

    If `scaled`, the penalty applies to the weights of standardised columns.
    """

    def __init__(
        self, x: Tensor, labels: Tensor, masks: Tensor, classes: int, penalty: float, scaled: bool
    ) -> None:
        super().__init__()
        self.x, self.labels, self.masks = x, labels, masks
        self.penalty, self.scaled = penalty, scaled
        self.weight = nn.Buffer(x.new_zeros(len(masks), classes, x.shape[1]))
        self.bias = nn.Buffer(x.new_zeros(len(masks), classes))

    def solve(self, step: int) -> None:
        x = double(self.x)
        scale = deviation(x) if self.scaled else 1.0
        labels, masks = self.labels.to(x.device), self.masks.to(x.device)
        weight, bias = softmax_regression(
            x / scale, labels, masks, self.bias.shape[1], self.penalty
        )
        self.weight.copy_(weight / scale)
        self.bias.copy_(bias)
        losses = nn.functional.cross_entropy(self.scores()[-1], self.labels, reduction="none")
        self.record({"loss": losses[self.masks[-1]].mean()})

    def scores(self) -> Tensor:
        """(fits, rows, classes)."""
        return self.x @ self.weight.mT + self.bias[:, None]

    def held_out(self) -> Tensor:
        """Each row's probabilities from the first fit that left it out."""
        rows = torch.arange(len(self.x), device=self.x.device)
        return self.scores()[self.masks.int().argmin(0), rows].softmax(-1)


@dataclass(frozen=True)
class TrialRecipe:
    """A subclass gives the features. `penalty` is that of `softmax_regression`."""

    folds: Annotated[int, Field(ge=2)]
    penalty: NonNegativeFloat

    # Whether the columns are standardised for the penalty.
    scaled: ClassVar[bool]

    def features(self, x: Tensor, channel_names: list[str], sfreq: float) -> TrialFeatures:
        """Fit the features to x of (trials, samples, channels), without the labels."""
        raise NotImplementedError

    def classifier(
        self, columns: Tensor, labels: Tensor, fold: Tensor, classes: int, driver: Driver
    ) -> tuple[Stage, Tensor]:
        """The classifier of all the trials, and each trial's held-out probabilities."""
        masks = fold != fold.unique()[:, None]
        masks = torch.cat([masks, torch.ones_like(masks[:1])])
        solver = LogisticRegression(columns, labels, masks, classes, self.penalty, self.scaled)
        driver.fit("logistic", solver, 1)
        stage = ClassProbabilities(solver.weight[-1].clone(), solver.bias[-1].clone())
        return stage, solver.held_out()
