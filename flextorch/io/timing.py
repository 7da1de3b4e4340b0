"""From a stated rate, an option or a column of time stamps to evenly spaced rows."""

import math
from dataclasses import dataclass

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_size
from flextorch.io.contents import Series

# Rows that are missing for up to this many seconds become NaN. A longer pause is a break.
MAX_SKIP = 1.0
# How far the rate of time stamps may lie from the rate that they are meant to have.
DRIFT = 0.01


@dataclass(frozen=True, eq=False)
class Clock:
    """A stream's rate and, if it has time stamps (in seconds), the row that each one falls on."""

    sfreq: float
    stamps: np.ndarray | None = None
    rows: np.ndarray | None = None
    pauses: tuple[int, ...] = ()
    even: bool = True

    @property
    def breaks(self) -> list[float]:
        return [] if self.rows is None else [self.rows[i + 1] / self.sfreq for i in self.pauses]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The values with a row of NaN for each one that the time stamps skip."""
        if self.rows is None or self.rows[-1] + 1 == len(values):
            return values
        spread = np.full((self.rows[-1] + 1, *values.shape[1:]), np.nan, np.float32)
        spread[self.rows] = values
        return spread

    def elapsed(self, stamps: np.ndarray) -> np.ndarray:
        """Other stamps of the same clock, as seconds from this stream's first row."""
        if self.stamps is None or self.rows is None:
            return stamps
        outside = stamps - np.clip(stamps, self.stamps[0], self.stamps[-1])
        return np.asarray(np.interp(stamps, self.stamps, self.rows / self.sfreq) + outside)


def clock_of(
    stream: Series, given: float | None, option: str, source: str, fallback: float | None = None
) -> Clock:
    if stream.sfreq is not None and not 0 < stream.sfreq < math.inf:
        raise InputError(f"{source}: '{option}' must be a positive rate, not {stream.sfreq:g}.")
    if stream.sfreq and given and not math.isclose(stream.sfreq, given, rel_tol=1e-4):
        raise _conflict(source, f"states a sampling rate of {stream.sfreq:g} Hz", option, given)
    rate = stream.sfreq or given
    if stream.times is not None and stream.length > 2:
        return _stamped(stream, rate, option, source)
    if rate := rate or fallback or stream.usual_sfreq:
        return Clock(rate)
    raise _unknown(source, "does not state its sampling rate", option)


def resampled(values: np.ndarray, times: np.ndarray, sfreq: float) -> np.ndarray:
    """Rows at `sfreq` from times[0] on: the nearest one, or NaN where none is near."""
    grid = times[0] + np.arange(round((times[-1] - times[0]) * sfreq) + 1) / sfreq
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, grid)
    values = values[nearest]
    values[np.abs(times[nearest] - grid) > 2 / sfreq] = np.nan
    return values


def _stamped(stream: Series, rate: float | None, option: str, source: str) -> Clock:
    times = np.asarray(stream.times, float)
    if len(unknown := np.flatnonzero(~np.isfinite(times))):
        raise InputError(
            f"{source}: data row {unknown[0] + 1} has no time stamp. Fill it in, or leave the time "
            f"column out with exclude=[NAME] and give {option}."
        )
    if stream.sfreq:
        times = np.maximum.accumulate(times)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(times)
    wrong = np.flatnonzero(~((steps >= 0) & (steps < 1e30)))
    if len(wrong) or not steps.any():
        raise InputError(
            f"{source}: its time stamps stop rising at data row {wrong[0] + 2 if len(wrong) else 2}"
            ". Sort the rows, save each recording in a file of its own, or leave the time column "
            f"out with exclude=[NAME] and give {option}."
        )
    typical, span = float(np.median(steps[steps > 0])), float(steps.sum())
    skips = steps > 1.5 * typical
    # Long steps that are common, or that short ones make up for, are jitter or rounding.
    if skips.mean() > 0.05 or abs(span - len(steps) * typical) < typical / 2:
        skips = steps > 10 * typical
    step = float(steps[~skips].mean())
    precision = typical / float(steps[~skips].sum())
    tick = stream.tick or _tick(step, rate, option, source)
    measured = 1 / (step * tick)
    if not 1e-3 < measured < 1e7:
        raise _unknown(source, f"has time stamps that give a sampling rate of {measured:g}", option)
    if rate is None:
        whole = round(measured)
        near = abs(measured - whole) <= measured * precision / 2
        rate = float(whole if near and whole else f"{measured:.7g}")
    elif abs(measured / rate - 1) > max(DRIFT, precision):
        finding = f"has time stamps at a sampling rate of {measured:.4g} Hz"
        if not stream.sfreq:
            raise _conflict(source, finding, option, rate)
        warn(f"{source} {finding}. It is read at the {rate:g} Hz that it states.")

    pauses = skips & (steps * tick > MAX_SKIP + step * tick)
    advance = np.where(skips & ~pauses, np.round(steps / step), 1)
    check_size(source, "the span of its time stamps", [advance.sum(), len(stream.channels)])
    rows = np.concatenate([[0], np.cumsum(advance)]).astype(np.int64)
    wander = np.abs(np.cumsum(np.where(pauses, 0, steps - advance * step))).max() * tick
    even = bool(stream.sfreq or wander <= max(0.1, 2 * typical * tick))
    return Clock(rate, times * tick, rows, tuple(np.flatnonzero(pauses).tolist()), even)


def _tick(step: float, rate: float | None, option: str, source: str) -> float:
    """Seconds in one unit of a time column that does not state its unit."""
    if rate is not None:
        ticks = (1.0, 1e-3, 1e-6, 1e-9, *([1 / rate] if math.isclose(step, 1) else []))
        return min(ticks, key=lambda tick: abs(math.log(step * rate) + math.log(tick)))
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
