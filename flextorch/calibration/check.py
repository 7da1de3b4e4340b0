"""How a recording differs from the one that a decoder was trained on, and what to do about it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from flextorch.calibration.session import Adapted, Session
from flextorch.cleaning import faults
from flextorch.cleaning.faults import Fault
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.cleaning.wiring import Miswiring, find_miswiring
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.folding import main_output
from flextorch.errors import InputError
from flextorch.features.sessions import floored
from flextorch.numerics.statistics import median, quantiles
from flextorch.recording import Recording

# The least signal in which a broken electrode can be told from a passing artefact.
MIN_SECONDS = 5.0
# Thresholds on `_output_change`, in units of R²: from the first a change is listed, and from the
# second the verdict is `calibrate`. Lower ones would send more sound sessions to calibration.
LISTED_CHANGE, CALIBRATE_CHANGE = 0.05, 0.1
# In units of R²: a replaced electrode alone can change the output this much. Reseating it mends
# that and calibration does not, so this much is not counted.
REPLACED_CHANNEL_CHANGE = 0.25
# The typical feature's shift, in what the minutes of a training session differ by. From this the
# day is another. It is judged from this many seconds.
ANOTHER_DAY, DAY_SECONDS = 2.5, 15.0
# The median of the absolute value of a standard normal variable.
NORMAL_MEDIAN = 0.674
# In standard deviations of a feature in training: a shift is listed from the first if the output
# has changed by `LISTED_CHANGE`, and from the second in any case.
LISTED_SHIFT, LARGE_SHIFT = 1.0, 3.0
DAY, SPECTRUM = "day", "spectrum"
WIRING = "wiring"
UNTRUSTED_CAUSES = faults.OUTAGE, faults.BROKEN, WIRING
ADVICE = {
    "same": "The recording looks like the training data. Go ahead. If the output seems off all the "
    "same, only a minute with targets can tell why.",
    "repaired": "These differences are undone, or cost little, so go ahead. Reseat any broken "
    "electrode if you can: what it alone saw is lost.",
    "calibrate": "The output is likely to be off. Mend what you can at the amplifier, then record "
    "a minute in which every finger moves, and run `flextorch calibrate`. With a glove or cues, "
    "that gains more.",
    "untrusted": "The recording itself is at fault, and the output cannot be trusted. Check the "
    "reference, the ground and the connectors, and record again.",
}
UNSURE = (
    "This day differs from training, but only a minute with targets can tell what that costs. "
    "Record one with a glove or cues, in which every finger moves, and run `flextorch calibrate`."
)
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
    """One way in which a recording differs from the training data.

    Attributes:
        channel: None if it concerns all channels.
        repaired: Whether the decoder undoes it, or loses little by it.
    """

    channel: str | None
    cause: str
    detail: str
    repaired: bool = True


def check(decoder: Decoder, recording: Recording) -> dict[str, Any]:
    """The verdict, advice and differences that `Decoder.check` returns.

    Faults of the recording are sought first: outages, broken channels and wiring. Only if it can be
    trusted are its spectral lines and its features' levels compared with those of training.
    """
    session = Session(decoder, [recording])
    if recording.duration < MIN_SECONDS:
        raise InputError(
            f"{recording.source} lasts {recording.duration:.3g} s, too short to compare. "
            f"Record at least {MIN_SECONDS:g} s."
        )
    found = [_shared_difference(Fault(None, faults.OUTAGE, *span)) for span in session.outages[0]]
    found += _channel_differences(session)
    if not _is_untrusted(found) and session.seconds < MIN_SECONDS:
        raise InputError(
            f"{recording.source} has less than {MIN_SECONDS:g} s outside its bad spans."
        )
    if decoder.usual is not None and session.seconds >= MIN_SECONDS:
        miswirings = find_miswiring(decoder.usual.coupling, session.usable)
        wiring = [
            d
            for own in miswirings
            for d in _wiring_differences(own, session.signature.channel_names)
        ]
        if wiring:
            # A channel on a wrong plug does not follow its supposed neighbours, so it seems faulty.
            side_effects = "noisy", faults.BROKEN, faults.GAINS
            found = [*wiring, *(d for d in found if d.cause not in side_effects)]
    if not _is_untrusted(found):
        adapted = session.adapted()
        replaced = any(d.channel and d.repaired and d.cause != faults.OFFSET for d in found)
        is_local = not adapted.drift.is_present or _typical_shift(session, adapted) < ANOTHER_DAY
        allowance = REPLACED_CHANNEL_CHANGE if replaced and is_local else 0.0
        change = _output_change(session, adapted) - allowance
        found = [
            *_line_differences(session, harmless=change < CALIBRATE_CHANGE),
            *found,
            *_level_differences(session, adapted, change),
        ]
        if session.lost_bands:
            others = (d for d in found if d.cause not in (faults.GAIN, faults.GAINS, "level"))
            found = [Difference(None, SPECTRUM, session.lost_bands, False), *others]
        elif all(d.repaired for d in found) and not allowance:
            found += _day_differences(session, adapted)
    verdict = _verdict(found)
    advice = UNSURE if any(d.cause == DAY for d in found) else ADVICE[verdict]
    listed = sorted(_first_causes(found), key=lambda d: d.channel is not None)
    return {"verdict": verdict, "advice": advice, "differences": list(map(vars, listed))}


def _verdict(found: Sequence[Difference]) -> str:
    if _is_untrusted(found):
        return "untrusted"
    if not all(d.repaired for d in found):
        return "calibrate"
    return "repaired" if found else "same"


def _is_untrusted(found: Sequence[Difference]) -> bool:
    return any(d.cause in UNTRUSTED_CAUSES for d in found)


def _first_causes(found: Sequence[Difference]) -> list[Difference]:
    """Each channel's first difference, since its later ones follow from that.

    Of those that concern all channels, the first of each cause is kept, and every miswiring.
    """
    first: dict[tuple[str, ...], Difference] = {}
    for d in found:
        key = (d.channel,) if d.channel else (d.cause, d.detail if d.cause == WIRING else "")
        first.setdefault(key, d)
    return list(first.values())


def _span_text(fault: Fault) -> str:
    return f"from {fault.start:.1f} to {fault.stop:.1f} s"


def _shared_difference(fault: Fault) -> Difference:
    detail = DETAILS[fault.cause].format(span=_span_text(fault), value=fault.value)
    return Difference(None, fault.cause, detail, fault.cause not in UNTRUSTED_CAUSES)


def _channel_differences(session: Session) -> Iterator[Difference]:
    """The lasting faults that the decoder's repair logs, or without one the broken channels."""
    signature, rows = session.signature, session.rows(recording := session.matched[0])
    is_whole = len(rows) == len(session.usable)
    if (log := (session.extracted if is_whole else session.extract(rows)).log) is not None:
        found = [f for f in log.faults if f.stop - f.start >= faults.LASTING]
    else:
        names = [signature.channel_names[i] for i in signature.kept]
        whole = 0, recording.duration
        broken = session.unrepaired if session.seconds else {}
        found = [Fault(names[i], cause, *whole) for i, cause in broken.items()]
        if len(found) > THRESHOLDS.untrusted * len(names):
            found.append(Fault(None, faults.BROKEN, *whole))
    for fault in found:
        if fault.channel is None:
            yield _shared_difference(fault)
            continue
        cause = fault.cause
        if cause.startswith("flat"):
            part = rows[round(fault.start * signature.sfreq) : round(fault.stop * signature.sfreq)]
            cause = (
                "railed"
                if _is_railed(part, signature.channel_names.index(fault.channel))
                else "flat"
            )
        yield Difference(fault.channel, cause, _span_text(fault), log is not None)


def _is_railed(rows: Tensor, channel: int) -> bool:
    """Whether a flat channel is stuck at the amplifier's limit, rather than near zero.

    Its median |x| over (rows, channels, ...) is then the largest of all channels, and more than
    twice that of the median channel.
    """
    sizes = quantiles(rows.nan_to_num(0.0).abs().reshape(*rows.shape[:2], -1).amax(-1), 0.5)[0]
    return bool(sizes[channel] > 2 * sizes.median() and sizes[channel] >= sizes.max())


def _wiring_differences(found: Miswiring, names: list[str]) -> Iterator[Difference]:
    ends = [dict.fromkeys([names[block[0]], names[block[-1]]]) for block in found.blocks]
    detail = MISWIRINGS[found.kind].format(*map(" to ".join, ends))
    channels = [names[block[0]] for block in found.blocks] if found.kind == "wires" else [None]
    yield from (Difference(channel, WIRING, detail, False) for channel in channels)


def _line_differences(session: Session, harmless: bool) -> Iterator[Difference]:
    """The mains and other narrow spectral lines that the training data did not have."""
    for cause, frequencies in zip((faults.MAINS, "line"), session.new_lines, strict=True):
        if frequencies:
            listed = ", ".join(f"{frequency:.1f}" for frequency in sorted(frequencies))
            yield Difference(None, cause, f"at {listed} Hz, which training did not have", harmless)


def _output_change(session: Session, adapted: Adapted) -> float:
    """How much calibrating without targets would change the output, in units of R².

    mean over outputs k of mean over frames of (output_k − calibrated output_k)² / σ_k², where σ_k
    is the deviation of the target in training, or that of the output if it is larger.
    """
    old, usual = session.decoder, session.decoder.usual
    before = main_output(old.model, session.extracted.frames)
    after = main_output(adapted.decoder.model, adapted.frames)
    sigma = session.output_deviation
    sigma = sigma.where(sigma > 0, after.std(0))
    if usual is not None and usual.targets.shape[1] == len(sigma):
        sigma = torch.maximum(sigma, usual.targets[-1])
    errors = (before - after).square().mean(0) / sigma.square()
    return float(errors[sigma > 0].mean().nan_to_num(0.0))


def _typical_shift(session: Session, adapted: Adapted) -> float:
    """Of the features' means, in what those of equally long parts of training differ by."""
    if (usual := session.decoder.usual) is None:
        return 0.0
    spread = usual.mean_spread * math.sqrt(max(1.0, usual.seconds / session.seconds))
    shifts = adapted.drift.shift * floored(usual.deviation) / spread
    return float(shifts.abs().nanmedian()) / NORMAL_MEDIAN


def _day_differences(session: Session, adapted: Adapted) -> Iterator[Difference]:
    """A change that calibrating without targets would not undo. It may cost much, or nothing."""
    drift, typical = adapted.drift, _typical_shift(session, adapted)
    # Where the person hardly moved, that alone shifts the features.
    could_be_behaviour = drift.is_one_sided and not drift.is_present
    if typical >= ANOTHER_DAY and session.seconds >= DAY_SECONDS and not could_be_behaviour:
        detail = f"features have moved {typical:.1f} times as far as they do within a session"
        yield Difference(None, DAY, detail, False)


def _level_differences(session: Session, adapted: Adapted, change: float) -> Iterator[Difference]:
    """The output's `change`, the features' common shift, and each channel's shift beyond that.

    The common shift is the median over the channels. Each shift is given in the kind of feature
    where it is largest.
    """
    signature = session.signature
    names = [signature.channel_names[i] for i in signature.kept]
    shifts = adapted.drift.shift[: len(names)] * adapted.drift.is_present
    common = median(shifts, 0) if len(shifts) > 2 else torch.zeros_like(shifts[:1])
    if change >= LISTED_CHANGE:
        detail = f"features have moved enough to change the output by {change:.2g} of its variance"
        yield Difference(None, "level", detail, change < CALIBRATE_CHANGE)
    threshold = LISTED_SHIFT if change >= LISTED_CHANGE else LARGE_SHIFT
    parts = torch.cat([common, shifts - common]).cpu().numpy()
    largest = parts[np.arange(len(parts)), np.abs(parts).argmax(1)]
    for name, size in zip([None, *names], largest.tolist(), strict=True):
        if abs(size) > threshold:
            detail = f"features moved by {size:+.3g} standard deviations"
            yield Difference(name, "level", detail, change < CALIBRATE_CHANGE)
