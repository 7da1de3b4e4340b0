"""Noticing a target that is an angle, and wraps around."""

import numpy as np

from flextorch.errors import warn

TURN = 360.0
# A cue takes only a few values; an angle takes more than this.
MAX_LEVELS = 10


def check_wrapping(targets: np.ndarray, names: list[str], source: str) -> None:
    """Warn of each target that keeps within one turn, and leaps from one end to the other."""
    for name, column in zip(names, targets.T, strict=True):
        low, high = float(np.fmin.reduce(column)), float(np.fmax.reduce(column))
        if not (0.8 * TURN < high - low <= TURN + 0.01 and low > -TURN and high <= TURN + 0.01):
            continue
        values = column[np.isfinite(column)]
        turns = np.abs(np.diff(values)) / TURN
        wraps = np.count_nonzero(turns > 0.75)
        swings = np.count_nonzero(turns > 0.25) - wraps
        if wraps > swings and len(np.unique(values)) > MAX_LEVELS:
            warn(
                f"{source}: the target {name} looks like an angle in degrees that wraps at 360, "
                f"{wraps} time(s), and no decoder can follow such leaps. Unwrap it before saving, "
                "with numpy.unwrap(angle, period=360), or decode its sine and cosine."
            )
