"""What trial classifiers share: features of whole trials, then logistic regression."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import torch
from pydantic import Field, NonNegativeFloat
from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.models.imagery.network import ClassProbabilities
from flextorch.numerics.precision import double
from flextorch.numerics.softmax import softmax_regression
from flextorch.numerics.statistics import deviation
from flextorch.stage import Stage


class TrialFeatures(NamedTuple):
    """A stage that makes features, its (trials, columns) for the training trials, and more."""

    stage: Stage
    columns: Tensor
    chosen: dict[str, Any]


def logistic_regression(
    x: Tensor, labels: Tensor, masks: Tensor, classes: int, penalty: float, scaled: bool
) -> tuple[ClassProbabilities, Tensor]:
    """`softmax_regression` of x (rows, columns), for each of the (fits, rows) `masks` at once.

    If `scaled`, the penalty applies to the weights of standardised columns.

    Returns:
        The last fit, and each row's probabilities from the first fit that left it out.
    """
    exact = double(x)
    scale = deviation(exact) if scaled else 1.0
    on_device = labels.to(exact.device), masks.to(exact.device)
    weight, bias = softmax_regression(exact / scale, *on_device, classes, penalty)
    weight, bias = (t.float().to(x.device) for t in (weight / scale, bias))
    scores, rows = x @ weight.mT + bias[:, None], torch.arange(len(x), device=x.device)
    held_out = scores[masks.int().argmin(0), rows].softmax(-1)
    return ClassProbabilities(weight[-1].clone(), bias[-1].clone()), held_out


@dataclass(frozen=True)
class TrialModel:
    """A subclass gives the features. `penalty` is that of `softmax_regression`."""

    folds: Annotated[int, Field(ge=2)]
    penalty: NonNegativeFloat

    # Whether the columns are standardised for the penalty.
    scaled: ClassVar[bool]

    def features(
        self, x: Tensor, channel_names: list[str], sfreq: float, choices: Choices
    ) -> TrialFeatures:
        """Fit the features to x of (trials, samples, channels), without the labels."""
        raise NotImplementedError

    def classifier(
        self, columns: Tensor, labels: Tensor, fold: Tensor, classes: int
    ) -> tuple[Stage, Tensor]:
        """The classifier of all the trials, and each trial's held-out probabilities."""
        masks = fold != fold.unique()[:, None]
        masks = torch.cat([masks, torch.ones_like(masks[:1])])
        return logistic_regression(columns, labels, masks, classes, self.penalty, self.scaled)
