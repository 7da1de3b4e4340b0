"""Noticing a target that is an angle, and wraps around."""

from typing import NamedTuple

import numpy as np

from flextorch.errors import warn


class Turn(NamedTuple):
    """A full turn in some unit: its size, and how a message and Python code write it."""

    size: float
    text: str
    code: str


TURNS = {"degrees": Turn(360.0, "360", "360"), "radians": Turn(2 * np.pi, "2 pi", "2 * numpy.pi")}
# The share of a turn by which rounding may widen an angle's range.
ROUNDING = 1e-3
# A cue's code also jumps, but among a few values. An angle takes more than this many.
MAX_LEVELS = 10


def check_wrapping(targets: np.ndarray, names: list[str], source: str) -> None:
    """Warn of each target that spans one turn and jumps from one end of it to the other."""
    for name, column in zip(names, targets.T, strict=True):
        for unit, turn in TURNS.items():
            if wraps := _count_wraps(column / turn.size):
                warn(
                    f"{source}: the target {name} looks like an angle in {unit} that wraps at "
                    f"{turn.text}, {wraps} time(s), and no decoder can follow such leaps. Unwrap "
                    f"it before saving, with numpy.unwrap(angle, period={turn.code}), or decode "
                    "its sine and cosine."
                )


def _count_wraps(turns: np.ndarray) -> int:
    """How often a series in units of a turn wraps around; 0 if it does not look like an angle.

    An angle covers nearly one whole turn, and a wrap is a step of over 3/4 of it. Noise of that
    range would make more steps between 1/4 and 3/4 than wraps.
    """
    low, high = float(np.fmin.reduce(turns)), float(np.fmax.reduce(turns))
    if not (0.8 < high - low <= 1 + ROUNDING and low > -1 and high <= 1 + ROUNDING):
        return 0
    values = turns[np.isfinite(turns)]
    steps = np.abs(np.diff(values))
    wraps = int(np.count_nonzero(steps > 0.75))
    swings = np.count_nonzero(steps > 0.25) - wraps
    return wraps if wraps > swings and len(np.unique(values)) > MAX_LEVELS else 0
