"""What the ridge probe measures on the training span for `evaluation.controls`."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from torch import Tensor
from torch.nn.functional import pad

from flextorch.evaluation.controls import Probed
from flextorch.features.extraction import Extractor, kept_channels
from flextorch.frames import Frames
from flextorch.numerics.statistics import cross_correlation, median
from flextorch.recording import Recording
from flextorch.training.inputs.cue_probe import PLAIN, RATE, SMOOTHING
from flextorch.training.probe import PROBE_FOLDS, Probe, most_relevant

CAPTION = "The probe's r at each delay"
# Seconds. A longer training span is sampled in evenly spaced stretches, and a shorter one cannot
# tell a finding from chance.
STRETCH, MOST_SECONDS, LEAST_SECONDS = 60.0, 300.0, 20.0
# Seconds: the delays that are tried to either side, and what is slow enough to be a drift.
REACH, DRIFT = 3.0, 20.0
# With fewer channels, their median is one channel's own signal.
LEAST_CHANNELS = 4
# The inputs that resemble the targets most are probed: more than a glove has sensors.
CANDIDATES = 64
# A target with no more values than this is an instruction, and not a measurement.
MOST_STEPS = 8
PENALTY = 0.3


def probe_inputs(
    pieces: Sequence[Recording], extractor: Extractor, frames: Frames, cued: bool
) -> Probed | None:
    """`frames` are the extractor's of the `pieces`, not yet conditioned. None if they are few."""
    every, first = max(1, round(frames.rate / RATE)), pieces[0]
    electrodes = len(kept := kept_channels(first.n_channels, dict(extractor.dropped)))
    pieces = [p for p in pieces if len(p.data) >= extractor.window and p.targets is not None]
    starts, x, y, levels = [0, *accumulate(frames.lengths)], [], [], []
    for piece, start, count in _stretches(frames, every):
        rows = slice(starts[piece] + start, starts[piece] + start + count)
        x.append(_binned(frames.x[rows, :electrodes], every))
        y.append(_binned(frames.y[rows], every))
        if first.signal is not None:
            # Each frame's newest samples, as they were recorded.
            hop = extractor.hop
            begin = start * hop + max(0, extractor.window - hop)
            raw = torch.from_numpy(pieces[piece].data[begin : begin + count * hop])
            raw = pad(raw, (0, 0, 0, count * hop - len(raw))) if len(raw) < count * hop else raw
            levels.append(_binned(raw, every * hop)[:, kept])
    axes = replace(frames.axes, rate=frames.rate / every)
    labelled = sum(int(own.isfinite().all(1).sum()) for own in y)
    if labelled < LEAST_SECONDS * max(axes.rate, RATE / 2):
        return None
    slow = Frames(torch.cat(x), torch.cat(y), tuple(map(len, x)), axes)
    slow = replace(slow, interleaved=frames.interleaved)
    inputs = torch.cat(levels)[..., None] if levels else slow.x
    plain = replace(PLAIN, common_mode=False).fit(slow, extractor.magnitudes)[1]
    smooth = replace(plain, x=plain.by_piece(lambda own: _smoothed(own, axes.rate), plain.x))
    measured = np.concatenate([piece.targets for piece in pieces if piece.targets is not None])
    reach = slow.count(REACH)
    shifted = replace(smooth, y=_shifted(slow, reach))
    common = replace(shifted, x=median(smooth.x, 1))
    return Probed(
        _followed(replace(slow, x=inputs)),
        np.arange(-reach, reach + 1) / axes.rate,
        _r_by_lag(shifted, 2 * reach + 1),
        _r_by_lag(common, 2 * reach + 1) if electrodes >= LEAST_CHANNELS else None,
        extractor.window / first.sfreq,
        first.signal is not None,
        cued,
        all(len(np.unique(own)) <= MOST_STEPS for own in measured.T),
    )


def _stretches(frames: Frames, every: int) -> list[tuple[int, int, int]]:
    """For each, its piece, its first frame in that, and its frames: a multiple of `every`."""
    size = every * max(1, frames.count(STRETCH) // every)
    found = [
        (piece, start, min(size, length - start) // every * every)
        for piece, length in enumerate(frames.lengths)
        for start in range(0, length - every + 1, size)
    ]
    share = min(1.0, MOST_SECONDS * frames.rate / len(frames.y))
    chosen = np.linspace(0, len(found) - 1, round(share * len(found))).round().astype(int)
    return [found[i] for i in chosen]


def _binned(series: Tensor, rows: int) -> Tensor:
    return series.unflatten(0, (-1, rows)).mean(1)


def _smoothed(series: Tensor, rate: float) -> Tensor:
    return torch.from_numpy(gaussian_filter1d(series.numpy(), SMOOTHING * rate, axis=0))


def _centred(series: Tensor) -> Tensor:
    """What is unknown counts as the mean."""
    known = series.where(series.isfinite(), torch.nan)
    return (known - known.nanmean(0)).nan_to_num(0.0)


def _shifted(frames: Frames, reach: int) -> Tensor:
    """(frames, lags × targets): the targets of `reach` frames later, down to as many earlier."""

    def within(y: Tensor) -> Tensor:
        return pad(y, (0, 0, reach, reach)).unfold(0, 2 * reach + 1, 1).flip(2).mT.flatten(1)

    shifted = frames.by_piece(within, _centred(frames.y))
    return shifted.where(frames.labelled[:, None], torch.nan)


def _r_by_lag(frames: Frames, lags: int) -> np.ndarray:
    """The mean over the targets. The probe has no history, which would hide a delay."""
    probe = Probe.of(most_relevant(frames), frames.y, frames.folds(PROBE_FOLDS))
    return probe.r_of_each(PENALTY).view(lags, -1).mean(1).numpy()


def _followed(frames: Frames) -> dict[str, float]:
    """The probe turned round: how well the targets predict each channel's likeliest column."""

    def without_drift(series: Tensor) -> Tensor:
        drift = uniform_filter1d(series.numpy(), max(3, frames.count(DRIFT)), axis=0)
        return series - torch.from_numpy(drift)

    x, y = (frames.by_piece(without_drift, _centred(own)) for own in (frames.x, frames.y))
    likeness, kinds = cross_correlation(x, y).norm(dim=-1).max(1)
    channels = likeness.topk(min(CANDIDATES, len(likeness))).indices.sort().values
    probe = Probe.of(y[..., None], x[:, channels, kinds[channels]], frames.folds(PROBE_FOLDS))
    names = [frames.axes.channel_names[channel] for channel in channels.tolist()]
    return dict(zip(names, probe.r_of_each(PENALTY).tolist(), strict=True))
