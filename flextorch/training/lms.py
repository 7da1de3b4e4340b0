"""`postfilter=lms`: the FIR filter that Chen et al. put after their regression."""

from dataclasses import dataclass, replace
from typing import Annotated

import torch
from pydantic import Field, PositiveFloat

from flextorch.errors import InputError
from flextorch.evaluation.regression import Regression
from flextorch.frames import Folds, Frames
from flextorch.numerics.lms import lms
from flextorch.postprocessing.fir import FIR, sliding_windows
from flextorch.stage import Chain
from flextorch.system.console import progress
from flextorch.training.fit import Fit, by_name


@dataclass(frozen=True, kw_only=True)
class LMS:
    """Learns an `FIR` filter over each output by the LMS rule, from the held-out predictions.

    Each filter starts as the identity. Every pair of a length and a step size is tried on the
    folds, and each finger keeps its best.

    Attributes:
        lengths: In seconds.
        steps: Relative to the power of the input within the filter, so they have no unit.
    """

    lengths: Annotated[list[PositiveFloat], Field(min_length=1)]
    steps: Annotated[list[PositiveFloat], Field(min_length=1)]

    def extend(self, fit: Fit, frames: Frames, folds: Folds) -> Fit:
        if type(fit.task) is not Regression:
            raise InputError("postfilter=lms follows a plain regression, such as linear or lwr.")
        y, labelled = frames.y, frames.labelled
        centre = y[labelled].mean(0)
        scale = (fit.held_out[labelled] - centre).square().mean(0).sqrt()
        scale = scale.where(scale > 0, 1.0)
        x, target = (((series - centre) / scale).nan_to_num(0.0) for series in (fit.held_out, y))
        counts = [max(1, frames.count(seconds)) for seconds in self.lengths]
        longest = max(counts)
        taps = frames.by_piece(lambda piece: sliding_windows(piece, None, longest)[0], x)

        # The batch of filters is (folds + 1, candidates, fingers).
        length, step = torch.cartesian_prod(x.new_tensor(counts), x.new_tensor(self.steps)).T
        age = torch.arange(longest - 1, -1, -1, device=x.device)
        start = (age == 0).to(x).where(age < length[:, None], torch.nan)
        start = start[:, None].expand(len(folds) + 1, -1, y.shape[1], -1)
        steps = folds.train.T[:, :, None, None] * (step / length)[:, None]
        with progress("LMS filter"):
            weights = lms(taps, target, steps, start)

        held_out = x.new_full((len(x), *weights.shape[1:3]), torch.nan)
        for own, rows in zip(weights, folds.held_out, strict=False):
            held_out[rows] = torch.einsum("tfl,cfl->tcf", taps[rows], own)
        errors = (held_out - target[:, None])[labelled].square().mean(0)
        errors = errors.where((errors + weights[-1].sum(-1)).isfinite(), torch.inf)
        if errors.amin(0).isinf().any():
            raise InputError("The LMS filter diverged at every step size. Lower postfilter.steps.")
        best, fingers = errors.argmin(0), torch.arange(y.shape[1], device=x.device)
        chosen = {
            "lms_length": by_name(frames.target_names, length[best] / frames.rate),
            "lms_step": by_name(frames.target_names, step[best]),
        }
        return replace(
            fit,
            stage=Chain([fit.stage, FIR(weights[-1, best, fingers], centre)]),
            held_out=centre + scale * held_out[:, best, fingers],
            chosen=fit.chosen | chosen,
        )
