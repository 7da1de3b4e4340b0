"""Finding the mains in a signal, and the notches that take it out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning.filters import RecursiveFilter
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.errors import InputError

USUAL_MAINS = (50.0, 60.0)
# In hertz: how far a grid may be from its usual frequency, and how wide a notch is.
LEEWAY, NOTCH_WIDTH = 1.0, 2.0
# Harmonics are looked for up to this one. The first few are taken out even where they do not show.
HARMONICS, SURE_HARMONICS = 8, 4
# A line is compared with this many hertz on either side, on a quarter of the channels.
BESIDE = 5.0
# In hertz at the fundamental: a band-stop this wide leaves 2% of a line that is 0.2 Hz off.
STOP_WIDTH = 3.0
# The spectrum is the median of segments: their seconds, and how many there are.
SEGMENT, MOST_SEGMENTS, FEWEST_SEGMENTS = 2.0, 60, 8
# It is taken of at most this many evenly spaced channels.
MOST_CHANNELS = 128
# Values of the segments that are transformed at once.
AT_ONCE = 2**22


def some_channels(channels: Sequence[int]) -> list[int]:
    """Enough of them to tell what most have in their spectra."""
    return list(channels[:: -(-len(channels) // MOST_CHANNELS)])


def spectrum(
    stretches: Sequence[Tensor], sfreq: float, channels: Sequence[int] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the power density of `some_channels`: the median over segments."""
    picked = torch.tensor(some_channels(channels or range(stretches[0].shape[1])), device="cpu")
    longest = max(map(len, stretches))
    length = max(2, min(round(SEGMENT * sfreq), longest * 2 // FEWEST_SEGMENTS))
    segments = [s for x in stretches if len(x) >= length for s in x.unfold(0, length, length // 2)]
    chosen = segments[:: -(-len(segments) // MOST_SEGMENTS)]
    taper, middles = torch.hann_window(length, device="cpu"), []
    count = max(1, AT_ONCE // (len(chosen) * length))
    for group in picked.split(count):
        some = torch.stack([segment[group] for segment in chosen]).cpu()
        fourier = torch.fft.rfft(some.sub_(some.mean(-1, keepdim=True)).mul_(taper)).numpy()
        ordered = np.sort(np.abs(fourier).transpose(1, 2, 0).copy())
        middles.append(ordered[..., [(len(chosen) - 1) // 2, len(chosen) // 2]])
    middle = np.concatenate(middles).astype(float)
    # The median of an exponential distribution is ln 2 times its mean.
    power = np.square(middle).mean(-1) / np.log(2)
    return np.fft.rfftfreq(length, 1 / sfreq), 2 * power.T / float(sfreq * taper.square().sum())


def find_lines(frequencies: np.ndarray, power: np.ndarray) -> list[list[float]]:
    """For each mains that shows in a `spectrum`, the strongest first: the lines to take out.

    The first of each is the fundamental, which need not itself show: an amplifier may have
    removed it and left the harmonics.
    """
    found = []
    for usual in USUAL_MAINS:
        peaks = {
            k: _peak(frequencies, power, k * usual, k * LEEWAY) for k in range(1, HARMONICS + 1)
        }
        shown = {k: peak for k, peak in peaks.items() if peak[1] > THRESHOLDS.prominence}
        if sure := [k for k in shown if k <= SURE_HARMONICS]:
            best = max(sure, key=lambda k: shown[k][1])
            fundamental = round(shown[best][0] / best, 2)
            orders = sorted({*range(1, SURE_HARMONICS + 1), *shown})
            found.append((shown[best][1], [k * fundamental for k in orders]))
    return [lines for _, lines in sorted(found, reverse=True)]


def harmonics(mains: float) -> list[float]:
    return [k * mains for k in range(1, SURE_HARMONICS + 1)]


def check_mains(mains: float, sfreq: float) -> None:
    if not NOTCH_WIDTH < mains < sfreq / 2:
        raise InputError(
            f"features.notch={mains:g} must lie between {NOTCH_WIDTH:g} Hz and the Nyquist "
            f"frequency, {sfreq / 2:g} Hz. Give the mains frequency, or null."
        )


def notch_sections(lines: Sequence[float], sfreq: float, width: float = NOTCH_WIDTH) -> list[Any]:
    """A second-order section for each line below the Nyquist frequency."""
    from scipy.signal import iirnotch

    return [np.r_[iirnotch(f, f / width, sfreq)].tolist() for f in lines if f < sfreq / 2 - 1]


def notches(lines: Sequence[float], sfreq: float) -> list[RecursiveFilter]:
    """One filter for all the lines, or none if there is nothing to take out."""
    return [RecursiveFilter(sections)] if (sections := notch_sections(lines, sfreq)) else []


def band_stop(mains: float, sfreq: float) -> RecursiveFilter:
    """For a mains whose exact frequency is unknown: a Butterworth band-stop at each harmonic."""
    from scipy.signal import butter

    edges = [f * (1 + np.array([-0.5, 0.5]) * STOP_WIDTH / mains) for f in harmonics(mains)]
    designs = [butter(2, e, "bandstop", fs=sfreq, output="sos") for e in edges if e[1] < sfreq / 2]
    return RecursiveFilter(np.concatenate(designs).tolist(), settled=False)


def stoppable(sfreq: float) -> list[float]:
    """The usual mains frequencies that lie far enough below the Nyquist frequency."""
    return [mains for mains in USUAL_MAINS if mains + STOP_WIDTH < sfreq / 2]


def find_peaks(
    frequencies: np.ndarray, power: np.ndarray, prominence: float = THRESHOLDS.prominence
) -> list[float]:
    """The frequency of every narrow line in a `spectrum`, whatever its cause."""
    from scipy.ndimage import maximum_filter1d, median_filter

    beside = 2 * max(3, round(BESIDE / frequencies[1])) + 1
    floor = median_filter(power, (beside, 1), mode="nearest")
    relative = np.quantile(power / np.where(floor > 0, floor, np.inf), 0.75, axis=1)
    tops = (relative > prominence) & (relative == maximum_filter1d(relative, 5))
    inside = np.flatnonzero(tops[1:-1] & (frequencies[1:-1] > 2 * BESIDE)) + 1
    return [round(_between_bins(frequencies, relative, top), 2) for top in inside.tolist()]


def is_among(frequency: float, lines: Sequence[float], tolerance: float) -> bool:
    return any(abs(frequency - line) <= tolerance for line in lines)


def _peak(
    frequencies: np.ndarray, power: np.ndarray, centre: float, leeway: float
) -> tuple[float, float]:
    """The frequency and the prominence of the highest point within `leeway` of `centre`."""
    step, distance = frequencies[1], np.abs(frequencies - centre)
    near = np.flatnonzero(distance <= max(leeway, step / 2))
    margin = leeway + 2 * step
    beside = (distance > margin) & (distance <= margin + max(BESIDE, 3 * step))
    if not len(near) or near[0] == 0 or near[-1] + 1 == len(frequencies) or not beside.any():
        return centre, 0.0
    floor = np.median(power[beside], 0)
    relative, around = np.zeros(len(power)), slice(near[0] - 1, near[-1] + 2)
    relative[around] = np.quantile(power[around] / np.where(floor > 0, floor, np.inf), 0.75, axis=1)
    top = near[relative[near].argmax()]
    return _between_bins(frequencies, relative, top), float(relative[top])


def _between_bins(frequencies: np.ndarray, power: np.ndarray, top: int) -> float:
    """Under a Hann taper, the three amplitudes around a line's top bin place it exactly."""
    below, at, above = np.sqrt(power[top - 1 : top + 2])
    shift = 2 * (above - below) / max(below + 2 * at + above, 1e-30)
    return float(frequencies[top] + shift * frequencies[1])
