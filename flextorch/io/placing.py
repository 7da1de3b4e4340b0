"""Putting targets that have a clock of their own on the signal's timeline."""

import math
from dataclasses import replace

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_size
from flextorch.io.timing import Clock
from flextorch.numerics.pieces import Rows, joined
from flextorch.recording import DURATION_TOLERANCE

# A file of targets whose stamps begin within this many seconds of 0 counts from the signal's start.
# Larger stamps are taken for those of a device's own clock.
NEAR_ZERO = 60.0
# A forward jump of this many seconds or more may be the clock being set, and not lost samples.
MIN_CLOCK_JUMP = 0.5


def on_signal_timeline(
    values: Rows, own: Clock, signal: Clock, duration: float, source: str, own_file: bool
) -> tuple[Rows, float]:
    """Resample stamped targets evenly. Also gives their start, in seconds after the signal's.

    A row is NaN where no stamp lies near it, and after a jump that leaves the alignment in doubt.

    Args:
        own, signal: The clocks of the targets and of the signal.
        duration: Of the signal, in seconds.
        own_file: Whether the targets come from a file of their own.
    """
    if own.stamps is None:
        return own.with_gap_rows(values), 0.0
    stamps = own.stamps
    if signal.stamps is None:
        origin = _origin(stamps, duration, source)
        signal = replace(signal, stamps=np.array([origin]), rows=np.zeros(1))
        assert signal.stamps is not None
    elif stamps[0] > signal.stamps[-1] > signal.stamps[0] or stamps[-1] < signal.stamps[0]:
        if abs(stamps[0]) > NEAR_ZERO or not own_file or stamps[-1] >= signal.stamps[0]:
            raise InputError(
                f"{source}: the targets' time stamps do not overlap the signal's. If the two began "
                "together, leave the time columns out with exclude=[NAME], and give the rates."
            )
        warn(f"{source}: its times are taken to count from the signal's first sample.")
        stamps = stamps + signal.stamps[0]
        own = replace(own, stamps=stamps)
    if len(stamps) < len(values):
        first, last = signal.elapsed(stamps)
        if len(signal.stamps) <= 2 and abs((last - first) * own.sfreq + 1 - len(values)) < 0.5:
            return values, float(first)  # Both clocks are even, and keep in step.
        stamps = np.linspace(stamps[0], stamps[-1], len(values))
    values, times = np.asarray(values), signal.elapsed(stamps)
    check_size(source, "the targets", [(times[-1] - times[0]) * own.sfreq, values.shape[1]])
    grid = times[0] + np.arange(round((times[-1] - times[0]) * own.sfreq) + 1) / own.sfreq
    if signal.pauses:
        # A pause is no whole number of target rows, so the later rows fall between samples.
        moments = signal.stamps_at(grid)
        even = _interpolated(values, stamps, moments)
    else:
        moments, stamps = grid, times
        even = values[_nearest(times, grid)]
    distance = np.abs(stamps[_nearest(stamps, moments)] - moments) * own.sfreq
    lost = np.isin(np.searchsorted(stamps, moments) - 1, own.gaps)
    # In target rows: how far the nearest stamp may be. Within a known gap it must be close.
    even[distance > np.where(lost, 0.01 if signal.pauses else 0.5, 2)] = np.nan
    if (jump := _ambiguous_jump(own, signal)) is not None:
        since = float(signal.elapsed(np.array(jump)))
        even[grid > since] = np.nan
        warn(
            f"{source}: after the jump in the time stamps at {since:.3f} s, nothing shows how the "
            "targets line up with the signal. They are masked from there on."
        )
    return even, float(times[0])


def cut_or_padded(values: Rows, rate: float, seconds: float, source: str) -> Rows:
    """The targets cut, or filled with NaN, to last as long as the signal does from their start."""
    count = max(1, round(seconds * rate))
    check_size(source, "the targets", [count, values.shape[1]])
    if (extra := (len(values) - count) / rate) > DURATION_TOLERANCE:
        warn(f"{source}: the targets run {extra:.3g} s longer than the signal, and are cut there.")
    return joined([values[:count], _unknown(values, max(0, count - len(values)))])


def delayed(
    values: Rows, rate: float, start: float, seconds: float, source: str
) -> tuple[Rows, float]:
    """The targets that many `seconds` later, and their new start. They keep their count of rows."""
    rows = round(seconds * rate)
    if abs(rows) >= len(values):
        raise InputError(f"{source}: target_delay={seconds:g} s is longer than the targets last.")
    blank = _unknown(values, abs(rows))
    moved = joined([blank, values[: len(values) - rows]] if rows >= 0 else [values[-rows:], blank])
    return moved, start + seconds - rows / rate


def _unknown(like: Rows, count: int) -> np.ndarray:
    return np.broadcast_to(np.float32(np.nan), (count, *like.shape[1:]))


def anchored_clocks(own: Clock, signal: Clock, duration: float, source: str) -> tuple[Clock, Clock]:
    """Both clocks on one origin, for targets whose times count from the signal's first sample."""
    assert own.stamps is not None
    if signal.stamps is None:
        signal = replace(signal, stamps=np.zeros(1), rows=np.zeros(1))
    assert signal.stamps is not None
    first, last = signal.elapsed(own.stamps[[0, -1]] + signal.stamps[0])
    if first >= duration or last <= 0:
        raise InputError(
            f"{source}: by their StartTime, the targets run from {first:.6g} to {last:.6g} s, "
            f"outside the signal's {duration:.6g} s. Correct it, or leave them out with exclude."
        )
    return replace(own, stamps=own.stamps + signal.stamps[0]), signal


def _origin(stamps: np.ndarray, duration: float, source: str) -> float:
    """For a signal without stamps: the time of its first sample on the targets' clock."""
    first, last = float(stamps[0]), float(stamps[-1])
    as_long = abs(last - first - duration) <= DURATION_TOLERANCE
    if first < duration and last > 0 and not (abs(first) > NEAR_ZERO and as_long):
        return 0.0
    if not as_long or first < duration:
        warn(
            f"{source}: the targets' times begin at {first:.12g} s, on a clock that the signal "
            "lacks, so the two are taken to start together. If they do not, count the times from "
            "the signal's first sample."
        )
    return first


def _nearest(times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, moments)


def _interpolated(values: np.ndarray, times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    position = np.interp(moments, times, np.arange(len(times))).round(4)
    before, after = values[np.floor(position).astype(int)], values[np.ceil(position).astype(int)]
    with np.errstate(invalid="ignore"):
        return np.asarray(before + (position % 1)[:, None] * (after - before), np.float32)


def _ambiguous_jump(own: Clock, signal: Clock) -> float | None:
    """The stamp of a jump after which the two streams may no longer line up, if there is one.

    A jump may be lost samples or a clock that was set, and only where the streams end can tell. It
    is ambiguous if the way that it was read leaves one stream ending well after the other.
    """
    assert own.stamps is not None
    assert signal.stamps is not None
    if len(signal.stamps) < 2:
        return None
    overhang = own.stamps[-1] - signal.stamps[-1]
    net_back_jump = sum(size for _, size in own.back_jumps) - sum(
        size for _, size in signal.back_jumps
    )
    if abs(net_back_jump) > 2 / own.sfreq and abs(overhang) > max(
        abs(net_back_jump) / 2, DURATION_TOLERANCE
    ):
        return min(stamp for stamp, _ in (*own.back_jumps, *signal.back_jumps))
    slack = 1.5 / min(own.sfreq, signal.sfreq)
    if abs(own.stamps[0] - signal.stamps[0]) > slack or abs(overhang) < MIN_CLOCK_JUMP:
        return None
    # Of two streams that start together, one ends later by just the leap that it alone makes.
    later, other = (own, signal) if overhang > 0 else (signal, own)
    for stamp, size in later.gap_sizes:
        shared = any(abs(stamp - start) < MIN_CLOCK_JUMP for start, _ in other.gap_sizes)
        if math.isclose(size, abs(overhang), abs_tol=slack) and not shared:
            return stamp
    return None
