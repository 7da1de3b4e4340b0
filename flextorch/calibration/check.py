"""How a recording differs from the one that a decoder was trained on, and what to do about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from flextorch.calibration.session import Renewed, Session
from flextorch.cleaning import faults
from flextorch.cleaning.faults import Fault
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.cleaning.wiring import Miswiring, find_miswiring
from flextorch.decoding.parts import main_output
from flextorch.decoding.stream import Stream
from flextorch.errors import InputError
from flextorch.numerics.statistics import median, quantiles

# Seconds that it takes to tell a broken electrode from an artefact.
SHORTEST = 5.0
# What calibrating would change of the output, in R²: from the first it is listed, and from the
# second it is advised.
NOTICEABLE, COSTLY = 0.05, 0.1
# As much as this follows from a replaced electrode alone, and is gone once that is reseated.
REPLACING = 0.25
# In deviations: a feature's shift that is listed where the output feels it, and one that always is.
LISTED_SHIFT, LARGE_SHIFT = 1.0, 3.0
WIRING = "wiring"
UNTRUSTED = faults.OUTAGE, faults.BROKEN, WIRING
ADVICE = {
    "same": "The recording looks like the training data. Go ahead.",
    "repaired": "These differences are undone, or cost little, so go ahead. Reseat any broken "
    "electrode if you can: what it alone saw is lost.",
    "calibrate": "The output is likely to be off. Mend what you can at the amplifier, then record "
    "a minute in which every finger moves, and run `flextorch calibrate`.",
    "untrusted": "The recording itself is at fault, and the output cannot be trusted. Check the "
    "reference, the ground and the connectors, and record again.",
}
DETAILS = {
    faults.OUTAGE: "most are missing, flat or railed {span}",
    faults.BROKEN: f"more than {THRESHOLDS.untrusted:.0%} of them, {{span}}",
    faults.GAIN: "{value:.3g} times that of training",
    faults.GAINS: "each off by about {value:.0%}",
    faults.OFFSET: "moved by up to {value:.4g}",
    faults.MAINS: "near {value:g} Hz, which the notches do not take out",
}
MISWIRINGS = {
    "reversed": "the connector of {} seems to be reversed",
    "swapped": "the connectors of {} and of {} seem to be swapped",
    "wires": "the wires of {} and {} seem to be swapped",
    "shuffled": "{} seem to be in another order than in training",
}


@dataclass(frozen=True)
class Difference:
    """Of one channel, or of all if that is None. `repaired` says whether the decoder copes."""

    channel: str | None
    cause: str
    detail: str
    repaired: bool = True


def check(session: Session) -> dict[str, Any]:
    """What `Decoder.check` returns."""
    recording = session.recording
    if recording.duration < SHORTEST:
        raise InputError(
            f"{recording.source} lasts {recording.duration:.3g} s, too short to compare. "
            f"Record at least {SHORTEST:g} s."
        )
    found = [_of_all(Fault(None, faults.OUTAGE, *span)) for span in session.outages]
    found += _of_channels(session)
    if not _untrusted(found) and session.seconds < SHORTEST:
        raise InputError(f"{recording.source} has less than {SHORTEST:g} s outside its bad spans.")
    if session.usual is not None and session.seconds >= SHORTEST:
        miswirings = find_miswiring(session.usual.coupling, session.usable)
        wiring = [d for own in miswirings for d in _of_wiring(own, session.signature.channel_names)]
        # A channel on a wrong plug does not follow its supposed neighbours, and seems noisy.
        found = [
            *wiring,
            *(
                d
                for d in found
                if not wiring or d.cause not in ("noisy", faults.BROKEN, faults.GAINS)
            ),
        ]
    if not _untrusted(found):
        renewed = session.renewed()
        replaced = any(own.channel and own.repaired and own.cause != faults.OFFSET for own in found)
        cost = _cost(session, renewed) - REPLACING * replaced
        found = [*_of_lines(session, cost < COSTLY), *found, *_of_levels(session, renewed, cost)]
    # A channel keeps its first cause alone, since the later ones follow from it.
    first: dict[tuple[str | None, str], Difference] = {}
    for own in found:
        first.setdefault(
            (own.channel, "" if own.channel else own.cause + own.detail * (own.cause == WIRING)),
            own,
        )
    name = "repaired" if found else "same"
    name = name if all(own.repaired for own in found) else "calibrate"
    name = "untrusted" if _untrusted(found) else name
    listed = [vars(own) for own in sorted(first.values(), key=lambda d: d.channel is not None)]
    return {"verdict": name, "advice": ADVICE[name], "differences": listed}


def _untrusted(found: Sequence[Difference]) -> bool:
    return any(own.cause in UNTRUSTED for own in found)


def _span(fault: Fault) -> str:
    return f"from {fault.start:.1f} to {fault.stop:.1f} s"


def _of_all(fault: Fault) -> Difference:
    detail = DETAILS[fault.cause].format(span=_span(fault), value=fault.value)
    return Difference(None, fault.cause, detail, fault.cause not in UNTRUSTED)


def _of_channels(session: Session) -> Iterator[Difference]:
    """What the decoder's own repair finds, or what is broken where it has none."""
    signature, rows = session.signature, session.rows
    marked = signature.marked_in(session.recording)
    stream = Stream(session.extractor, session.model, signature, lambda _: None, marked)
    if stream.log is not None:
        stream.frames(rows)
        found = [f for f in stream.log.faults if f.stop - f.start >= faults.LASTING]
    else:
        names, whole = (
            [signature.channel_names[i] for i in signature.kept],
            (0, session.recording.duration),
        )
        found = (
            [Fault(names[i], cause, *whole) for i, cause in session.unrepaired.items()]
            if session.seconds
            else []
        )
        if len(found) > THRESHOLDS.untrusted * len(names):
            found.append(Fault(None, faults.BROKEN, *whole))
    for fault in found:
        if fault.channel is None:
            yield _of_all(fault)
            continue
        cause = fault.cause
        if cause.startswith("flat"):
            part = rows[round(fault.start * signature.sfreq) : round(fault.stop * signature.sfreq)]
            cause = (
                "railed" if _railed(part, signature.channel_names.index(fault.channel)) else "flat"
            )
        yield Difference(fault.channel, cause, _span(fault), stream.log is not None)


def _railed(rows: Tensor, channel: int) -> bool:
    """A flat channel has railed if it lies beyond where any other usually is."""
    sizes = quantiles(rows.nan_to_num(0.0).abs().reshape(*rows.shape[:2], -1).amax(-1), 0.5)[0]
    return bool(sizes[channel] > 2 * sizes.median() and sizes[channel] >= sizes.max())


def _of_wiring(found: Miswiring, names: list[str]) -> Iterator[Difference]:
    ends = [dict.fromkeys([names[block[0]], names[block[-1]]]) for block in found.blocks]
    detail = MISWIRINGS[found.kind].format(*map(" to ".join, ends))
    channels = [names[block[0]] for block in found.blocks] if found.kind == "wires" else [None]
    yield from (Difference(channel, WIRING, detail, False) for channel in channels)


def _of_lines(session: Session, harmless: bool) -> Iterator[Difference]:
    for cause, frequencies in zip((faults.MAINS, "line"), session.new_lines, strict=True):
        if frequencies:
            listed = ", ".join(f"{frequency:.1f}" for frequency in sorted(frequencies))
            yield Difference(None, cause, f"at {listed} Hz, which training did not have", harmless)


def _cost(session: Session, renewed: Renewed) -> float:
    """The mean of (output − calibrated output)² over the target's variance: R² that is at stake."""
    before = main_output(session.model, session.extractor.run(session.usable))
    after = main_output(renewed.model, renewed.frames)
    size = session.output_deviation
    size = size.where(size > 0, after.std(0))
    if session.usual is not None and session.usual.targets.shape[1] == len(size):
        size = torch.maximum(size, session.usual.targets[-1])
    errors = (before - after)[session.first_frame :].square().mean(0) / size.square()
    return float(errors[size > 0].mean().nan_to_num(0.0))


def _of_levels(session: Session, renewed: Renewed, cost: float) -> Iterator[Difference]:
    signature = session.signature
    names = [signature.channel_names[i] for i in signature.kept]
    shifts = renewed.shift[: len(names)]
    shared = median(shifts, 0) if len(shifts) > 2 else torch.zeros_like(shifts[:1])
    if cost >= NOTICEABLE:
        detail = f"features have moved enough to change the output by {cost:.2g} of its variance"
        yield Difference(None, "level", detail, cost < COSTLY)
    least = LISTED_SHIFT if cost >= NOTICEABLE else LARGE_SHIFT
    own = torch.cat([shared, shifts - shared]).cpu().numpy()
    sizes = own[np.arange(len(own)), np.abs(own).argmax(1)]
    for name, size in zip([None, *names], sizes.tolist(), strict=True):
        if abs(size) > least:
            detail = f"features moved by {size:+.3g} deviations"
            yield Difference(name, "level", detail, cost < COSTLY)
