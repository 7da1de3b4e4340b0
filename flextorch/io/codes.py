"""Values in a target that are no measurement: a task's codes, and the one for a hidden marker."""

from functools import partial

import numpy as np

from flextorch.errors import ControlWarning, warn
from flextorch.io.angles import MAX_LEVELS
from flextorch.io.checks import listing
from flextorch.numerics.pieces import Rows, columns, extreme_levels, mapped

# A task has no more codes than this, and holds each for at least this many seconds.
MAX_CODES, SHORTEST_CODE = 64, 0.2
# A value stands for "hidden" if it lies outside all others by this share of their range, and by
# this many of their large steps, so that no movement leads there.
FAR_SHARE, FAR_STEPS = 0.25, 3.0


def check_codes(targets: Rows, rate: float, names: list[str], source: str) -> None:
    """Warn of each target that holds whole numbers, and steps between them in no order."""
    for i, (name, levels) in enumerate(zip(names, extreme_levels(targets, MAX_CODES), strict=True)):
        # −1, 0 and 1 are directions.
        whole = (levels == levels.round()).all() and (levels > 0).sum() > 1
        if whole and 2 < len(levels) <= MAX_CODES and _skips(columns(targets, i), levels, rate):
            warn(
                f"{source}: the target {name} holds the codes {listing([f'{c:g}' for c in levels])}"
                ", which would be decoded as a quantity. If each stands for a movement, train on "
                "them as cues: leave them out of data.targets, and give data.cues=true.",
                ControlWarning,
            )


def _skips(column: np.ndarray, levels: np.ndarray, rate: float) -> bool:
    """A quantity passes through the levels between two others, and a code does not."""
    values = column[np.isfinite(column)]
    starts = np.flatnonzero(np.diff(values)) + 1
    if np.median(np.diff(starts)) < SHORTEST_CODE * rate:
        return False
    ranks = levels.searchsorted(values[np.r_[0, starts]])
    return bool((np.abs(np.diff(ranks)) > 1).mean() >= 0.2)


def mask_hidden(targets: Rows, rate: float, names: list[str], source: str) -> Rows:
    """With NaN for a value that recurs far outside a target's others, as 0 or −9999 may."""
    for i, (name, levels) in enumerate(zip(names, extreme_levels(targets, MAX_CODES), strict=True)):
        while found := _hidden_code(targets, i, levels):
            code, count = found
            targets, levels = mapped(targets, partial(_without, i, code)), levels[levels != code]
            warn(
                f"{source}: the target {name} reads {code:g} for {count / rate:.3g} s in "
                "all, far outside its other values, as a hidden marker does: masked."
            )
    return targets


def _hidden_code(targets: Rows, column: int, levels: np.ndarray) -> tuple[float, int] | None:
    """The value, and the rows that have it. A cue has a level for each visit, and so has none."""
    for code in levels[[0, -1]] if len(levels) > MAX_LEVELS + 1 else ():
        others = levels[levels != code]
        if (gap := np.abs(others - code).min()) <= FAR_SHARE * np.ptp(others):
            continue
        values = columns(targets, column)
        values = values[np.isfinite(values)]
        hidden = values == code
        rest, visits = values[~hidden], np.count_nonzero(hidden[1:] & ~hidden[:-1])
        steps = np.abs(np.diff(rest))
        steps = steps[steps > 0]
        # Where a target is most of the time is its rest.
        recurs = 1 < hidden.sum() < len(rest) and len(steps) > 2 * visits
        if recurs and gap > FAR_STEPS * np.quantile(steps, 0.9):
            return float(code), int(hidden.sum())
    return None


def _without(column: int, code: float, targets: np.ndarray) -> np.ndarray:
    targets = targets.copy()
    targets[targets[:, column] == code, column] = np.nan
    return targets
