"""What was usual for the channels in training, and how a window of new samples compares.

A signal's channels are each predicted from the others, as in sensor noise suppression (de Cheveigné
and Simon, Journal of Neuroscience Methods 168:195-202, 2008). A fault shows in what that leaves.
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from flextorch.cleaning import mains
from flextorch.cleaning.criteria import Agreement, agreement, find_bad_by_flat, median_of, rms
from flextorch.cleaning.screening import stride_for
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.numerics.precision import double
from flextorch.numerics.spatial import gram, mean_product, shrinkage_for, shrunk_power
from flextorch.numerics.statistics import median, quantiles
from flextorch.stage import Saved

# The slowest fifth of a window's spectrum is not judged: a few large waves would rule it.
SLOW_SHARE = 0.2
# A model needs this many windows, of this many samples.
FEWEST_WINDOWS, FEWEST_SAMPLES = 8, 16
# Training's windows are measured this many at a time, so that they stay in cache.
BATCH = 64
# Holds back the gains that the channels' correlations hardly determine. A determined one weighs 1.
GAIN_RIDGE = 0.03
# In usual amplitudes: beyond any change of unit, and its square still fits float32.
CEILING = 1e12
# Of waves with an amplitude of 1, a direction with less than this norm is only an overlap.
RANK_TOLERANCE = 0.3
# Each doubles the condition number that the inverse of a covariance copes with.
NEWTON_STEPS = 20


class Measures(NamedTuple):
    """Of windows, each (..., channels) unless it says otherwise.

    Attributes:
        agreement: With the other channels' prediction, in the part of the spectrum that is judged.
        mean: In the signal's unit.
        flat: Whether it is zero, frozen or railed.
        hum: (..., 2 × lines, channels). At each harmonic of 50 and of 60 Hz, the amplitude that the
            notches miss over that of the judged spectrum: in the channel, then in its error.
    """

    agreement: Agreement
    mean: Tensor
    flat: Tensor
    hum: Tensor

    @classmethod
    def joined(cls, batches: Sequence["Measures"]) -> "Measures":
        agreements, *others = zip(*batches, strict=True)
        found = Agreement(*map(torch.cat, zip(*agreements, strict=True)))
        return cls(found, *map(torch.cat, others))


class ChannelModel(Saved):
    """A raw signal's channels, as they were in training.

    Attributes:
        basis: (parts, samples). It takes a window apart by frequency.
        lines: (lines, parts), which averages the last parts for each harmonic. The rest is judged.
        scale, centre: Each channel's usual amplitude in the judged parts, and its usual offset.
        covariance, precision: Of the scaled channels, and P, its shrunk inverse.
        background: (samples, channels), noise with the spectra and cross-spectra of training.
        usual: The median over the training windows of `error`, `slope` and `own_amplitude`.
        limits: What `learn_limits` describes.
    """

    def __init__(
        self,
        basis: Tensor,
        lines: Tensor,
        scale: Tensor,
        centre: Tensor,
        covariance: Tensor,
        precision: Tensor,
        background: Tensor,
        usual: dict[str, Tensor],
        limits: dict[str, Tensor],
    ) -> None:
        super().__init__()
        self.basis, self.lines, self.precision = map(nn.Buffer, (basis, lines, precision))
        self.scale, self.centre, self.background = map(nn.Buffer, (scale, centre, background))
        self.usual, self.limits = _constants(usual), _constants(limits)
        self.identity = nn.Buffer(torch.eye(len(scale), device=scale.device))
        # The regression of channel i on the others has the weights −P[:, i] / P[i, i].
        self.predictor = nn.Buffer(self.identity - precision / precision.diagonal())
        self.covariance = nn.Buffer(covariance)
        self.slopes_to_gains = nn.Buffer(_slopes_to_gains(self.covariance, self.predictor))

    def measure(
        self, windows: Tensor, gains: Tensor, interpolated: Callable[[Tensor], Tensor]
    ) -> Measures:
        """Of (..., samples, channels), with these `gains` undone.

        Each channel is predicted from the others once their bad ones are `interpolated`.
        """
        x = self.basis @ (windows - windows[..., :1, :])
        x = x.div_(gains * self.scale).clamp_(-CEILING, CEILING)
        predicted = interpolated(x) @ self.predictor
        judged = len(self.basis) - self.lines.shape[1]
        found = agreement(x[..., :judged, :], predicted[..., :judged, :])
        near, expected = x[..., judged:, :], predicted[..., judged:, :]
        hum = [
            (self.lines @ part.square()).sqrt() / beside.unsqueeze(-2)
            for part, beside in ((near, found.amplitude), (near - expected, found.error))
        ]
        return Measures(found, windows.mean(-2), find_bad_by_flat(windows), torch.cat(hum, -2))

    def interpolation(self, bad: Tensor) -> Tensor:
        """T, such that x T has each bad channel's expected value, −P_bb⁻¹ P_bg x_g, in its place.

        `bad` is (channels,) of 1 and 0, and x is scaled.
        """
        good, root = 1 - bad, (self.precision * self.identity).sum(0).sqrt()
        unit = self.precision / root / root[:, None]
        block = unit * bad * bad[:, None] + self.identity * good
        # Newton's iteration for the inverse, which unlike a solver also runs in ONNX.
        inverse = self.identity / block.abs().sum(0).max()
        for _ in range(NEWTON_STEPS):
            inverse = 2 * inverse - inverse @ block @ inverse
        return (self.identity - (unit * bad) @ inverse * root[:, None] / root) * good[:, None]

    def log_slopes(self, found: Agreement) -> Tensor:
        """Beside the usual ones; 0 for a channel that the others do not predict well."""
        logs = (found.slope / self.usual["slope"]).clamp(min=1 / CEILING).log()
        return logs * (found.correlation > THRESHOLDS.predictable)


def fit_channel_model(
    stretches: Sequence[Tensor],
    period: int,
    sfreq: float,
    notched: Sequence[float],
    margin: float,
    keep: Tensor | slice = slice(None),
) -> ChannelModel | None:
    """From (samples, channels) of the training span. None if that is too short to judge by.

    Args:
        period: Samples in a window.
        notched: The lines that the notches take out, in hertz.
        keep: The channels to model.
    """
    stride = stride_for(sfreq)
    whole = [w for x in stretches for w in x[: len(x) // period * period].split(period) if len(w)]
    if len(whole) < FEWEST_WINDOWS or period < FEWEST_SAMPLES * stride:
        return None
    windows = torch.stack([window[::stride, keep] for window in whole])
    flat = torch.cat([find_bad_by_flat(some) for some in windows.split(BATCH)])
    sound = ~flat[:, flat.float().mean(0) < 0.5].any(1) & ~flat.all(1)
    if sound.sum() < FEWEST_WINDOWS:
        return None
    windows, whole = windows[sound], [w for w, kept in zip(whole, sound, strict=True) if kept]
    basis, lines = _basis(windows.shape[1], sfreq, stride, notched)
    x = torch.cat([basis @ (some - some[:, :1]) for some in windows.split(BATCH)])
    scale = quantiles(rms(x[:, : len(basis) - lines.shape[1]]), 0.5)[0]
    scale = scale.where(scale > 1e-6 * scale.median(), scale.median())
    loudness = rms(x.div_(scale))
    # A loud window counts no more than a usual one.
    covariance = mean_product(x, 1 / loudness.amax(1).clamp(min=1))
    shrinkage = shrinkage_for(x.shape[0] * x.shape[1], len(scale))
    del x
    inverse, deviations = shrunk_power(covariance, shrinkage, -1)
    precision = (inverse / deviations / deviations[:, None]).float()
    typical = whole[int(loudness.log().abs().amax(1).argmin())]
    background = _surrogate(typical[:, keep], notched, sfreq)
    centre = quantiles(windows.mean(1), 0.5)[0]

    model = ChannelModel(basis, lines, scale, centre, covariance, precision, background, {}, {})
    measures = Measures.joined(
        [model.measure(some, torch.ones_like(scale), lambda x: x) for some in windows.split(BATCH)]
    )
    model.usual = _constants(
        {
            name: quantiles(getattr(measures.agreement, name), 0.5)[0].clamp(min=1 / CEILING)
            for name in ("error", "slope", "own_amplitude")
        }
    )
    low, high = (torch.stack([end(w, 0)[keep] for w in whole]) for end in (torch.amin, torch.amax))
    peaks = torch.maximum(high - centre, centre - low)
    model.limits = _constants(learn_limits(model, measures, peaks, margin))
    return model


def _constants(values: dict[str, Tensor]) -> nn.ParameterDict:
    return nn.ParameterDict(values).requires_grad_(False)


def learn_limits(
    model: ChannelModel, measures: Measures, peaks: Tensor, margin: float
) -> dict[str, Tensor]:
    """How far a window must be from the usual one for that to be certain.

    Each limit is `margin` times what training's own windows reach, rest and movement alike, and
    at least its threshold. So nothing that the subject did in training looks like a fault.

    Returns:
        noisy, weak: Factors on the median channel's error, and below its amplitude.
        correlation: For each channel; −1 where it was never well predicted.
        gain: A logarithm.
        relative_gain: For the median channel's error that a gain explains, over its own amplitude.
        offset, swing: For each channel, how far a window's mean strays beside the others', and
            how far from the centre its waves go.
        reach: For each channel, the distance from its centre beyond which a sample is no signal.
        hum: For each row of `Measures.hum`.
    """
    found, rules = measures.agreement, THRESHOLDS

    def top(series: Tensor) -> Tensor:
        return quantiles(series, rules.quantile)[0]

    def limit(series: Tensor, least: float) -> Tensor:
        return (margin * top(series)).clamp(min=least)

    error = found.error / model.usual["error"]
    level = median(found.own_amplitude / model.usual["own_amplitude"], -1).log()
    poorest = -top(-found.correlation)
    predictable = quantiles(found.correlation, 0.5)[0].median() > rules.predictable
    explained = model.log_slopes(found).abs() * found.amplitude / found.own_amplitude
    offsets = measures.mean - model.centre
    strayed = (offsets - median(offsets, -1)).abs()
    reach = torch.maximum(rules.deviation * top(peaks), margin * peaks.amax(0))
    reach, swing = (each.clamp(min=each.median()) for each in (reach, margin * top(peaks)))
    # Electrodes that drifted in training have no offset to go back to, and may drift far.
    steady = (
        top(strayed).median()
        < rules.deviation * quantiles(offsets.diff(dim=0).abs(), 0.75).median()
    )
    reach = reach.where(steady, reach + rules.deviation * model.centre.abs().max())
    hum = median_of(measures.hum, torch.zeros_like(measures.hum, dtype=torch.bool))
    return {
        "noisy": limit(error.amax(-1, True) / median(error, -1), rules.deviation),
        "weak": limit(
            median(found.amplitude, -1) / found.amplitude.amin(-1, True), rules.deviation
        ),
        "correlation": torch.where(poorest > 2 * rules.correlation, rules.correlation, -1.0),
        "gain": limit(level.abs(), math.log(rules.gain)),
        "relative_gain": limit(median(explained, -1), 0.0).where(predictable, CEILING),
        "offset": (margin * torch.maximum(top(strayed), model.scale)).where(steady, CEILING),
        "swing": swing.minimum(reach / 2).where(steady, reach / 2),
        "reach": reach,
        # The mains lasts, so the bursts that raise a few windows need no margin.
        "hum": torch.maximum(margin * quantiles(hum, 0.75)[0], top(hum)).clamp(
            min=math.sqrt(rules.prominence)
        ),
    }


def _basis(
    samples: int, sfreq: float, stride: int, notched: Sequence[float]
) -> tuple[Tensor, Tensor]:
    """`ChannelModel.basis` and `lines`. The slow waves and the notched lines have no part.

    A mains has sines and cosines at its harmonics, times 1, t and t², which also cover a frequency
    that is slightly off. Skipping samples aliases them just as it does the signal's own.
    """
    t = np.linspace(-1, 1, samples)
    seconds = np.arange(samples) * stride / sfreq

    def waves(lines: Sequence[float], degrees: int) -> list[np.ndarray]:
        phases = [2 * np.pi * line * seconds for line in lines if line < sfreq / 2]
        return [f(p) * t**k for p in phases for f in (np.sin, np.cos) for k in range(degrees)]

    angles = np.pi * (np.arange(samples) + 0.5) / samples
    slow = [np.cos(k * angles) for k in range(round(SLOW_SHARE * samples))]
    families = [mains.harmonics(usual) for usual in mains.USUAL_MAINS]
    every = waves([*chain(*families)], 3)
    judged = _beyond(list(np.eye(samples)), [*slow, *waves(notched, 1), *every])
    # An aliased notch would hide whatever lies beside the line that it falls on.
    ignored = slow + waves([line for line in notched if line < sfreq / stride / 2], 1)
    each = [
        _beyond(waves([line], 2) or slow, [*ignored, *waves(other, 3)])
        for family, other in zip(families, families[::-1], strict=True)
        for line in family
    ]
    owner = np.repeat(np.arange(len(each)), [len(own) for own in each])
    lines = np.stack([(owner == i) / max(1, len(own)) for i, own in enumerate(each)])
    basis = np.concatenate([judged, *each])
    return torch.from_numpy(basis).float(), torch.from_numpy(lines).float()


def _beyond(waves: list[np.ndarray], others: list[np.ndarray]) -> np.ndarray:
    """Orthonormal rows that span what the `waves` hold, and the `others` do not."""

    def span(rows: np.ndarray) -> np.ndarray:
        _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
        return vectors[sizes > RANK_TOLERANCE]

    own, taken = np.array(waves), span(np.array(others))
    return span(own - own @ taken.T @ taken)


def _slopes_to_gains(covariance: Tensor, predictor: Tensor) -> Tensor:
    """G, such that log slopes × G are the log gains that explain them.

    A gain on one channel also moves the predictions of the others. To first order, log slopes =
    A × log gains with A_ij = δ_ij − W_ji C_ji / Σ_k W_ki C_ki, for the predictor W and the
    covariance C. G is the ridge solution of that.
    """
    shares = double(predictor * covariance)
    identity = torch.eye(len(shares), device=shares.device)
    effect = identity - (shares / shares.sum(0).clamp(min=1 / CEILING)).T
    solved = torch.linalg.solve(gram(effect) + GAIN_RIDGE * identity, effect.T)
    return solved.T.float().to(predictor.device)


def _surrogate(window: Tensor, notched: Sequence[float], sfreq: float) -> Tensor:
    """Noise with the window's cross-spectra and no mains, which can be played in a loop.

    Every channel's phases turn by the same random angles (Prichard and Theiler, Physical Review
    Letters 73:951, 1994). The taper keeps the slow waves out of the fast bands.
    """
    taper = torch.hann_window(len(window))[:, None]
    spectrum = torch.fft.rfft((window - window.mean(0)) * taper / rms(taper), dim=0)
    bins = torch.fft.rfftfreq(len(window), 1 / sfreq)
    angles = 2 * torch.pi * torch.rand(len(bins), generator=torch.Generator().manual_seed(0))
    kept = [not mains.is_among(f, [0.0, *notched], 1.5 * bins[1].item()) for f in bins.tolist()]
    turned = spectrum * torch.polar(torch.tensor(kept).float(), angles)[:, None]
    return torch.fft.irfft(turned, len(window), 0).contiguous()
