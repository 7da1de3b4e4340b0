"""The stages of trial classifiers. Each takes whole trials, (trials, samples, channels)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.numerics.correlogram import cross_correlation, summarise
from flextorch.numerics.precision import double
from flextorch.numerics.riemann import shrunk_covariance, tangent_vectors
from flextorch.stage import Stage, State


class Correlograms(Stage):
    """The six statistics of each channel's cross-correlation with the reference channel.

    R(m) = Σi reference(i) x(i − m), after
    Siuly, Li, Wu and Yang, "Developing a logistic regression model with cross-correlation for
    motor imagery signal recognition".
    """

    def __init__(self, reference: int) -> None:
        super().__init__()
        self.reference = reference

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        series = double(x).mT
        correlograms = cross_correlation(series[:, self.reference, None], series)
        return summarise(correlograms).flatten(1).to(x), None


class Covariances(Stage):
    """Each trial's covariance in each band, (trials, bands, size, size) in float64.

    It is taken over the channels and their delayed copies, so size = channels × (1 + lags).

    Attributes:
        filters: One for each band.
        lags: In samples.
        shrinkage: As in `shrunk_covariance`.
    """

    def __init__(self, filters: Sequence[Stage], lags: list[int], shrinkage: float | None) -> None:
        super().__init__()
        self.filters: Any = nn.ModuleList(filters)
        self.lags, self.shrinkage = lags, shrinkage

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        bands = torch.stack([stage(x)[0] for stage in self.filters], 1)
        longest, samples = max(self.lags, default=0), x.shape[1]
        delayed = [bands[:, :, longest - lag : samples - lag] for lag in (0, *self.lags)]
        return shrunk_covariance(double(torch.cat(delayed, -1)), self.shrinkage), None


class TangentSpace(Stage):
    """Each band's covariance as a vector in the tangent space at that band's training mean."""

    def __init__(self, covariances: Covariances, whitener: Tensor) -> None:
        super().__init__()
        self.covariances, self.whitener = covariances, nn.Buffer(whitener)

    def project(self, matrices: Tensor) -> Tensor:
        return tangent_vectors(matrices, double(self.whitener)).flatten(1).float()

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return self.project(self.covariances(x)[0]).to(x), None


class ClassProbabilities(Stage):
    """(trials, columns) -> (trials, classes): the softmax of a linear map."""

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        super().__init__()
        self.weight, self.bias = nn.Buffer(weight), nn.Buffer(bias)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return nn.functional.linear(x, self.weight, self.bias).softmax(-1), None
