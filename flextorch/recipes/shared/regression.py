"""What the regression models do first: detrend and delay their targets, and choose a change."""

import math
from dataclasses import asdict, dataclass, replace
from typing import ClassVar

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from flextorch.errors import InputError
from flextorch.frames import Frames
from flextorch.models.lookahead import Lookahead
from flextorch.numerics.losses import Design
from flextorch.recipes.recipe import Fit, Recipe
from flextorch.recipes.shared.change import NO_CHANGE, Change
from flextorch.recipes.shared.rest import detrended
from flextorch.stage import Chain
from flextorch.training.driver import Driver


@dataclass(frozen=True, kw_only=True)
class RegressionRecipe(Recipe):
    """Learns the targets of `lag` seconds ago, and so may read that far ahead of its output.

    The targets are taken from the rest level of the `baseline` seconds around them, if that helps.
    """

    lag: NonNegativeFloat = 0.0
    baseline: PositiveFloat | None = None
    change: Change = NO_CHANGE

    is_network: ClassVar[bool] = False

    @property
    def penalty_is_given(self) -> bool:
        """A penalty that the user has set means just that, so no change is added unasked."""
        return False

    def design(self, frames: Frames) -> Design:
        """The columns for a linear model, with the penalty that matches the `change`."""
        design = Design.of(frames.columns, frames.layout)
        return replace(design, penalty=self.change.penalty(design, frames.axes.counts))

    def learn(self, frames: Frames, driver: Driver) -> Fit:
        """Fit to targets that are already detrended and delayed."""
        raise NotImplementedError

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        count = frames.count(self.lag)
        if 2 * count > max(frames.lengths):
            raise InputError(
                f"model.lag={self.lag:g} is more than half of the longest unbroken training piece, "
                f"{max(frames.lengths) / frames.rate:.3g} s. Give seconds, as in model.lag=0.25."
            )
        lagged = replace(frames, y=delayed(frames, frames.y, count))
        steady = (
            detrended(lagged, lagged.folds(self.folds), self.baseline) if self.baseline else None
        )
        training = lagged if steady is None else replace(lagged, y=steady)
        change = self.change.chosen(None if self.penalty_is_given else training, self.is_network)
        fit = replace(self, change=change).learn(training, driver)
        if self.change is not NO_CHANGE:
            fit = replace(fit, chosen=fit.chosen | {"change": asdict(change)})
        if self.baseline:
            fit = replace(fit, chosen=fit.chosen | {"steadied": steady is not None})
        if not count:
            return fit
        ahead = Lookahead(count, frames.rate)
        held_out = frames.by_piece(ahead.run, fit.held_out)
        # A piece's last frames have no output of their own, nor a stand-in after a gap.
        held_out = held_out.where(held_out.isfinite(), fit.held_out.nanmean(0))
        held_out = held_out.where(frames.labelled[:, None], torch.nan)
        return replace(fit, stage=Chain([fit.stage, ahead]), held_out=held_out)


@dataclass(frozen=True, kw_only=True)
class FramewiseRecipe(RegressionRecipe):
    """Reads each frame and its history alone. Neighbours differ little, so of more than
    `subsample` values, evenly spaced frames do as well. A `lag` counts frames, and needs them all.
    """

    subsample: PositiveFloat | None = None

    @property
    def most_values(self) -> float:
        return math.inf if self.lag or self.subsample is None else self.subsample


def delayed(frames: Frames, series: Tensor, count: int) -> Tensor:
    """Row t holds row t − count of the same piece, or NaN."""
    blank = series.new_full((count, *series.shape[1:]), torch.nan)
    return frames.by_piece(lambda piece: torch.cat([blank, piece])[: len(piece)], series)
