"""What `snds` fits before its descent: the regression, and the paper's model of its output."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from flextorch.configuration.building import build
from flextorch.configuration.choices import Choice, Choices
from flextorch.configuration.composing import compose_config
from flextorch.errors import InputError
from flextorch.evaluation.regression import Regression
from flextorch.frames import Folds, Frames
from flextorch.models.snds.dynamics import Trajectories, fit_dynamics
from flextorch.models.snds.hand import fit_hand, leaders
from flextorch.models.snds.network import (
    CONTEXT,
    Context,
    Correction,
    Evidence,
    HandContext,
    SwitchingFilter,
)
from flextorch.models.snds.options import SNDSOptions
from flextorch.numerics.phases import STATES
from flextorch.numerics.statistics import deviation
from flextorch.stage import Stage
from flextorch.system.console import progress
from flextorch.training.engine.runner import Runner
from flextorch.training.fit import Fit
from flextorch.training.transfer import Transfer

# Where the descent starts: 20 frames count as one independent observation, and the estimate lies
# halfway between the filter's and the regression's.
INITIAL_POWER, INITIAL_TRUST = 0.05, 0.5


@dataclass(frozen=True, eq=False)
class Start:
    """The parts of a filter for each fold, and last of one for the whole span.

    Attributes:
        observed: The regression, whose held-out output is the observation.
        rest, reach, grid: As in `Trajectories`.
        spread: The targets' standard deviations.
    """

    observed: Fit
    contexts: list[Context | HandContext]
    transition: Tensor
    occupancy: Tensor
    gaussians: Tensor
    bandwidths: Tensor
    rest: Tensor
    reach: Tensor
    grid: Tensor
    spread: Tensor
    correction: Correction

    def filters(
        self,
        correction: Correction,
        level: float,
        lag: int | None,
        particles: int | None,
        seed: int,
    ) -> list[SwitchingFilter]:
        """They share the `correction`, and no tensor with this start."""
        own = deepcopy(replace(self, observed=None))  # type: ignore[arg-type]
        return [
            SwitchingFilter(
                context,
                Evidence(own.grid, own.gaussians[k].clone(), correction),
                own.transition[k].clone(),
                own.occupancy[k].clone(),
                own.rest,
                own.reach,
                level,
                torch.zeros_like(own.rest),
                lag,
                particles,
                seed,
            )
            for k, context in enumerate(own.contexts)
        ]


def filter_start(
    options: SNDSOptions,
    frames: Frames,
    choices: Choices,
    runner: Runner,
    transfer: Transfer | None,
) -> Start:
    observed = _observation(options, frames, choices, runner, transfer)
    z, folds = observed.held_out.to(frames.y), frames.folds(options.folds)
    trajectories = Trajectories.of(frames, options.grid)
    # The sign of the reach makes z rise away from rest, as the positions do.
    scale = deviation(z[frames.labelled]).copysign(trajectories.reach)
    context = Context(z[frames.labelled].mean(0), scale, frames.rate)
    standard = frames.by_piece(context.run, z)[..., 0]
    with progress(f"{runner.scope}dynamics", len(folds) + 1) as advance:
        dynamics = fit_dynamics(trajectories, standard, folds.train, advance)
    contexts: list[Context | HandContext] = [context] * (len(folds) + 1)
    if options.shared and options.correction:
        leader = leaders(trajectories, frames)
        contexts = [
            fit_hand(context, standard, leader, r, trajectories.pairs(r)) for r in folds.train
        ]
    correction = initial_correction(z, options.correction, contexts[0].run(z[:1]).shape[-1])
    if options.correction and transfer is not None:
        correction = _taken_over(transfer, correction)
    return Start(
        replace(observed, findings={}),
        contexts,
        dynamics.transition,
        dynamics.start,
        dynamics.gaussians,
        dynamics.bandwidths[-1],
        trajectories.rest,
        trajectories.reach,
        trajectories.grid,
        deviation(frames.y[frames.labelled]),
        correction,
    )


def initial_correction(like: Tensor, learned: bool, contexts: int = len(CONTEXT)) -> Correction:
    """Where the descent starts if it is to be `learned`, or else the one that changes nothing."""
    log_power, trust = (math.log(INITIAL_POWER), INITIAL_TRUST) if learned else (0.0, 0.0)
    quadratic = like.new_zeros(3, len(STATES), contexts)
    return Correction(like.new_tensor(log_power), quadratic, like.new_tensor(trust))


def _observation(
    options: SNDSOptions,
    frames: Frames,
    choices: Choices,
    runner: Runner,
    transfer: Transfer | None,
) -> Fit:
    model = options.observation
    if isinstance(model, str):
        overrides = ["model=snds", f"model/observation={model}", f"model.folds={options.folds}"]
        node = Choice(compose_config(overrides)["model"]["observation"], f"the defaults of {model}")
        model = build(choices.record("observation", node), "model.observation")
    model = replace(model, folds=options.folds)
    observed = model.fit(frames, runner.within("observation").alone(), transfer)
    if type(observed.task) is not Regression:
        raise InputError(
            "model.observation must be a plain regression: deep_lwr, lwr, linear or pace."
        )
    choices.within("observation").include(observed.choices)
    return observed


def _taken_over(transfer: Transfer, fresh: Correction) -> Correction:
    """All fingers share the correction, so it needs no names in common."""
    earlier = transfer.find(Correction, "the filter's correction", in_common=False)
    if earlier is not None and earlier.quadratic.shape == fresh.quadratic.shape:
        transfer.took("the filter's correction")
        return deepcopy(earlier).requires_grad_()
    if earlier is not None:
        transfer.leave("the filter's correction, which had another model.shared")
    return fresh


def held_out_outputs(filters: Sequence[Stage], z: Tensor, frames: Frames, folds: Folds) -> Tensor:
    """Each fold's filter run over the frames that it has not seen, anew in each piece."""
    outputs = z.new_full((*z.shape, filters[0].run(z[:1]).shape[-1]), torch.nan)
    pieces = [part.split(list(frames.lengths)) for part in (z, outputs, folds.held_out.T)]
    for observed, output, held_out in zip(*pieces, strict=True):
        for own, mask in zip(filters, held_out.T, strict=True):
            if rows := mask.nonzero()[:, 0].tolist():
                span = slice(rows[0], rows[-1] + 1)
                output[rows] = own.run(observed[span])[mask[span]]
    return outputs.where(frames.labelled[:, None, None], torch.nan)
