"""Across the sessions: the unit of the input, and the range of the targets.

The standard is the session that most others agree with, wherever it stands in the list. Where
the first few sessions are `settled`, it is one of those, and only the others are judged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flextorch.decoding.matching import AMPLITUDE_RATIO, amplitude
from flextorch.errors import InputError, warn
from flextorch.io.checks import listing
from flextorch.numerics.pieces import mapped
from flextorch.recording import Recording

# The pieces of one file.
Session = list[Recording]

# Sound sessions differ in amplitude by less than this factor. Real runs of EMG reach 2.4.
SAME_UNIT = 5.0
# The usual step between two samples of ECoG, in microvolts. Between two files, it breaks the tie.
PLAUSIBLE_STEP = 10.0
# Features whose level lies this many steps from the others' are logarithms of another unit.
LEVEL_STEPS = 10.0
# A session's amplitude is measured on about this many blocks of this many rows.
BLOCKS, BLOCK = 20, 500
# A target's range lies between these quantiles, so that a spike does not set it.
RANGE = (0.01, 0.99)
# Two ranges differ if one is this many times as wide. Real sessions of one glove reach 1.4.
WIDER = 1.6
# Or if both of their ends have moved the same way, by this share of the wider one.
SHIFTED = 0.4
# One target alone differs if it is this many times as wide as any target of the other session.
FAR_WIDER = 3.0


@dataclass(frozen=True, eq=False)
class Correction:
    """A factor on a session's input, and for each target a gain and an offset."""

    factor: float = 1.0
    targets: tuple[np.ndarray, np.ndarray] | None = None

    def applied(self, piece: Recording) -> Recording:
        piece = piece if self.factor == 1 else _times(piece, self.factor)
        if self.targets is None or piece.targets is None:
            return piece
        gain, offset = self.targets
        return replace(piece, targets=mapped(piece.targets, lambda rows: rows * gain + offset))


def unit_factors(sessions: Sequence[Session], settled: int = 0) -> list[float]:
    """A signal in volts or millivolts is converted. Any other gross difference is refused."""
    samples = list(map(_sample, sessions))
    steps = np.array([[amplitude(x[..., kind]) for kind in range(x.shape[2])] for x in samples])
    # Where either of two sessions never varies, nothing can be said: the ratio is taken as 1.
    logs = np.log(np.where(steps > 0, steps, np.nan))
    apart = np.nan_to_num(logs[:, None] - logs)
    varies = np.asarray(steps.any(1))
    agree = (np.abs(apart).max(2) < math.log(SAME_UNIT)) & varies[:, None]
    odd = np.nan_to_num(np.abs(logs[:, 0] - math.log(PLAUSIBLE_STEP)), nan=np.inf)
    voters = slice(settled or None)
    usual = int(np.lexsort((odd[voters], -agree[voters, voters].sum(1)))[0])
    others = _sources(sessions, agree[usual] & varies)
    factors = [1.0] * len(sessions)
    for i in range(settled, len(sessions)):
        session, own = sessions[i], apart[i, usual]
        ratio = math.exp(own[np.abs(own).argmax()])
        found = f"{session[0].source}: its values are {ratio:.3g} times as large as in {others}"
        factor = 1000.0 ** -round(math.log(ratio, 1000))
        if factor != 1 and np.abs(own + math.log(factor)).max() < math.log(SAME_UNIT):
            warn(f"{found}, so they are taken to be in another unit and multiplied by {factor:g}.")
            factors[i] = factor
        elif _beyond(ratio, AMPLITUDE_RATIO):
            raise InputError(f"{found}. Save all files in one unit, or leave this one out.")
        elif _beyond(ratio, SAME_UNIT):
            warn(f"{found}. If its unit or its gain is another, convert it.")
    if sessions[0][0].signal is None:
        _check_levels(sessions, factors, steps[usual], settled)
    return factors


def range_maps(
    sessions: Sequence[Session], scale: bool, settled: int = 0
) -> list[tuple[np.ndarray, np.ndarray] | None]:
    """Name each session whose targets have another range or, with `scale`, map all to one range."""
    ranges = {i: own for i, own in enumerate(map(_range, sessions)) if own is not None}
    voters = [i for i in ranges if i < settled or not settled]
    if len(ranges) < 2 or not voters:
        return [None] * len(sessions)
    differing = {(i, j): _differing(ranges[i], ranges[j]) for i in ranges for j in voters}
    usual = min(voters, key=lambda j: sum(differing[i, j].any() for i in voters))
    if scale:
        return [
            _map(ranges[i], ranges[usual]) if i in ranges and i != usual else None
            for i in range(len(sessions))
        ]
    alike = [i in ranges and not differing[i, usual].any() for i in range(len(sessions))]
    for i in ranges:
        if i >= settled and not alike[i]:
            first, target = sessions[i][0], int(differing[i, usual].argmax())
            own, other = ("{:.3g} to {:.3g}".format(*ranges[k][:, target]) for k in (i, usual))
            warn(
                f"{first.source}: the range of its targets differs. {first.target_names[target]} "
                f"runs from {own}, against {other} in {_sources(sessions, alike)}. If the glove "
                "was calibrated anew, train with survey.scale_targets=true, which scales each "
                "file's targets to one range."
            )
    return [None] * len(sessions)


def _beyond(ratio: float, limit: float) -> bool:
    return not 1 / limit < ratio < limit


def _sources(sessions: Sequence[Session], chosen: Sequence[bool]) -> str:
    return listing([s[0].source for s, taken in zip(sessions, chosen, strict=True) if taken], 3)


def _sample(session: Session) -> np.ndarray:
    """(rows, channels, kinds), from all over the session."""
    blocks = [p.data[i : i + BLOCK] for p in session for i in range(0, len(p.data), BLOCK)]
    rows = np.concatenate(blocks[:: -(-len(blocks) // BLOCKS)])
    return rows.reshape(*rows.shape[:2], -1)


def _times(piece: Recording, factor: float) -> Recording:
    data = mapped(piece.data, lambda rows: rows * np.float32(factor))
    return replace(piece, features=data) if piece.signal is None else replace(piece, signal=data)


def _check_levels(
    sessions: Sequence[Session], factors: Sequence[float], steps: np.ndarray, settled: int
) -> None:
    """Another unit adds a constant to a logarithm, and leaves its steps as they were."""
    samples = [np.ma.masked_invalid(_sample(s) * f) for s, f in zip(sessions, factors, strict=True)]
    levels = np.array([np.ma.median(x.reshape(-1, len(steps)), 0).filled(np.nan) for x in samples])
    spread = np.median([x.std(0).mean(0).filled(0) for x in samples], 0)
    apart = levels[:, None] - levels
    far = np.abs(apart) > LEVEL_STEPS * np.maximum(steps, spread / 2)
    usual = int(far.any(2)[: settled or None, : settled or None].sum(0).argmin())
    for i in (settled + np.flatnonzero(far[settled:, usual].any(1))).tolist():
        warn(
            f"{sessions[i][0].source}: the level of its features lies "
            f"{apart[i, usual, far[i, usual].argmax()]:.3g} from that in "
            f"{_sources(sessions, ~far[:, usual].any(1))}. If they are logarithms of another "
            "unit, convert them."
        )


def _range(session: Session) -> np.ndarray | None:
    """(2, targets): the low and the high end outside the bad spans, NaN without a value."""
    stretches = [piece.crop(*span).targets for piece in session for span in piece.usable()]
    if not (known := [targets for targets in stretches if targets is not None]):
        return None
    columns = [column[np.isfinite(column)] for column in np.concatenate(known).T]
    return np.array([np.quantile(c, RANGE) if len(c) else [np.nan] * 2 for c in columns]).T


def _differing(own: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Which targets differ. A finger may rest for a session, so one narrow range says nothing."""
    width, other = own[1] - own[0], usual[1] - usual[0]
    if not (moving := (width > 0) & (other > 0)).any():
        return moving
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, wider, moved = np.log(width / other), np.maximum(width, other), own - usual
        shift = np.where(moved[0] * moved[1] > 0, np.abs(moved).min(0), 0)
        if _most(np.abs(ratio[moving])) > math.log(WIDER):
            return np.asarray(moving & (np.abs(ratio) > math.log(WIDER)))
        if _most((shift / wider)[moving]) > SHIFTED:
            return np.asarray(moving & (shift > SHIFTED * wider))
    narrower = min(width[moving].max(), other[moving].max())
    return np.asarray(moving & ((wider > FAR_WIDER * narrower) | (shift > wider[moving].max())))


def _most(values: np.ndarray) -> float:
    """What more than half of them reach."""
    return float(np.quantile(values, 0.5, method="lower"))


def _map(own: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    width, other = own[1] - own[0], usual[1] - usual[0]
    moving = (width > 0) & (other > 0)
    gain = np.divide(other, width, out=np.ones_like(width), where=moving)
    return gain, np.nan_to_num(usual[0] - own[0] * gain)
