"""Noticing a rotation that leaps: an angle that wraps, or a quaternion whose sign flips."""

from typing import NamedTuple

import numpy as np

from flextorch.errors import warn
from flextorch.io.checks import listing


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


def check_quaternions(targets: np.ndarray, names: list[str], source: str) -> None:
    """Warn of four adjacent targets of constant norm that all change their sign in one step."""
    for first in range(targets.shape[1] - 3):
        q = targets[:, first : first + 4]
        sample = _known_rows(q[:: len(q) // 1000 + 1])
        norms = np.linalg.norm(sample, axis=1)
        if len(np.unique(sample)) <= MAX_LEVELS or (norms > 1.05 * norms.min()).mean() > 0.01:
            continue
        q = _known_rows(q)
        if flips := np.count_nonzero((q[1:] * q[:-1]).sum(1) < -0.5 * np.median(norms) ** 2):
            warn(
                f"{source}: the targets {listing(names[first : first + 4])} look like a quaternion "
                f"whose sign flips, {flips} time(s), and no decoder can follow such leaps. Before "
                "saving, negate each row whose dot product with the corrected one before it is "
                "negative, or decode angles."
            )


def _known_rows(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[np.isfinite(values).all(1)], float)
