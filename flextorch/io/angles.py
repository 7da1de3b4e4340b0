"""Noticing a rotation that leaps: an angle that wraps, or a quaternion whose sign flips."""

from typing import NamedTuple

import numpy as np

from flextorch.errors import warn
from flextorch.io.checks import listing
from flextorch.numerics.pieces import Rows, columns, extreme_levels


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


def check_wrapping(targets: Rows, names: list[str], source: str) -> None:
    """Warn of each target that spans one turn and jumps from one end of it to the other."""
    each = zip(names, extreme_levels(targets, MAX_LEVELS), strict=True)
    for i, (name, levels) in enumerate(each):
        for unit, turn in TURNS.items():
            if _is_a_turn(levels / turn.size) and (
                wraps := _wraps(columns(targets, i) / turn.size)
            ):
                warn(
                    f"{source}: the target {name} looks like an angle in {unit} that wraps at "
                    f"{turn.text}, {wraps} time(s), and no decoder can follow such leaps. Unwrap "
                    f"it before saving, with numpy.unwrap(angle, period={turn.code}), or decode "
                    "its sine and cosine."
                )


def _is_a_turn(levels: np.ndarray) -> bool:
    """Whether a series with these `extreme_levels`, in units of a turn, covers nearly one."""
    if len(levels) <= MAX_LEVELS:
        return False
    low, high = levels[[0, -1]]
    return bool(0.8 < high - low <= 1 + ROUNDING and low > -1 and high <= 1 + ROUNDING)


def _wraps(turns: np.ndarray) -> int:
    """How often a series steps by over 3/4 of a turn.

    It is 0 for noise of that range, which makes more steps between 1/4 and 3/4 than those.
    """
    steps = np.abs(np.diff(turns[np.isfinite(turns)]))
    wraps = int(np.count_nonzero(steps > 0.75))
    return wraps if wraps > np.count_nonzero(steps > 0.25) - wraps else 0


def check_quaternions(targets: Rows, names: list[str], source: str) -> None:
    """Warn of four adjacent targets of constant norm that all change their sign in one step."""
    thinned = np.asarray(targets[:: len(targets) // 1000 + 1])
    for first in range(targets.shape[1] - 3):
        sample = _known_rows(thinned[:, first : first + 4])
        norms = np.linalg.norm(sample, axis=1)
        if len(np.unique(sample)) <= MAX_LEVELS or (norms > 1.05 * norms.min()).mean() > 0.01:
            continue
        q = _known_rows(columns(targets, slice(first, first + 4)))
        if flips := np.count_nonzero((q[1:] * q[:-1]).sum(1) < -0.5 * np.median(norms) ** 2):
            warn(
                f"{source}: the targets {listing(names[first : first + 4])} look like a quaternion "
                f"whose sign flips, {flips} time(s), and no decoder can follow such leaps. Before "
                "saving, negate each row whose dot product with the corrected one before it is "
                "negative, or decode angles."
            )


def _known_rows(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[np.isfinite(values).all(1)], float)
