"""The switching non-parametric dynamic system (Wang, Schalk and Ji 2011), after a regression.

The regression's output is the filter's observation z. Each finger has a hidden state s (extension,
flexion or rest) and a position y, in units of its reach and 0 at rest. A cell is a state and a
position on the grid, and `numerics.inference` gives the layout of beliefs over the cells. Equations
are numbered as in the paper.

The paper takes the errors of z for independent, but they last for seconds. `Context`, `HandContext`
and `Correction` are this project's additions that allow for that.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from flextorch.numerics import inference
from flextorch.numerics.phases import STATES
from flextorch.numerics.recursion import linear_recurrence
from flextorch.stage import Saved, Stage, State

# Time constants of two exponential averages of the observation: about one stroke of a finger, and
# about one bout.
RECENT_SECONDS, BASELINE_SECONDS = 0.3, 3.0
# What the correction reads for each finger: z, its last step, its two averages, the other fingers'
# mean z and mean recent average, and 1.
CONTEXT = ("observation", "change", "recent", "baseline", "others", "others_recent", "constant")
# An observation is clipped this many standard deviations from its mean, and one frame makes a cell
# at most e^`MAX_LOG_RATIO` times less likely than the best. One artefact would otherwise empty the
# belief.
MAX_DEVIATIONS, MAX_LOG_RATIO = 10.0, 20.0
# Particles see their context in steps of this many deviations. Resampling would otherwise amplify
# the rounding by which one chunking of the features differs from another.
PARTICLE_STEP = 1 / 32


class ContextState(NamedTuple):
    """The latest standardised observation, and its two averages."""

    last: Tensor
    averages: Tensor


class HandState(NamedTuple):
    """The state of the `Context`, and the belief in which finger leads."""

    context: ContextState
    belief: Tensor


class Pending(NamedTuple):
    """The frames that a smoother holds back until enough later ones have come."""

    observations: Tensor
    beliefs: Tensor


class FilterState(NamedTuple):
    """`belief` is the latest one, or the particles that stand for it."""

    context: ContextState | HandState
    belief: Tensor | inference.Particles
    pending: Pending | None


class Context(Stage):
    """(..., frames, fingers) observations -> (..., frames, fingers, `CONTEXT`), standardised."""

    def __init__(self, centre: Tensor, scale: Tensor, rate: float) -> None:
        super().__init__()
        self.centre, self.scale, self.rate = nn.Buffer(centre), nn.Buffer(scale), rate
        seconds = centre.new_tensor([RECENT_SECONDS, BASELINE_SECONDS])
        self.decay = nn.Buffer((-1 / (rate * seconds)).exp())

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        z = ((x - self.centre) / self.scale).nan_to_num(0.0)
        z = z.clamp(-MAX_DEVIATIONS, MAX_DEVIATIONS).mT
        last, averages = state or (z[..., :1], None)
        averages = linear_recurrence(z[..., None] * (1 - self.decay), self.decay.diag(), averages)
        own = torch.stack([z, z.diff(prepend=last), *averages.unbind(-1)], -1)
        shared = own[..., ::2]  # z and its recent average
        others = (shared.sum(-3, keepdim=True) - shared) / max(1, len(self.centre) - 1)
        context = torch.cat([own, others, torch.ones_like(z[..., None])], -1)
        return context.transpose(-2, -3), ContextState(z[..., -1:], averages[..., -1:, :])


class HandContext(Stage):
    """A `Context` with two more entries: P(this finger leads), and P(another finger leads).

    They come from the exact filter of a Markov chain that all fingers share. Its states are the
    finger that leads and, last, that none moves. Their log-likelihoods are weight · z + bias, from
    every finger's standardised observation.

    Attributes:
        weight: (fingers + 1, fingers).
        transition: (states before, states).
        start: The belief before the first frame.
    """

    def __init__(
        self, context: Context, weight: Tensor, bias: Tensor, transition: Tensor, start: Tensor
    ) -> None:
        super().__init__()
        self.context, self.rate = context, context.rate
        self.weight, self.bias = nn.Buffer(weight), nn.Buffer(bias)
        self.transition, self.start = nn.Buffer(transition), nn.Buffer(start)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        context_state, belief = state or (None, None)
        context, context_state = self.context(x, context_state)
        z = context[..., 0].reshape(-1, *x.shape[-2:]).transpose(0, 1)
        logs = (z[:, None, :, None] * self.weight).sum(-1) + self.bias
        logs = (logs - logs.amax(-1, keepdim=True)).clamp(min=-MAX_LOG_RATIO)
        belief = self.start.expand_as(logs[0]) if belief is None else belief
        beliefs = inference.grid_filter(logs, self.transition[None], belief)
        leads = beliefs[:, 0, :, :-1].transpose(0, 1).reshape(*x.shape, 1)
        hand = leads, leads.sum(-2, keepdim=True) - leads
        return torch.cat([context, *hand], -1), HandState(context_state, beliefs[-1])


class Correction(Saved):
    """The learned correction for errors of z that last, which all fingers share.

        log-likelihood = power × eq. 5 + (Aₛ + Bₛ y + Cₛ y²) · context
        estimate = (1 − trust) × posterior mean + trust × z

    All zeros is no correction.

    Attributes:
        log_power: A power below 1 makes one frame count for less.
        quadratic: A, B and C, as (3, states, context).
    """

    def __init__(self, log_power: Tensor, quadratic: Tensor, trust: Tensor) -> None:
        super().__init__()
        self.log_power, self.quadratic, self.trust = map(
            nn.Parameter, (log_power, quadratic, trust)
        )


class Evidence(Saved):
    """The log-likelihood of each cell: eq. 5, tempered, plus the correction's quadratic.

    Attributes:
        grid: (fingers, positions).
        gaussians: (fingers, 3, states), the slope, offset and deviation of eq. 5.
    """

    def __init__(self, grid: Tensor, gaussians: Tensor, correction: Correction) -> None:
        super().__init__()
        self.grid, self.gaussians = nn.Buffer(grid), nn.Buffer(gaussians)
        self.correction = correction

    def forward(self, context: Tensor) -> Tensor:
        """(sequences, frames, fingers, context) -> (frames, fingers, sequences, cells)."""
        context = context.permute(1, 2, 0, 3)
        slope, offset, spread = self.gaussians[:, None].unbind(2)
        error, slope = (context[..., :1] - offset) / spread, slope / spread
        # Eq. 5 as a quadratic in y: −(z − αy − μ)² / 2σ² − log σ.
        paper = -error.square() / 2 - spread.log(), error * slope, -slope.square() / 2
        # Sums of products, unlike a matrix product, round alike in a chunk of any length.
        learned = (context[..., None, None, :] * self.correction.quadratic).sum(-1).unbind(-2)
        constant, linear, square = (
            (self.correction.log_power.exp() * own + more)[..., None]
            for own, more in zip(paper, learned, strict=True)
        )
        y = self.grid[:, None, None]
        logs = (constant + y * (linear + y * square)).flatten(-2)
        return (logs - logs.detach().amax(-1, keepdim=True)).clamp(min=-MAX_LOG_RATIO)


class SwitchingFilter(Stage):
    """(..., frames, fingers) from a regression -> (..., frames, fingers, mean and `details`).

    belief′(s′, y′) ∝ p(z | s′, y′) Σ p(y′ | y, s′) P(s′ | s, y) belief(s, y), after
    Wang, Schalk and Ji, "Anatomically constrained decoding of finger flexion from
    electrocorticographic signals", NIPS 2011, 2070-2078.

    Attributes:
        transition: (fingers, cells before, cells).
        start: (fingers, cells), the belief before the first frame.
        level: The probability inside the credible interval.
        margin: (fingers,), added to each side of that interval.
        lag: Later frames that an output waits for; None for the whole recording.
        particles: For each finger; None filters exactly.
    """

    def __init__(
        self,
        context: Context | HandContext,
        evidence: Evidence,
        transition: Tensor,
        start: Tensor,
        rest: Tensor,
        reach: Tensor,
        level: float,
        margin: Tensor,
        lag: int | None = 0,
        particles: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.context, self.evidence = context, evidence
        self.transition, self.start = nn.Buffer(transition), nn.Buffer(start)
        self.rest, self.reach = nn.Buffer(rest), nn.Buffer(reach)
        self.margin = nn.Buffer(margin)
        self.level, self.lag, self.particles, self.seed = level, lag, particles, seed
        self.tails = nn.Buffer(rest.new_tensor([[1 - level], [1 + level]]) / 2)
        if particles:
            self.keep, self.alias = map(nn.Buffer, inference.alias_tables(transition))

    @property
    def lookahead(self) -> float:
        return math.inf if self.lag is None else self.lag / self.context.rate

    @property
    def details(self) -> tuple[str, ...]:
        return "observation", "lower", "upper", *STATES

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        context_state, belief, pending = state or (None, None, None)
        context, context_state = self.context(x.reshape(-1, *x.shape[-2:]), context_state)
        beliefs, belief = self._filter(context, belief)
        if self.lag == 0:
            return self._summary(x, beliefs), FilterState(context_state, belief, None)
        if pending is not None:
            x, beliefs = (
                torch.cat([pending.observations, x], -2),
                torch.cat([pending.beliefs, beliefs]),
            )
        ready = 0 if self.lag is None else max(0, len(beliefs) - self.lag)
        state = FilterState(
            context_state, belief, Pending(x[..., ready:, :].clone(), beliefs[ready:])
        )
        if not ready:
            return x.new_empty(*x.shape[:-2], 0, x.shape[-1], 1 + len(self.details)), state
        smoothed = inference.smooth_lagged(beliefs, self.transition, len(beliefs) - ready)
        return self._summary(x[..., :ready, :], smoothed), state

    def flush(self, state: State) -> Tensor | None:
        if state is None or state.pending is None:
            return None
        x, beliefs = state.pending
        return self._summary(x, inference.smooth_all(beliefs, self.transition))

    def _filter(self, context: Tensor, belief: State) -> tuple[Tensor, State]:
        """The belief after each frame, and the belief or the particles to go on with."""
        if belief is None:
            belief = self.start[:, None].expand(-1, len(context), -1)
            if self.particles:
                belief = inference.initial_particles(belief, self.particles, self.seed)
        if self.particles:
            evidence = self.evidence((context / PARTICLE_STEP).round() * PARTICLE_STEP)
            return inference.particle_filter(evidence, self.keep, self.alias, belief)
        beliefs = inference.grid_filter(self.evidence(context), self.transition, belief)
        return beliefs, beliefs[-1]

    def estimate(self, observation: Tensor, beliefs: Tensor) -> Tensor:
        """The position in the targets' units, (frames, fingers, sequences) like `observation`."""
        mean = (beliefs * self.evidence.grid.repeat(1, len(STATES))[:, None]).sum(-1)
        mean = self.rest[:, None] + self.reach[:, None] * mean
        return mean + self.evidence.correction.trust * (observation - mean).nan_to_num(0.0)

    def _summary(self, x: Tensor, beliefs: Tensor) -> Tensor:
        """(..., frames, fingers, 1 + details): the estimate and the `details`, from the beliefs."""
        grid, joint = self.evidence.grid, beliefs.unflatten(-1, (len(STATES), -1))
        # The interval's ends are quantiles, with each position's mass spread evenly over its step.
        mass = joint.sum(-2, keepdim=True)
        short = self.tails - inference.cumulative(mass)
        below = (short / mass.clamp(min=1e-12) + 1).clamp(0, 1).sum(-1)
        bounds = grid[:, None, :1] + (below - 0.5) * (grid[:, None, 1:2] - grid[:, None, :1])
        ends = self.rest[:, None, None] + self.reach[:, None, None] * bounds
        observation = x.reshape(-1, *x.shape[-2:]).permute(1, 2, 0)
        estimate, margin = self.estimate(observation, beliefs), self.margin[:, None]
        lower, upper = ends.amin(-1) - margin, ends.amax(-1) + margin
        states = joint.sum(-1).clamp(max=1).unbind(-1)
        outputs = estimate, observation, lower, upper, *states
        return torch.stack(outputs, -1).permute(2, 0, 1, 3).reshape(*x.shape, -1)
