"""Noticing a target that is an angle, and wraps around."""

import numpy as np

from flextorch.errors import warn

# A whole turn in each unit: its size, and how it is written.
TURNS = {"degrees": (360.0, "360", "360"), "radians": (2 * np.pi, "2 pi", "2 * numpy.pi")}
# Share of a turn by which rounding may widen the range.
ROUNDING = 1e-3
# A cue takes only a few values; an angle takes more than this.
MAX_LEVELS = 10


def check_wrapping(targets: np.ndarray, names: list[str], source: str) -> None:
    """Warn of each target that keeps within one turn, and leaps from one end to the other."""
    for name, column in zip(names, targets.T, strict=True):
        for unit, (turn, said, period) in TURNS.items():
            if wraps := _wraps(column / turn):
                warn(
                    f"{source}: the target {name} looks like an angle in {unit} that wraps at "
                    f"{said}, {wraps} time(s), and no decoder can follow such leaps. Unwrap it "
                    f"before saving, with numpy.unwrap(angle, period={period}), or decode its sine "
                    "and cosine."
                )


def _wraps(turns: np.ndarray) -> int:
    low, high = float(np.fmin.reduce(turns)), float(np.fmax.reduce(turns))
    if not (0.8 < high - low <= 1 + ROUNDING and low > -1 and high <= 1 + ROUNDING):
        return 0
    values = turns[np.isfinite(turns)]
    steps = np.abs(np.diff(values))
    wraps = int(np.count_nonzero(steps > 0.75))
    swings = np.count_nonzero(steps > 0.25) - wraps
    return wraps if wraps > swings and len(np.unique(values)) > MAX_LEVELS else 0
