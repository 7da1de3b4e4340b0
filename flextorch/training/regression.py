"""What regression models do first: delay and detrend their targets, and choose a perturbation."""

import math
from dataclasses import asdict, dataclass, replace
from typing import ClassVar, Literal, Self

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError
from flextorch.frames import Frames
from flextorch.numerics.losses import Design
from flextorch.postprocessing.lookahead import Lookahead
from flextorch.stage import Chain
from flextorch.system.console import say
from flextorch.training import baseline
from flextorch.training.fit import Fit
from flextorch.training.model import Model
from flextorch.training.perturbation import NO_PERTURBATION, Perturbation, strength_for
from flextorch.training.transfer import Transfer, scale_floor


@dataclass(frozen=True, kw_only=True)
class RegressionModel(Model):
    """Learns the targets of `lag` seconds ago, and so may read that far ahead of its output.

    With `detrend`, the targets count from the rest level of the `baseline` seconds around them.
    """

    lag: NonNegativeFloat = 0.0
    baseline: PositiveFloat | None = None
    detrend: bool | Literal["auto"] = "auto"
    change: Perturbation = NO_PERTURBATION

    is_network: ClassVar[bool] = False

    @property
    def exact_estimator(self) -> str | None:
        """The option, if any, that asks for a textbook estimator.

        A linear model meets the perturbation as a further penalty, which would make it another.
        """
        return None

    def unperturbed(self) -> Self:
        """A calibrated decoder is for the day that it was calibrated on."""
        return replace(self, change=replace(self.change, strength=0.0))

    def resolved(self, frames: Frames, choices: Choices) -> tuple[Self, Frames]:
        """With values for `detrend` and `change.strength`; and the frames that it then learns."""
        if 2 * frames.count(self.lag) > max(frames.lengths):
            raise InputError(
                f"model.lag={self.lag:g} is more than half of the longest unbroken training piece, "
                f"{max(frames.lengths) / frames.rate:.3g} s. Give seconds, as in model.lag=0.25."
            )
        options = self
        if seconds := self.baseline:
            lagged = replace(self, detrend=False).learned(frames)

            def helps() -> Choice:
                return baseline.helps(lagged, lagged.folds(self.folds), seconds)

            options = replace(self, detrend=choices.resolve("detrend", self.detrend, helps, "auto"))
        frames = options.learned(frames)

        def choose() -> Choice:
            if (option := self.exact_estimator) is None:
                return strength_for(frames, self.is_network)
            reason = f"{option} asks for just that estimator"
            say(f"model.change.strength is 0, since {reason}. Give it a value to have both.")
            return Choice(0.0, reason)

        strength = choices.resolve("change.strength", self.change.strength, choose)
        if strength != self.change.strength:
            options = replace(options, change=replace(self.change, strength=strength))
        return options, frames

    def learned(self, frames: Frames) -> Frames:
        """With the targets that the model learns."""
        frames = replace(frames, y=delayed(frames, frames.y, frames.count(self.lag)))
        if not (self.baseline and self.detrend is True):
            return frames
        drift = baseline.drift(frames, frames.folds(self.folds), self.baseline)
        return replace(frames, y=frames.y - drift)

    def design(self, frames: Frames, transfer: Transfer | None = None) -> Design:
        """The columns for a linear model, with the penalty that matches the `change`."""
        design = Design.of(frames.columns, frames.layout, scale_floor(transfer, frames.axes.counts))
        return replace(design, penalty=self.change.penalty(design, frames.axes.counts))

    def at_own_time(self, fit: Fit, frames: Frames) -> Fit:
        """From a fit of the `learned` targets to one of the frames' own."""
        chosen = dict(fit.chosen)
        if self.change != NO_PERTURBATION:
            chosen["change"] = asdict(self.change)
        if self.baseline:
            chosen["steadied"] = self.detrend
        if not (count := frames.count(self.lag)):
            return replace(fit, chosen=chosen)
        ahead = Lookahead(count, frames.rate)
        held_out = frames.by_piece(ahead.run, fit.held_out)
        # A piece's last frames have no output of their own, nor a stand-in after a gap.
        held_out = held_out.where(held_out.isfinite(), fit.held_out.nanmean(0))
        held_out = held_out.where(frames.labelled[:, None], torch.nan)
        return replace(fit, stage=Chain([fit.stage, ahead]), held_out=held_out, chosen=chosen)


@dataclass(frozen=True, kw_only=True)
class FramewiseModel(RegressionModel):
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
