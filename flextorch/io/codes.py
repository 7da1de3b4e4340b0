"""Values in a target that are no measurement: a task's codes, and the one for a hidden marker."""

import numpy as np

from flextorch.errors import ControlWarning, warn
from flextorch.io.angles import MAX_LEVELS
from flextorch.io.checks import listing

# A task has no more codes than this, and holds each for at least this many seconds.
MAX_CODES, SHORTEST_CODE = 64, 0.2
# A value stands for "hidden" if it lies outside all others by this share of their range, and by
# this many of their large steps, so that no movement leads there.
FAR_SHARE, FAR_STEPS = 0.25, 3.0


def check_codes(targets: np.ndarray, rate: float, names: list[str], source: str) -> None:
    """Warn of each target that holds whole numbers, and steps between them in no order."""
    for name, column in zip(names, targets.T, strict=True):
        values = column[np.isfinite(column)]
        starts = np.flatnonzero(np.diff(values)) + 1
        if len(starts) < 2 or np.median(np.diff(starts)) < SHORTEST_CODE * rate:
            continue
        levels, ranks = np.unique(values[np.r_[0, starts]], return_inverse=True)
        # A quantity passes through the levels between two others. −1, 0 and 1 are directions.
        skips = (np.abs(np.diff(ranks)) > 1).mean() >= 0.2
        whole = (levels == levels.round()).all() and (levels > 0).sum() > 1
        if skips and whole and 2 < len(levels) <= MAX_CODES:
            warn(
                f"{source}: the target {name} holds the codes {listing([f'{c:g}' for c in levels])}"
                ", which would be decoded as a quantity. If each stands for a movement, train on "
                "them as cues: leave them out of data.targets, and give data.cues=true.",
                ControlWarning,
            )


def mask_hidden(targets: np.ndarray, rate: float, names: list[str], source: str) -> np.ndarray:
    """With NaN for a value that recurs far outside a target's others, as 0 or −9999 may."""
    masked = targets
    for i, name in enumerate(names):
        while (code := _hidden_code(masked[:, i])) is not None:
            masked = targets.copy() if masked is targets else masked
            hidden = masked[:, i] == code
            masked[hidden, i] = np.nan
            warn(
                f"{source}: the target {name} reads {code:g} for {hidden.sum() / rate:.3g} s in "
                "all, far outside its other values, as a hidden marker does: masked."
            )
    return masked


def _hidden_code(column: np.ndarray) -> float | None:
    values = column[np.isfinite(column)].astype(float)
    for code in (values.min(), values.max()) if len(values) else ():
        hidden = values == code
        rest, visits = values[~hidden], np.count_nonzero(hidden[1:] & ~hidden[:-1])
        # Where a target is most of the time is its rest, and a cue has a level for each visit.
        if not 1 < hidden.sum() < len(rest):
            continue
        gap = np.abs(rest - code).min()
        if gap > FAR_SHARE * np.ptp(rest) and len(np.unique(rest)) > MAX_LEVELS:
            steps = np.abs(np.diff(rest))
            steps = steps[steps > 0]
            if len(steps) > 2 * visits and gap > FAR_STEPS * np.quantile(steps, 0.9):
                return float(code)
    return None
