"""Finding the mains in a signal, and the notches that take it out."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from flextorch.errors import InputError
from flextorch.features.cleaning import RecursiveFilter

USUAL_MAINS = (50.0, 60.0)
# In hertz: how far a grid may be from its usual frequency, and how wide a notch is.
LEEWAY, NOTCH_WIDTH = 1.0, 2.0
# Harmonics are looked for up to this one. The first few are taken out even where they do not show.
HARMONICS, SURE_HARMONICS = 8, 4
# A line has this many times the power of the spectrum beside it, on a quarter of the channels.
PROMINENCE = 4.0
SEGMENT, MOST_SEGMENTS, FEWEST_SEGMENTS = 2.0, 60, 8


def spectrum(stretches: Sequence[Tensor], sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the (frequencies, channels) power density: the median over segments."""
    longest = max(map(len, stretches))
    length = max(2, min(round(SEGMENT * sfreq), longest * 2 // FEWEST_SEGMENTS))
    segments = [s for x in stretches if len(x) >= length for s in x.unfold(0, length, length // 2)]
    chosen = torch.stack(segments[:: -(-len(segments) // MOST_SEGMENTS)]).cpu()
    taper = torch.hann_window(length, device="cpu")
    fourier = torch.fft.rfft((chosen - chosen.mean(-1, keepdim=True)) * taper).numpy()
    power = np.median(np.abs(fourier).astype(float) ** 2, 0) / np.log(2)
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
        shown = {k: peak for k, peak in peaks.items() if peak[1] > PROMINENCE}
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


def notches(
    lines: Sequence[float], sfreq: float, unlikely: Sequence[float] = ()
) -> list[RecursiveFilter]:
    """One filter for all the lines below the Nyquist frequency, or none if there are none.

    The notches of `unlikely` lines are half as wide, and so take less of the signal.
    """
    from scipy.signal import iirnotch

    widths = [(f, NOTCH_WIDTH) for f in lines] + [(f, NOTCH_WIDTH / 2) for f in unlikely]
    sos = [
        np.concatenate(iirnotch(f, f / width, sfreq)) for f, width in widths if f < sfreq / 2 - 1
    ]
    return [RecursiveFilter(np.stack(sos).tolist())] if sos else []


def _peak(
    frequencies: np.ndarray, power: np.ndarray, centre: float, leeway: float
) -> tuple[float, float]:
    """The frequency and the prominence of the highest point within `leeway` of `centre`."""
    step, distance = frequencies[1], np.abs(frequencies - centre)
    near = np.flatnonzero(distance <= max(leeway, step / 2))
    margin = leeway + 2 * step
    beside = (distance > margin) & (distance <= margin + max(5.0, 3 * step))
    if not len(near) or near[0] == 0 or near[-1] + 1 == len(frequencies) or not beside.any():
        return centre, 0.0
    floor = np.median(power[beside], 0)
    relative = np.quantile(power / np.where(floor > 0, floor, np.inf), 0.75, axis=1)
    top = near[relative[near].argmax()]
    # Under a Hann taper, these three amplitudes place a line between the bins.
    below, at, above = np.sqrt(relative[top - 1 : top + 2])
    shift = 2 * (above - below) / max(below + 2 * at + above, 1e-30)
    return float(frequencies[top] + shift * step), float(relative[top])
