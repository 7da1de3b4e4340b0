"""Conditioning: from raw features to what a model can learn from.

Every stage here maps (..., frames, channels, kinds) to axes of the same meaning.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import torch
from annotated_types import Gt
from torch import Tensor, nn

from flextorch.cleaning.filters import RecursiveFilter
from flextorch.features.sessions import floored, in_both_scales
from flextorch.frames import Frames
from flextorch.numerics.precision import double
from flextorch.numerics.statistics import deviation, median, quantiles, thinned
from flextorch.stage import Chain, Stage, State

# With fewer channels, their median is one channel's own signal more than a common mode.
MIN_CHANNELS_FOR_COMMON_MODE = 8
# Magnitudes are floored at this share of their usual size, so that a logarithm stays finite.
LOG_FLOOR = 1e-3
# The interquartile range of a normal distribution, in standard deviations.
NORMAL_IQR = 1.349
# Components with less than this share of the first one's variance hold only rounding.
RANK_TOLERANCE = 1e-6
# Seconds after which a session changes between the pooled scales and its own: many windows long.
TURN = 20.0
# As pydantic's, which a decoder that only predicts need not import.
PositiveFloat = Annotated[float, Gt(0)]
PositiveInt = Annotated[int, Gt(0)]


class Logarithm(Stage):
    """The logarithm of the kinds marked in `logged`, each no less than its `floor`."""

    def __init__(self, logged: Tensor, floor: Tensor) -> None:
        super().__init__()
        self.logged, self.floor = nn.Buffer(logged), nn.Buffer(floor)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return torch.where(self.logged, (x / self.floor).clamp_(1.0, 1e30).log_(), x), None


class SquareRoot(Stage):
    """Makes the variance of counts the same at every rate (Bartlett 1936)."""

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return x.clamp(min=0.0).sqrt(), None


class Standardise(Stage):
    def __init__(self, centre: Tensor, scale: Tensor, clip: float | None) -> None:
        super().__init__()
        self.centre, self.scale, self.clip = nn.Buffer(centre), nn.Buffer(scale), clip

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        x = (x - self.centre).div_(self.scale)
        return x if self.clip is None else x.clamp_(-self.clip, self.clip), None


class RemoveCommonMode(Stage):
    """Subtract the median across channels from each kind of feature."""

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return x - median(x, -2), None


class Project(Stage):
    """Onto the rows of `components`, each of which becomes a channel with one kind."""

    def __init__(self, mean: Tensor, components: Tensor) -> None:
        super().__init__()
        self.mean, self.components = nn.Buffer(mean), nn.Buffer(components)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return ((x.flatten(-2) - self.mean) @ self.components.T)[..., None], None


class History(Stage):
    """Append earlier frames, and exponential averages, to each channel's kinds.

    `lags` and the averages' time constants are in frames. Before the start, the input counts as 0.
    """

    def __init__(self, lags: Sequence[int], time_constants: Sequence[float]) -> None:
        super().__init__()
        self.lags, self.time_constants = list(lags), list(time_constants)
        decays = [math.exp(-1 / constant) for constant in time_constants]
        self.averages: Any = nn.ModuleList(
            RecursiveFilter([[1 - decay, 0, 0, 1, -decay, 0]], settled=False) for decay in decays
        )
        self.decays = nn.Buffer(torch.tensor(decays).view(-1, 1, 1), persistent=False)

    @property
    def taps(self) -> int:
        """How many times the output holds each kind: now, at each lag, and in each average."""
        return 1 + len(self.lags) + len(self.time_constants)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        """The state is the latest frames and the latest averages, each laid out as frames."""
        past, latest = state or (self._zeros(x, max(self.lags, default=0)), None)
        taps = [x]
        if self.lags:
            longest, count = past.shape[-3], x.shape[-3]
            joined = torch.cat([past, x], -3)
            taps += [joined.narrow(-3, longest - lag, count) for lag in self.lags]
            past = joined.narrow(-3, count, longest)
        if self.time_constants:
            latest = self._zeros(x, len(self.time_constants)) if latest is None else latest
            averages, latest = self._averaged(x, latest)
            taps += averages
        return torch.cat(taps, -1), (past, latest)

    def _averaged(self, x: Tensor, latest: Tensor) -> tuple[Sequence[Tensor], Tensor]:
        """a_t = (1 − decay) x_t + decay × a_t−1 for each decay, and the last frame of each."""
        if x.shape[-3] == 1:
            # A live hop takes that formula as it stands. The filters unroll it for many frames.
            latest = torch.addcmul(x, self.decays, latest - x)
            return latest.split(1, -3), latest
        states = (self.decays * latest).flatten(-2).split(1, -2)
        averages = [
            average(x.flatten(-2), own)[0].view(x.shape)
            for average, own in zip(self.averages, states, strict=True)
        ]
        return averages, torch.cat([own[..., -1:, :, :] for own in averages], -3)

    @staticmethod
    def _zeros(x: Tensor, frames: int) -> Tensor:
        return x.new_zeros(*x.shape[:-3], frames, *x.shape[-2:])


@dataclass(frozen=True, kw_only=True)
class Conditioning:
    """The `conditioning` group. The steps run in the order of the options."""

    log: bool | Literal["auto"]
    scale: Literal["robust", "standard", "none"]
    clip: PositiveFloat | Literal["auto"] | None
    common_mode: bool | Literal["auto"]
    pca: PositiveInt | None
    lags: list[PositiveFloat]
    averages: list[PositiveFloat] | Literal["auto"]
    counts: bool | Literal["auto"] = False
    sessions: bool = False

    def history(self, frames: Frames) -> History:
        assert self.averages != "auto"
        lags = sorted({max(1, frames.count(lag)) for lag in self.lags})
        return History(lags, [seconds * frames.rate for seconds in self.averages])

    def fit(
        self, frames: Frames, magnitudes: list[bool] | None, most_values: float = math.inf
    ) -> tuple[Chain, Frames]:
        """The stages, fitted on the training frames, and those frames after them.

        No option may still be `auto`. If the frames would have more than `most_values` with their
        history, only every nth is given.
        """
        assert "auto" not in (self.log, self.common_mode, self.counts)
        assert self.clip != "auto"
        # The frames have been through the `applied` stages. They pass the `waiting` ones all at
        # once, when a fit needs them, since each pass copies them.
        applied: list[Stage] = []
        waiting: list[Stage] = []

        def up_to_date(every: int = 1) -> Frames:
            chain = Chain(waiting).to(frames.x.device)
            applied.extend(waiting)
            waiting.clear()
            return frames.streamed(chain, every) if chain.stages else frames

        if self.log and (logarithm := fit_logarithm(frames.x, magnitudes)):
            waiting.append(logarithm)
        elif self.counts:
            waiting.append(SquareRoot())
        if self.scale != "none":
            method, lengths = "counts" if self.counts else self.scale, frames.session_lengths
            # Quartiles read only the thinned frames. A deviation and the sessions need them all.
            centre, scale = _median_and_spread(Chain(waiting)(thinned(frames.x))[0])
            if method != "robust" or len(lengths) > 1 or not scale.all():
                frames = up_to_date()
                centre, scale = _centre_and_scale(frames.x, method)
            if len(lengths) > 1:
                z = (frames.x - centre).div_(scale)
                z = in_both_scales(z, frames.y, lengths, frames.count(TURN))
                frames = replace(frames, x=z.mul_(scale).add_(centre))
            waiting.append(Standardise(centre, scale, self.clip))
            frames = replace(frames, axes=replace(frames.axes, counts=bool(self.counts)))
        # Flat columns come as one kind, and are too unlike each other to share a mode.
        channels, kinds = frames.x.shape[1:]
        alike = kinds > 1 or frames.axes.picked
        if self.common_mode and channels >= MIN_CHANNELS_FOR_COMMON_MODE and alike:
            waiting.append(RemoveCommonMode())
        if self.pca:
            frames = up_to_date()
            waiting.append(_fit_components(frames.columns, self.pca))
            frames = up_to_date()
            names = [f"PC{i + 1}" for i in range(frames.x.shape[1])]
            axes = replace(frames.axes, channel_names=names, kind_names=["score"], positions=None)
            frames = replace(frames, axes=axes)
        every = 1
        if self.lags or self.averages:
            waiting.append(history := self.history(frames))
            every = max(1, math.ceil(history.taps * frames.x.numel() / most_values))
            frames = replace(frames, axes=replace(frames.axes, taps=history.taps))
        frames = up_to_date(every)
        return Chain(applied), frames


def fit_logarithm(x: Tensor, magnitudes: list[bool] | None) -> Logarithm | None:
    """Ready features count as magnitudes where they are positive with a long upper tail."""
    if magnitudes is None:
        sample = thinned(x)
        skewness = ((sample - sample.mean(0)) / deviation(sample)).pow(3).mean(0)
        positive = (sample >= 0).all(0) & ((sample > 0).float().mean(0) > 0.99)
        logged = positive & (skewness > 0.5)
        if x.shape[2] > 1:
            logged = positive.all(0) & (logged.float().mean(0) > 0.5)
    else:
        logged = torch.tensor(magnitudes, device=x.device)
    if not logged.any():
        return None
    usual = quantiles(thinned(x).abs(), 0.75)[0]
    return Logarithm(logged, LOG_FLOOR * usual.where(usual > 0, 1.0))


def _fit_components(x: Tensor, count: int) -> Project:
    """The leading principal components of (frames, columns), or as many as there are."""
    mean = x.mean(0)
    centred = double(x - mean)
    variances, vectors = torch.linalg.eigh(centred.T @ centred)
    rank = int((variances > RANK_TOLERANCE * variances[-1]).sum())
    components = vectors.T.flip(0)[: max(1, min(count, rank))]
    signs = components.gather(1, components.abs().argmax(1, keepdim=True)).sign()
    return Project(mean, (components * signs).to(x))


def _centre_and_scale(x: Tensor, method: str) -> tuple[Tensor, Tensor]:
    if method == "counts":
        # Most of a sparse unit's bins are empty, so its quartiles say nothing.
        scale = floored(x.std(0, correction=0))
        return x.mean(0), scale.where(scale > 0, 1.0)
    if method == "standard":
        return x.mean(0), deviation(x)
    middle, spread = _median_and_spread(x)
    return middle, spread if spread.all() else spread.where(spread > 0, deviation(x))


def _median_and_spread(x: Tensor) -> tuple[Tensor, Tensor]:
    """The spread is the interquartile range, in deviations of a normal distribution."""
    low, middle, high = quantiles(x, 0.25, 0.5, 0.75)
    return middle, (high - low) / NORMAL_IQR
