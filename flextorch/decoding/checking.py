"""How a recording differs from the one that a decoder was trained on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from flextorch.decoding.faults import Fault
from flextorch.decoding.parts import before_standardising
from flextorch.features import mains
from flextorch.features.bad_channels import find_bad_channels
from flextorch.features.cleaning import HoldGaps, RecursiveFilter
from flextorch.features.extraction import Extractor
from flextorch.features.repair import Memory, Repair
from flextorch.features.watching import TOO_MANY, Watch
from flextorch.numerics.statistics import median, quantiles
from flextorch.stage import Stage

# Seconds that it takes to tell a broken electrode from an artefact.
SHORTEST = 5.0
# Smaller changes are not listed: of a gain, as a factor, and of a feature, in deviations.
LEAST_GAIN, LEAST_SHIFT = 1.2, 1.5
# Electrodes drift. Beside how far they did in training, these offsets are new: of most, or of one.
SHARED_OFFSET, OWN_OFFSET = 0.5, 5.0
# A mains line is removed if the notches leave less than this share of its amplitude.
NOTCHED = 0.3
ADVICE = {
    "same": "The recording looks like the training data. Go ahead.",
    "repaired": "The decoder makes up for these differences by itself, so go ahead. Reseat any "
    "broken electrode if you can: what it alone saw is lost.",
    "calibrate": "The decoder does not make up for all of this. Mend what you can at the "
    "amplifier, then record a minute and run `flextorch calibrate`.",
    "untrusted": "Too many channels are broken, and the output cannot be trusted. Check the "
    "reference, the ground and the connectors, and record again.",
}


@dataclass(frozen=True)
class Difference:
    """Of one channel, or of all if that is None. `repaired` says whether the decoder copes."""

    channel: str | None
    cause: str
    detail: str
    repaired: bool = True


def verdict(differences: Sequence[Difference]) -> dict[str, Any]:
    """What `Decoder.check` returns."""
    name = "repaired" if differences else "same"
    name = name if all(found.repaired for found in differences) else "calibrate"
    name = "untrusted" if any(found.cause == "broken" for found in differences) else name
    listed = [vars(found) for found in sorted(differences, key=lambda d: d.channel is not None)]
    return {"verdict": name, "advice": ADVICE[name], "differences": listed}


def of_faults(
    faults: Sequence[Fault], rows: Tensor, names: list[str], sfreq: float
) -> Iterator[Difference]:
    """What a repair stage found in `rows`, which has a column for each of the `names`."""
    for fault in faults:
        span, cause = f"from {fault.start:.1f} to {fault.stop:.1f} s", fault.cause
        if fault.channel is None:
            yield Difference(None, "broken", f"more than {TOO_MANY:.0%} of them, {span}", False)
            continue
        if cause.startswith("flat"):
            part = rows[round(fault.start * sfreq) : round(fault.stop * sfreq)]
            cause = _stuck(part, names.index(fault.channel))
        yield Difference(fault.channel, cause, span)


def broken_channels(rows: Tensor, signal: bool) -> dict[int, str]:
    """For a decoder that does not watch its channels: those that are flat or stand out."""
    found = find_bad_channels([rows.cpu().numpy()], signal)
    return {
        i: _stuck(rows, i) if why == "flat" else why for i, why in found.items() if why != "spiky"
    }


def of_unwatched(
    rows: Tensor, names: list[str], marked: Sequence[str], signal: bool
) -> Iterator[Difference]:
    broken = {names[i]: cause for i, cause in broken_channels(rows, signal).items()}
    broken |= dict.fromkeys(marked, "marked bad")
    yield from (Difference(name, cause, "throughout", False) for name, cause in broken.items())
    if len(broken) > TOO_MANY * len(names):
        yield Difference(None, "broken", f"more than {TOO_MANY:.0%} of them", False)


def of_watch(stage: Stage, watch: Watch, names: list[str]) -> Iterator[Difference]:
    """The gains and offsets, or the levels of ready features, that are being corrected."""
    if not isinstance(stage, Repair):
        yield from _shifts(watch.memory[0], names, True)
        return
    memory: Memory = watch.memory
    limits, gains = stage.baseline.limits, -memory.gains
    shared = float(gains.median())
    if abs(shared) > math.log(LEAST_GAIN):
        yield Difference(None, "gain", f"{math.exp(shared):.3g} times that of training")
    for i in ((gains - shared).abs() > math.log(LEAST_GAIN)).nonzero()[:, 0].tolist():
        yield Difference(names[i], "gain", f"{math.exp(gains[i] - shared):.3g} times the others'")
    moved = memory.offsets * memory.gains.exp() - limits["offset"]
    strayed = moved.abs() / limits["own_offset"]
    if strayed.median() > SHARED_OFFSET:
        yield Difference(None, "offset", f"moved by up to {moved.abs().max():.4g}")
        return
    for i in (strayed > OWN_OFFSET).nonzero()[:, 0].tolist():
        yield Difference(names[i], "offset", f"moved by {moved[i]:+.4g}")


def of_features(frames: Tensor, model: Stage, names: list[str]) -> Iterator[Difference]:
    """Features that lie far from where the model expects them, after any repair."""
    before, standardise = before_standardising(model)
    if standardise is not None and len(frames):
        usual = quantiles(before.run(frames), 0.5)[0]
        yield from _shifts(
            ((usual - standardise.centre) / standardise.scale)[: len(names)], names, False
        )


def of_mains(
    rows: Tensor, extractor: Extractor, about: Mapping[str, Any], sfreq: float
) -> Iterator[Difference]:
    """Mains that training did not have. Nothing for a decoder that does not say what it had."""
    from scipy.signal import sosfreqz

    if "mains" not in about:
        return
    sections = [s for n in extractor.stages if isinstance(n, RecursiveFilter) for s in n.sos]
    for lines in mains.find_lines(*mains.spectrum([HoldGaps().run(rows)], sfreq)):
        if all(abs(lines[0] - known) > mains.NOTCH_WIDTH / 4 for known in about["mains"]):
            left = np.abs(sosfreqz(sections, [lines[0]], fs=sfreq)[1][0]) if sections else 1.0
            detail = f"at {lines[0]:.1f} Hz, which training did not have"
            yield Difference(None, "mains", detail, bool(left < NOTCHED))


def explained(differences: Sequence[Difference]) -> list[Difference]:
    """A channel keeps its first cause alone, since the later ones follow from it."""
    first: dict[tuple[str | None, str], Difference] = {}
    for found in differences:
        key = found.channel, found.cause if found.channel is None else ""
        kept = first.setdefault(key, found)
        if kept.cause in ("gain", "offset") and not found.repaired:
            first[key] = replace(kept, repaired=False)
    return list(first.values())


def _shifts(shifts: Tensor, names: list[str], repaired: bool) -> Iterator[Difference]:
    """From (channels, kinds), in deviations of training."""
    shared = median(shifts, 0) if len(shifts) > 2 else torch.zeros_like(shifts[:1])
    for name, own in zip([None, *names], torch.cat([shared, shifts - shared]), strict=True):
        if abs(size := float(own[own.abs().argmax()])) > LEAST_SHIFT:
            yield Difference(name, "level", f"features moved by {size:+.3g} deviations", repaired)


def _stuck(rows: Tensor, channel: int) -> str:
    """A flat channel has railed if it lies beyond where any other usually is."""
    sizes = quantiles(rows.nan_to_num(0.0).abs().reshape(*rows.shape[:2], -1).amax(-1), 0.5)[0]
    return (
        "railed"
        if sizes[channel] > 2 * sizes.median() and sizes[channel] >= sizes.max()
        else "flat"
    )
