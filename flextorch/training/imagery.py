"""`model=xcorr` and `model=tangent`: features of whole trials, then logistic regression."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.features.trials import MIN_SAMPLES, Interval, band_pass, each_trial
from flextorch.io.checks import listing
from flextorch.models.imagery import ClassProbabilities, Correlograms, Covariances, TangentSpace
from flextorch.numerics.precision import double
from flextorch.numerics.riemann import mean_whitener
from flextorch.numerics.softmax import softmax_regression
from flextorch.numerics.statistics import deviation
from flextorch.recording import find_names
from flextorch.stage import Chain, Stage
from flextorch.training.driver import Driver
from flextorch.training.learner import Solver

# Over the hand's and the foot's motor cortex, in order of preference.
USUAL_REFERENCES = ("C3", "Cz", "C4")


class LogisticRegression(Solver):
    """Fits x (rows, columns) once for each row of `masks`, all in one step."""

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
    folds: Annotated[int, Field(ge=2)]
    penalty: NonNegativeFloat

    # Whether the columns are standardised for the penalty.
    scaled: ClassVar[bool]

    def features(
        self, x: Tensor, channel_names: list[str], sfreq: float
    ) -> tuple[Stage, Tensor, dict[str, Any]]:
        """The stage that makes them, fitted without labels; its output for x; what it chose."""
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


@dataclass(frozen=True)
class CrossCorrelation(TrialRecipe):
    reference: str | int | None

    scaled = True

    def features(
        self, x: Tensor, channel_names: list[str], sfreq: float
    ) -> tuple[Stage, Tensor, dict[str, Any]]:
        stage = Correlograms(self.reference_in(channel_names))
        return stage, each_trial(stage, x), {"reference": channel_names[stage.reference]}

    def reference_in(self, channel_names: list[str]) -> int:
        wanted = USUAL_REFERENCES if self.reference is None else [str(self.reference)]
        found = [index for index in find_names(wanted, channel_names) if index is not None]
        if not found and self.reference is not None:
            raise InputError(
                f"model.reference={self.reference} is not among the usable channels. Choose from "
                f"{listing(channel_names, 128)}."
            )
        return found[0] if found else 0


@dataclass(frozen=True)
class Tangent(TrialRecipe):
    bands: Annotated[list[Interval], Field(min_length=1)] | None
    lags: list[PositiveFloat]
    shrinkage: Annotated[float, Field(gt=0, le=1)] | None

    scaled = False

    def features(
        self, x: Tensor, channel_names: list[str], sfreq: float
    ) -> tuple[Stage, Tensor, dict[str, Any]]:
        lags = sorted({max(1, round(lag * sfreq)) for lag in self.lags})
        if x.shape[1] - max(lags, default=0) < MIN_SAMPLES:
            raise InputError(
                f"model.lags={self.lags} leaves too little of a trial of {x.shape[1] / sfreq:g} s. "
                "Give the lags in seconds."
            )
        filters: list[Stage] = [band_pass(band, sfreq, "model.bands") for band in self.bands or ()]
        covariances = Covariances(filters or [Chain([])], lags, self.shrinkage).to(x.device)
        matrices = each_trial(covariances, x)
        # A flat trial has no place on the manifold, and would make the mean depend on the unit.
        whitener = mean_whitener(matrices[matrices.flatten(1).any(1)])
        stage = TangentSpace(covariances, whitener.float().to(x.device))
        return stage, stage.project(matrices).to(x.device), {}
