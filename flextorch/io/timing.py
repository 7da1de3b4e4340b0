"""From a stated rate, an option or a column of time stamps to evenly spaced rows."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.bursts import find_bursts
from flextorch.io.checks import check_size
from flextorch.io.contents import EvenTimes, Series
from flextorch.io.jumps import find_jumps, is_irregular, straightened
from flextorch.numerics.pieces import Unread

# Rows that are missing for up to this many seconds become NaN, and a longer pause is a break. More
# would keep a recording in one piece, at the cost of holding stale values for longer.
MAX_SKIP = 1.0
# The share by which the rate of the time stamps may differ from the stated one: far more than two
# clocks drift, and less than 500 Hz differs from 512 Hz.
RATE_TOLERANCE = 0.01
# Without a stated rate, stamps that jump back more often than this are taken for rows out of order,
# and not for a clock that was set.
MAX_BACK_JUMPS = 10


class Jump(NamedTuple):
    """The last stamp before a jump in the time stamps, and its size. Both are in seconds."""

    stamp: float
    size: float


class RisingStamps(NamedTuple):
    """Time stamps with their backward jumps taken out, in the file's own unit.

    Attributes:
        skips: For each step between two stamps, whether samples are missing in it.
        skip_sizes: The length of each of those steps.
        back_jumps: (row, size) of each jump that was taken out.
    """

    times: np.ndarray
    skips: np.ndarray
    skip_sizes: np.ndarray
    back_jumps: list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Clock:
    """A stream's rate and, if it has time stamps, where each falls among evenly spaced rows.

    Attributes:
        stamps: In seconds, one for each stored row. They run on as if they never jumped back. Of
            `EvenTimes` it has only the first and the last.
        rows: The evenly spaced row of each stamp.
        gaps: The indices of the stamps after which samples are missing.
        pauses: Those of the gaps that are breaks, and so take up no rows.
        even: Whether the stamps fit one sampling rate.
        back_jumps: Where the stored stamps jumped back.
    """

    sfreq: float
    stamps: np.ndarray | None = None
    rows: np.ndarray | None = None
    pauses: tuple[int, ...] = ()
    even: bool = True
    gaps: tuple[int, ...] = ()
    back_jumps: tuple[Jump, ...] = ()

    @property
    def gap_sizes(self) -> list[Jump]:
        """The time that is missing at each gap."""
        if (stamps := self.stamps) is None:
            return []
        return [Jump(stamps[i], stamps[i + 1] - stamps[i] - 1 / self.sfreq) for i in self.gaps]

    @property
    def breaks(self) -> list[float]:
        return (
            [] if self.rows is None else [int(self.rows[i + 1]) / self.sfreq for i in self.pauses]
        )

    def places(self, stored: np.ndarray) -> np.ndarray:
        """The evenly spaced row of each of these stored rows."""
        return stored if self.rows is None or len(self.rows) == 2 else self.rows[stored]

    def with_gap_rows(self, values: Any) -> Any:
        """The values with a row of NaN for each one that the time stamps skip."""
        if (rows := self.rows) is None or rows[-1] + 1 == len(values):
            return values

        def read(start: int, stop: int) -> np.ndarray:
            spread = np.full((stop - start, *values.shape[1:]), np.nan, np.float32)
            stored = slice(*np.searchsorted(rows, [start, stop]).tolist())
            spread[rows[stored] - start] = values[stored]
            return spread

        shape = int(rows[-1]) + 1, *values.shape[1:]
        return Unread(shape, read) if isinstance(values, Unread) else read(0, shape[0])

    def elapsed(self, stamps: np.ndarray) -> np.ndarray:
        """Other stamps of the same clock, as seconds from this stream's first row."""
        if self.stamps is None or self.rows is None:
            return stamps
        outside = stamps - np.clip(stamps, self.stamps[0], self.stamps[-1])
        return np.asarray(np.interp(stamps, self.stamps, self.rows / self.sfreq) + outside)

    def stamps_at(self, seconds: np.ndarray) -> np.ndarray:
        """The inverse of `elapsed`, which gives no stamp within a pause."""
        assert self.stamps is not None
        assert self.rows is not None
        times = self.rows / self.sfreq
        last = np.maximum(np.searchsorted(times, seconds + 1e-7, "right") - 1, 0)
        return np.asarray(self.stamps[last] + seconds - times[last])


def clock_of(
    stream: Series, given: float | None, option: str, source: str, fallback: float | None = None
) -> Clock:
    """A stream's clock, from its time stamps, its stated rate or the user's.

    Args:
        given, option: The rate that the user gave, and the name of that option.
        fallback: The rate if nothing else says one.
    """
    if stream.sfreq is not None and not 0 < stream.sfreq < math.inf:
        raise InputError(f"{source}: '{option}' must be a positive rate, not {stream.sfreq:g}.")
    if stream.sfreq and given and not math.isclose(stream.sfreq, given, rel_tol=1e-4):
        raise _conflict(source, f"states a sampling rate of {stream.sfreq:g} Hz", option, given)
    rate = stream.sfreq or given
    if stream.places is not None:
        check_size(source, "the span of its counter", [stream.places[-1], len(stream.channels)])
    if isinstance(times := stream.times, EvenTimes) and stream.length > 2:
        last = stream.length - 1
        rate, _ = _rate_and_unit(stream, 1 / times.rate, 1 / last, rate, option, source)
        return Clock(rate, times[[0, -1]], np.array([0, last]))
    if stream.times is not None and stream.length > 2:
        late = None if stream.sfreq else _clock_from_arrivals(stream, rate, option, source)
        return late or _clock_from_stamps(stream, rate, option, source)
    if rate := rate or fallback or stream.default_sfreq:
        return Clock(rate, rows=stream.places)
    raise _unknown(source, "does not state its sampling rate", option)


def _clock_from_arrivals(
    stream: Series, rate: float | None, option: str, source: str
) -> Clock | None:
    """For stamps that were set as the samples arrived. None if they are to be taken as they are.

    Such samples lie on one line, at the places that a counter or else the bursts give them.
    """
    times, places = np.asarray(stream.times, float), stream.places
    fresh: slice | np.ndarray = slice(None)
    if not (np.abs(times) < 1e30).all() or times[-1] <= times[0]:
        return None
    if places is None and (bursts := find_bursts(times)):
        places, fresh = bursts.places, bursts.ends
    if places is None:
        return None
    step = float(np.polyfit(places[fresh], times[fresh] - times[0], 1)[0])
    lateness = times - places * step
    unit = stream.time_unit or _guess_time_unit(step, rate, option, source)
    # Stamps that are later than this belong to trials with pauses between them.
    if not step / 2 < (doubt := float(np.ptp(lateness))) < MAX_SKIP / unit:
        return None
    line = replace(stream, times=(lateness.min() + places * step) * unit, time_unit=1.0)
    clock = _clock_from_stamps(line, rate, option, source)
    whole = round(clock.sfreq)
    if rate is None and abs(whole / clock.sfreq - 1) <= doubt / (times[-1] - times[0]):
        return replace(clock, sfreq=float(whole))
    return clock


def _clock_from_stamps(stream: Series, rate: float | None, option: str, source: str) -> Clock:
    """Measure the rate, check it against the stated one, and give each stamp its row."""
    times = np.asarray(stream.times, float)
    if len(unknown := np.flatnonzero(~np.isfinite(times))):
        raise InputError(
            f"{source}: data row {unknown[0] + 1} has no time stamp. Fill it in, or leave the time "
            f"column out with exclude=[NAME] and give {option}."
        )
    times, skips, sizes, falls = _rising_stamps(stream, times, option, source)
    steps = np.diff(times)
    typical = float(np.median(steps[steps > 0]))
    if not steps[~skips].any():
        raise _unknown(source, "has too few time stamps to give a sampling rate", option)
    step = float(steps[~skips].mean())
    precision = typical / float(steps[~skips].sum())
    rate, unit = _rate_and_unit(stream, step, precision, rate, option, source)

    pauses = skips & (bool(stream.pauses) | (steps * unit > MAX_SKIP + step * unit))
    advance = np.ones(len(steps))
    advance[skips] = np.maximum(1, np.round(sizes / step))
    advance[pauses] = 1
    check_size(source, "the span of its time stamps", [advance.sum(), len(stream.channels)])
    rows = np.concatenate([[0], np.cumsum(advance)]).astype(np.int64)
    worst_offset = np.abs(np.cumsum(np.where(pauses, 0, steps - advance * step))).max() * unit
    even = bool(stream.sfreq or worst_offset <= max(0.1, 2 * typical * unit))
    for row, size in falls:
        warn(
            f"{source}: the time stamps of {stream.name or 'its rows'} jump back {size * unit:.4g} "
            f"s at {rows[row + 1] / rate:.3f} s. Its samples are taken to run on without a loss."
        )
    back_jumps = tuple(Jump(times[row] * unit, size * unit) for row, size in falls)
    breaks, gaps = (tuple(np.flatnonzero(mask).tolist()) for mask in (pauses, skips))
    if gaps and not stream.sfreq and is_irregular(steps, typical):
        gaps = breaks
    return Clock(
        rate, times * unit, rows, pauses=breaks, even=even, gaps=gaps, back_jumps=back_jumps
    )


def _rate_and_unit(
    stream: Series, step: float, precision: float, rate: float | None, option: str, source: str
) -> tuple[float, float]:
    """In hertz and in seconds, for stamps with this mean step, which is known to that share."""
    unit = stream.time_unit or _guess_time_unit(step, rate, option, source)
    measured = 1 / (step * unit)
    if not 1e-3 < measured < 1e7:
        raise _unknown(source, f"has time stamps that give a sampling rate of {measured:g}", option)
    if rate is None:
        whole = round(measured)
        near = abs(measured - whole) <= measured * precision / 2
        rate = float(whole if near and whole else f"{measured:.7g}")
    elif abs(measured / rate - 1) > max(RATE_TOLERANCE, precision):
        finding = f"has time stamps at a sampling rate of {measured:.4g} Hz"
        if not stream.sfreq:
            raise _conflict(source, finding, option, rate)
        warn(f"{source} {finding}. It is read at the {rate:g} Hz that it states.")
    return rate, unit


def _rising_stamps(stream: Series, times: np.ndarray, option: str, source: str) -> RisingStamps:
    """Find the jumps, take the backward ones out, and refuse rows that are out of order."""

    def disorder(row: int) -> InputError:
        return InputError(
            f"{source}: its time stamps stop rising at data row {row + 2}. Sort the rows, save "
            "each recording in a file of its own, or leave the time column out with "
            f"exclude=[NAME] and give {option}."
        )

    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(times)
    if (wild := ~(np.abs(steps) < 1e30)).any() or not (steps > 0).any():
        raise disorder(int(wild.argmax()))
    typical = float(np.median(steps[steps > 0]))
    jumps = np.array(stream.pauses) if stream.pauses else find_jumps(times, typical, stream.sfreq)
    back, forward = jumps[steps[jumps] < 0], jumps[steps[jumps] >= 0]
    if not stream.sfreq:
        # A clock that falls to its start, or before it, begins another recording.
        sound = back[times[back + 1] > times[0]] if len(back) <= MAX_BACK_JUMPS else []
        if len(wrong := np.setdiff1d(np.flatnonzero(steps < 0), sound)):
            raise disorder(int(wrong[0]))
    lines = straightened(times, jumps) if stream.jittery or len(jumps) else times
    times, falls = lines if stream.jittery else times, []
    if len(back):
        shifts = np.zeros(len(times))
        shifts[back + 1] = np.median(np.diff(lines)) - (times[back + 1] - times[back])
        times, falls = times + shifts.cumsum(), [(row, shifts[row + 1]) for row in back.tolist()]
    if stream.sfreq:
        times = np.maximum.accumulate(times)
    if not times[-1] > times[0]:
        raise disorder(0)
    skips = np.zeros(len(steps), bool)
    skips[forward] = True
    return RisingStamps(times, skips, lines[forward + 1] - lines[forward], falls)


def _guess_time_unit(step: float, rate: float | None, option: str, source: str) -> float:
    """Seconds in one unit of a time column that does not state its unit.

    With a known rate, it is the unit that fits that rate best. Without one, steps of up to 0.2 are
    seconds and steps of 1.5 to 250 are milliseconds. A step of about 1 may only count the rows.
    """
    if rate is not None:
        units = (1.0, 1e-3, 1e-6, 1e-9, *([1 / rate] if math.isclose(step, 1) else []))
        return min(units, key=lambda unit: abs(math.log(step * rate) + math.log(unit)))
    if step <= 0.2 + 1e-9:
        return 1.0
    if 1.5 < step <= 250:
        warn(
            f"{source}: its time column has steps of {step:g} and no unit. They are taken as "
            f"milliseconds, which gives {1000 / step:g} Hz; giving {option} settles it."
        )
        return 1e-3
    finding = f"has time steps of {step:g} in no stated unit, so its sampling rate is unknown"
    raise _unknown(source, finding, option)


def _unknown(source: str, finding: str, option: str) -> InputError:
    return InputError(
        f"{source} {finding}. Give it in hertz, as in {option}=1000 (data.{option} when training)."
    )


def _conflict(source: str, finding: str, option: str, given: float) -> InputError:
    return InputError(
        f"{source} {finding}, but it is to be read with {option}={given:g}. Use a file at that "
        f"rate, or set {option}=null."
    )
