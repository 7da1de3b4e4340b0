"""Holding a new recording against that of training: its names, its unit, and whether it is new."""

import hashlib
import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.numerics.pieces import mapped
from flextorch.recording import Recording, find_names, unnamed

# Rates that differ by less than this share are one rate, written down twice.
RATE_TOLERANCE = 1e-4
# An amplitude this many times off that of training means another unit, and not another day.
AMPLITUDE_RATIO = 30.0
# An amplitude is the median of at most this many steps.
MOST_STEPS = 2**20


def match(
    wanted: list[str], available: list[str], what: str, source: str, unused: Sequence[int] = ()
) -> list[int]:
    """Where each wanted name is. Where either side has only default names, order decides."""
    found = find_names(wanted, available)
    missing = [name for i, name in enumerate(wanted) if found[i] is None and i not in unused]
    # Default names say nothing of a channel but its place, so they match only if all of them do.
    if None in found and len(wanted) == len(available) and (unnamed(wanted) or unnamed(available)):
        return list(range(len(wanted)))
    if not missing and (None not in found or not unnamed(wanted) or set(available) < set(wanted)):
        return [index or 0 for index in found]
    missing = missing or [name for name, index in zip(wanted, found, strict=True) if index is None]
    listed = ", ".join(missing[:8]) + (f" and {len(missing) - 8} more" if len(missing) > 8 else "")
    advice = " One that it lists as no input is read if channels=[...] names it."
    raise InputError(
        f"{source} is missing {what} that the decoder was trained on: {listed}. It has "
        f"{len(available)} where training had {len(wanted)}; `flextorch info` lists them."
        + (advice if what == "channels" else "")
    )


def amplitude(rows: np.ndarray) -> float:
    """The usual size of a step from one row to the next, which no offset or spike changes."""
    first = np.asarray(rows[:10_000])
    stride = 1 + first.size // MOST_STEPS
    with np.errstate(invalid="ignore"):
        steps = np.abs(first[1::stride] - first[:-1:stride])
    steps = steps[np.isfinite(steps) & (steps > 0)]
    return float(np.median(steps)) if steps.size else 0.0


def unit_mismatch(rows: np.ndarray, usual: float | None) -> float | None:
    """How many times larger these rows are than the `usual` amplitude, if implausibly so."""
    now = amplitude(rows)
    if usual and now and not 1 / AMPLITUDE_RATIO < now / usual < AMPLITUDE_RATIO:
        return now / usual
    return None


def in_usual_unit(rows: np.ndarray, usual: float | None, source: str, signal: bool) -> np.ndarray:
    """Volts, millivolts and microvolts lie so far apart that the amplitude tells them apart."""
    if (ratio := unit_mismatch(rows, usual)) is None:
        return rows
    found = f"The values of {source} are {ratio:.3g} times as large as those of training"
    factor = 1000.0 ** -round(math.log(ratio, 1000))
    if not (signal and 1 / 4 < ratio * factor < 4):
        warn(f"{found}. If their unit is another, convert them.")
        return rows
    warn(f"{found}, so they are taken to be in another unit and multiplied by {factor:g}.")
    return cast(np.ndarray, mapped(rows, lambda piece: piece * np.float32(factor)))


def fingerprint(recording: Recording) -> str:
    """A hash of how it begins, which is the same in any unit and any order of channels."""
    rows = np.asarray(recording.data[:5000]).reshape(-1, math.prod(recording.data.shape[1:]))
    rising = (rows[1:] > rows[:-1]).sum(1)
    return hashlib.sha256(rising.astype("<i8").tobytes()).hexdigest()[:16]
