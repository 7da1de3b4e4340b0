"""The switching non-parametric dynamic system (Wang, Schalk and Ji 2011), after a regression.

Positions are in units of each finger's reach, with 0 at rest. A cell is a state and a position on
the grid; `numerics.inference` gives the layout of beliefs over them.
"""

import math

import torch
from torch import Tensor, nn

from flextorch.numerics import inference
from flextorch.numerics.phases import STATES
from flextorch.numerics.recursion import recur
from flextorch.stage import Saved, Stage, State

# Time constants, in seconds, of the averages in an observation's context.
RECENT, BASELINE = 0.3, 3.0
CONTEXT = ("observation", "change", "recent", "baseline", "others", "others_recent", "constant")
# What a shared state adds: the probabilities that this finger leads, and that another does.
HAND = ("leads", "another_leads")
# An observation counts as at most this many deviations from its mean.
CLIP = 10.0
# One frame makes a cell at most e^this times less likely than the best.
MAX_SURPRISE = 20.0
# Particles see their context in steps of this many deviations. Resampling would otherwise amplify
# the rounding by which one chunking of the features differs from another.
PARTICLE_STEP = 1 / 32


class Context(Stage):
    """(..., frames, fingers) observations -> (..., frames, fingers, `CONTEXT`), standardised."""

    def __init__(self, centre: Tensor, scale: Tensor, rate: float) -> None:
        super().__init__()
        self.centre, self.scale, self.rate = nn.Buffer(centre), nn.Buffer(scale), rate
        self.decay = nn.Buffer((-1 / (rate * centre.new_tensor([RECENT, BASELINE]))).exp())

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        z = ((x - self.centre) / self.scale).nan_to_num(0.0).clamp(-CLIP, CLIP).mT
        last, averages = state or (z[..., :1], None)
        averages = recur(z[..., None] * (1 - self.decay), self.decay.diag(), averages)
        own = torch.stack([z, z.diff(prepend=last), *averages.unbind(-1)], -1)
        shared = own[..., ::2]
        others = (shared.sum(-3, keepdim=True) - shared) / max(1, len(self.centre) - 1)
        context = torch.cat([own, others, torch.ones_like(z[..., None])], -1)
        return context.transpose(-2, -3), (z[..., -1:], averages[..., -1:, :])


class HandContext(Stage):
    """A `Context`, and then `HAND` from the exact filter of a state that all fingers share.

    That state is the finger that leads, or last of all that none moves. Its log-likelihoods are
    weight · z + bias, from every finger's standardised observation.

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
        logs = (logs - logs.amax(-1, keepdim=True)).clamp(min=-MAX_SURPRISE)
        belief = self.start.expand_as(logs[0]) if belief is None else belief
        beliefs = inference.grid_filter(logs, self.transition[None], belief)
        leads = beliefs[:, 0, :, :-1].transpose(0, 1).reshape(*x.shape, 1)
        hand = leads, leads.sum(-2, keepdim=True) - leads
        return torch.cat([context, *hand], -1), (context_state, beliefs[-1])


class Correction(Saved):
    """What all fingers share of the cure for correlated errors. All zeros is no correction.

    Attributes:
        log_power: Of the tempering of eq. 5.
        quadratic: (3, states, context), for the coefficients of a quadratic in the position.
        trust: The observation's share in the estimate.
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
        paper = -error.square() / 2 - spread.log(), error * slope, -slope.square() / 2
        # Sums of products, unlike a matrix product, round alike in a chunk of any length.
        learned = (context[..., None, None, :] * self.correction.quadratic).sum(-1).unbind(-2)
        constant, linear, square = (
            (self.correction.log_power.exp() * own + more)[..., None]
            for own, more in zip(paper, learned, strict=True)
        )
        y = self.grid[:, None, None]
        logs = (constant + y * (linear + y * square)).flatten(-2)
        return (logs - logs.detach().amax(-1, keepdim=True)).clamp(min=-MAX_SURPRISE)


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
        context_state, carried, waiting = state or (None, None, None)
        context, context_state = self.context(x.reshape(-1, *x.shape[-2:]), context_state)
        beliefs, carried = self._filter(context, carried)
        if self.lag == 0:
            return self._summary(x, beliefs), (context_state, carried, None)
        if waiting is not None:
            x, beliefs = torch.cat([waiting[0], x], -2), torch.cat([waiting[1], beliefs])
        ready = 0 if self.lag is None else max(0, len(beliefs) - self.lag)
        state = context_state, carried, (x[..., ready:, :].clone(), beliefs[ready:])
        if not ready:
            return x.new_empty(*x.shape[:-2], 0, x.shape[-1], 1 + len(self.details)), state
        smoothed = inference.smooth_lagged(beliefs, self.transition, len(beliefs) - ready)
        return self._summary(x[..., :ready, :], smoothed), state

    def flush(self, state: State) -> Tensor | None:
        if state is None or state[2] is None:
            return None
        x, beliefs = state[2]
        return self._summary(x, inference.smooth_all(beliefs, self.transition))

    def _filter(self, context: Tensor, carried: State) -> tuple[Tensor, State]:
        if carried is None:
            carried = self.start[:, None].expand(-1, len(context), -1)
            if self.particles:
                carried = inference.new_swarm(carried, self.particles, self.seed)
        if self.particles:
            evidence = self.evidence((context / PARTICLE_STEP).round() * PARTICLE_STEP)
            return inference.particle_filter(evidence, self.keep, self.alias, carried)
        beliefs = inference.grid_filter(self.evidence(context), self.transition, carried)
        return beliefs, beliefs[-1]

    def estimate(self, observation: Tensor, beliefs: Tensor) -> Tensor:
        """The position in the targets' units, (frames, fingers, sequences) like `observation`."""
        mean = (beliefs * self.evidence.grid.repeat(1, len(STATES))[:, None]).sum(-1)
        mean = self.rest[:, None] + self.reach[:, None] * mean
        return mean + self.evidence.correction.trust * (observation - mean).nan_to_num(0.0)

    def _summary(self, x: Tensor, beliefs: Tensor) -> Tensor:
        grid, joint = self.evidence.grid, beliefs.unflatten(-1, (len(STATES), -1))
        # Each position's probability lies evenly over its step of the grid.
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
