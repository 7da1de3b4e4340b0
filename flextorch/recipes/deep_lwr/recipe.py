"""`model=deep_lwr`: an ensemble of two-head networks, blended with the linear LWR."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, ClassVar

import torch
from pydantic import Field, PositiveFloat
from torch import Tensor

from flextorch.errors import InputError
from flextorch.evaluation.findings import (
    Traces,
    WeightMaps,
)
from flextorch.frames import FOLD_GAP, FOLDS, Frames
from flextorch.models.deep_lwr import Blend, DeepLWR
from flextorch.numerics.movement import rest_level
from flextorch.numerics.statistics import correlation, deviation, varies
from flextorch.recipes.deep_lwr.ensemble import Ensemble, Networks
from flextorch.recipes.deep_lwr.sizing import AMPLE
from flextorch.recipes.lwr.recipe import LWR
from flextorch.recipes.recipe import Fit, Share
from flextorch.recipes.shared.regression import RegressionRecipe, delayed
from flextorch.training.data import FrameData, window_starts
from flextorch.training.driver import Driver

# A network that is trained against large offsets learns to ignore the features' levels, which
# costs it once a calibration has made them right. So from this strength of change there are two
# sets of networks: one for a new day as it is, and one for after its calibration.
TWO_SETS_FROM = 0.5


@dataclass(frozen=True, kw_only=True)
class DeepRecipe(Networks, RegressionRecipe):
    """prediction = blend × mean of the networks + (1 − blend) × linear LWR.

    Each network gives rest + flexion(h) × σ(gate(h)) from a recurrent state h. That is eq. 4 of
    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, with learned features under both heads.
    """

    blend: Share | None
    linear: LWR
    # A longer delay would carry labels across the gap between the folds.
    horizons: Sequence[Annotated[PositiveFloat, Field(le=FOLD_GAP)]] = ()

    distributed: ClassVar[bool] = True
    is_network: ClassVar[bool] = True

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        if self.batch_size % driver.n_devices:
            raise InputError(
                f"model.batch_size={self.batch_size} cannot be shared evenly between "
                f"{driver.n_devices} devices. Make it a multiple of trainer.devices."
            )
        if self.lag and not self.causal:
            raise InputError(
                "model.causal=false already reads the whole recording. Leave out model.lag, or "
                "model.causal=false."
            )
        if self.linear.lag:
            raise InputError("The linear model shares the networks' look-ahead. Set model.lag.")
        return super().fit(frames, driver)

    def learn(self, frames: Frames, driver: Driver) -> Fit:
        deep = self._fit_networks(frames, driver)
        if self.blend == 1 or (
            self.blend is None and self.members is None and frames.seconds_per_feature >= AMPLE
        ):
            return deep
        change = self.linear.change
        change = (
            replace(change, strength=self.change.strength) if change.strength is None else change
        )
        linear = replace(self.linear, change=change).fit(frames, driver.within("linear").alone())
        share = self.blend or _best_share(deep.held_out, linear.held_out, frames)
        return replace(
            deep,
            stage=Blend([deep.stage, linear.stage], [share, 1 - share]),
            held_out=linear.held_out.lerp(deep.held_out, share),
            chosen=deep.chosen | {"blend": share, "linear": linear.chosen},
        )

    def _fit_networks(self, frames: Frames, driver: Driver) -> Fit:
        folds, known, kinds = frames.folds(self.folds), frames.y[frames.labelled], frames.layout[2]
        rest, scale = rest_level(known), deviation(known)
        motion = self.linear.motion
        moving = motion.labels(frames, motion.thresholds(frames))
        present = frames.x[..., :kinds]
        # Counts share a unit already, in which a nearly silent channel must stay small.
        mean = present.mean(0)
        spread = torch.ones_like(mean) if frames.axes.counts else deviation(present)
        axes = replace(frames.axes, taps=1)
        standard = replace(
            frames, x=(present - mean) / spread, y=(frames.y - rest) / scale, axes=axes
        )

        later = {frames.count(horizon) - frames.count(self.lag) for horizon in self.horizons}
        delays = [0, *sorted(delay for delay in later if delay > 0 and self.causal)]

        strength = self.change.strength or 0.0
        offset = self.uncalibrated_offset * math.sqrt(strength) * (strength >= TWO_SETS_FROM)
        learner = Ensemble(standard, folds, self, driver.seed, len(delays), offset)
        tensors = [
            learner.x,
            _at_delays(frames, standard.y, delays),
            _at_delays(frames, moving.to(rest), delays),
            folds.train[FOLDS].T.contiguous(),
        ]
        starts = window_starts(frames.lengths, learner.window, rest.device)
        data = FrameData(
            tensors,
            starts,
            self.batch_size,
            driver.seed,
            learner.window,
            learner.size.steps,
            self.change.transforms(),
        )
        driver.fit("networks", learner, self.epochs, data)
        learner.restore_best()
        weights = {n: w.detach().float() for n, w in learner.decoding().items()}
        weights["spatial"] = learner.on_all_channels(weights["spatial"])
        # A finger that never moved stays where it was, whatever the networks make of it.
        scale = scale * varies(known)
        used = weights["spatial"].norm(dim=-1).mean(0)[None]

        maps = WeightMaps(used, replace(axes, target_names=["all fingers"]))
        stage = DeepLWR(weights, mean, spread, rest, scale)
        if offset:
            first, second = ({n: w[i::2].clone() for n, w in weights.items()} for i in (0, 1))
            stage = DeepLWR(
                second, mean, spread, rest, scale, DeepLWR(first, mean, spread, rest, scale)
            )
        return Fit(
            stage,
            rest + scale * learner.held_out(),
            {"Traces": Traces(), "Strength of the networks' input weights": maps},
            chosen={"epoch": learner.best["epoch"]} | asdict(learner.size),
        )


def _at_delays(frames: Frames, series: Tensor, delays: Sequence[int]) -> Tensor:
    """(frames, targets) -> (frames, delays × targets). Where a past is unknown, the present."""
    known = series.where(frames.labelled[:, None], torch.nan)
    pasts = (delayed(frames, known, delay) for delay in delays)
    return torch.cat([past.where(past.isfinite(), series) for past in pasts], 1).nan_to_num(0.0)


def _best_share(deep: Tensor, linear: Tensor, frames: Frames) -> float:
    """The networks' share of the blend, in tenths, that gives the best held-out mean r."""
    shares, rows = torch.arange(1, 11, device=deep.device) / 10, frames.labelled
    blends = linear[rows, None].lerp(deep[rows, None], shares[:, None])
    r = correlation(blends, frames.y[rows, None]).nanmean(1).nan_to_num(-1.0)
    return (int(r.argmax()) + 1) / 10
