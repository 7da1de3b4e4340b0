"""`model=snds`: a regression, and the switching model fitted on its held-out predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import torch
from pydantic import Field, InstanceOf, NonNegativeFloat, PositiveInt
from torch import Tensor

from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.errors import InputError
from flextorch.evaluation.findings import FilteredTraces, Kernels, StateTraces
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.tracking import Tracking
from flextorch.frames import FOLDS, Folds, Frames
from flextorch.models.snds import Context, Evidence, HandContext, SwitchingFilter
from flextorch.numerics.phases import STATES
from flextorch.numerics.statistics import deviation
from flextorch.recipes.recipe import Fit, Recipe, by_name
from flextorch.recipes.snds.correction import (
    CorrectionDescent,
    held_out_windows,
    initial_correction,
)
from flextorch.recipes.snds.dynamics import Dynamics, Trajectories
from flextorch.recipes.snds.hand import fit_hand, leaders
from flextorch.recipes.snds.margin import margins
from flextorch.stage import Chain, Stage
from flextorch.training.driver import Driver


@dataclass(frozen=True, kw_only=True)
class SNDS(Recipe):
    """Learns P(s′ | s, y) (eq. 2), p(y′ | y, s′) (eqs. 3, 4) and z ~ N(αₛ y + μₛ, σₛ²) (eq. 5).

    y is a finger's position, s its state, and z the `observation` regression's held-out output.

    Wang, Schalk and Ji, "Anatomically constrained decoding of finger flexion from
    electrocorticographic signals", NIPS 2011, 2070-2078.
    """

    observation: Literal["deep_lwr", "lwr", "linear", "pace"] | InstanceOf[Recipe]
    inference: Literal["grid", "particles"]
    particles: PositiveInt
    grid: Annotated[int, Field(ge=8, le=256)]
    lag: NonNegativeFloat | Literal["full"]
    interval: Annotated[float, Field(gt=0, lt=1)]
    correction: bool
    epochs: PositiveInt
    shared: bool = False
    caution: NonNegativeFloat = 0.0

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        precision = driver.options.get("precision")
        if self.correction and precision in ("16-true", "bf16-true"):
            raise InputError(
                f"model=snds cannot train with trainer.precision={precision}: its beliefs need "
                "more digits than half precision has. Use 32-true, 64-true or a mixed precision."
            )
        observed = self._regression().fit(frames, driver.within("observation"))
        if type(observed.task) is not Regression:
            raise InputError(
                "model.observation must be a plain regression: deep_lwr, lwr, linear or pace."
            )
        z, folds, trajectories = (
            observed.held_out,
            frames.folds(self.folds),
            Trajectories.of(frames, self.grid),
        )
        # The sign of the reach makes z rise away from rest, as the positions do.
        scale = deviation(z[frames.labelled]) * torch.ones_like(trajectories.reach).copysign(
            trajectories.reach
        )
        context = Context(z[frames.labelled].mean(0), scale, frames.rate)
        contexts = frames.by_piece(context.run, z)

        dynamics = Dynamics(trajectories, contexts[..., 0], folds)
        driver.fit("dynamics", dynamics, len(dynamics.folds) + 1)
        context_stages: list[Context | HandContext] = [context] * (len(folds) + 1)
        if self.shared and self.correction:
            leader, standard = leaders(trajectories, frames), contexts[..., 0]
            context_stages = [
                fit_hand(context, standard, leader, r, trajectories.pairs(r)) for r in folds.train
            ]
            contexts = _held_out(context_stages[FOLDS], z, frames, folds)
        correction = initial_correction(z, self.correction, contexts.shape[-1])

        def filters(lag: int | None, particles: int | None) -> list[SwitchingFilter]:
            """One for each fold, and last the one for the whole span."""
            return [
                SwitchingFilter(
                    context_stages[k],
                    Evidence(trajectories.grid, dynamics.gaussians[k], correction),
                    dynamics.transition[k],
                    dynamics.start[k],
                    trajectories.rest,
                    trajectories.reach,
                    self.interval,
                    torch.zeros_like(scale),
                    lag,
                    particles,
                    driver.seed,
                )
                for k in range(len(folds) + 1)
            ]

        if self.correction:
            exact = filters(0, None)[:-1]
            learner = CorrectionDescent(
                exact,
                lambda dtype: _held_out(exact, z.to(dtype), frames, folds),
                frames,
                self.epochs,
            )
            series = [contexts, z, frames.y, trajectories.cells()]
            data = held_out_windows(series, frames, folds, driver.seed)
            driver.fit("correction", learner, self.epochs, data)
            learner.restore_best()
            learner.float()
        correction.requires_grad_(False)

        *fold_filters, final = filters(
            None if self.lag == "full" else frames.count(self.lag),
            self.particles if self.inference == "particles" else None,
        )
        held_out, names = _held_out(fold_filters, z, frames, folds), frames.target_names
        if self.correction:
            final.margin.copy_(_widen(held_out, frames.y, folds, self.interval, self.caution))
        widths = dynamics.bandwidths[-1] * trajectories.reach.abs()[:, None, None]
        chosen = {
            "observation": observed.chosen,
            "bandwidths": {state: by_name(names, widths[:, s]) for s, state in enumerate(STATES)},
            "power": float(correction.log_power.exp()),
            "trust": float(correction.trust),
            "margin": by_name(names, final.margin),
        }

        pairs = trajectories.pairs(frames.labelled)
        positions = (
            trajectories.rest[:, None] + trajectories.reach[:, None] * trajectories.positions[pairs]
        )
        states = trajectories.states[pairs, :, 1]
        findings = {
            "Traces": FilteredTraces(),
            "State probabilities": StateTraces(),
            "Kernels, on the training span": Kernels(
                positions.cpu().numpy(), states.cpu().numpy(), names
            ),
        }
        return Fit(
            Chain([observed.stage, final]), held_out, findings, Tracking(self.interval), chosen
        )

    def _regression(self) -> Recipe:
        """The observation's recipe. `model.observation=pace` gives only a name, to be looked up."""
        recipe = self.observation
        if isinstance(recipe, str):
            node = compose_config(["model=snds", f"model/observation={recipe}"])["model"]
            recipe = build(node["observation"], "model.observation")
        return replace(recipe, folds=self.folds)


def _held_out(filters: Sequence[Stage], z: Tensor, frames: Frames, folds: Folds) -> Tensor:
    """Each fold's filter run over the frames that it has not seen, anew in each piece."""
    outputs = z.new_full((*z.shape, filters[0].run(z[:1]).shape[-1]), torch.nan)
    pieces = [part.split(list(frames.lengths)) for part in (z, outputs, folds.held_out.T)]
    for observed, output, held_out in zip(*pieces, strict=True):
        for own, mask in zip(filters, held_out.T, strict=True):
            if rows := mask.nonzero()[:, 0].tolist():
                span = slice(rows[0], rows[-1] + 1)
                output[span] = own.run(observed[span])
    return outputs.where(frames.labelled[:, None, None], torch.nan)


def _widen(held_out: Tensor, y: Tensor, folds: Folds, level: float, caution: float) -> Tensor:
    """Widen the held-out intervals in place by each fold's margin, and return the whole span's."""
    lower, upper = held_out[..., 2], held_out[..., 3]  # After the estimate and the observation.
    each = margins(torch.maximum(lower - y, y - upper).clamp(min=0), folds, level, caution)
    own = folds.pool(each[:, None].expand(-1, len(y), -1))
    lower -= own
    upper += own
    return each[-1]
