"""Making a new session's gains, offsets and mains part of a decoder's front end."""

from collections.abc import Sequence

import torch
from torch import Tensor

from flextorch.cleaning import mains
from flextorch.cleaning.criteria import rms
from flextorch.cleaning.feature_repair import FeatureMask
from flextorch.cleaning.filters import RecursiveFilter
from flextorch.cleaning.fitting import Cleaner
from flextorch.cleaning.gaps import HoldGaps
from flextorch.cleaning.reference import Reference, SpatialFilter
from flextorch.cleaning.repair import Repairing
from flextorch.cleaning.screening import are_counts, find_bad_channels
from flextorch.cleaning.signal_repair import SignalRepair
from flextorch.decoding.about import About
from flextorch.features.bands import Bands
from flextorch.features.conditioning import Standardise
from flextorch.features.extraction import Extractor, Windowed, band_names, bands_for, kept_channels
from flextorch.numerics.statistics import quantiles
from flextorch.stage import Chain, Stage, State

# For the channel model of a decoder whose release had another: the default `features.margin`.
MARGIN = 2.0
# A band is lost with less than this share of its own amplitude, and of what the best band keeps.
LOST = 1 / 3


def renewed_front_end(
    extractor: Extractor, states: State, new_mains: Sequence[float], sfreq: float
) -> Extractor:
    """One for which the rows that led to these `states` need no correction, which may be the same.

    A frozen repair is left behind.
    """
    device = next(extractor.buffers()).device
    if (place := extractor.place_of(Repairing)) is not None:
        repair, state = extractor.stages[place], states[place]
        if isinstance(repair, SignalRepair):
            extractor = _settled(extractor, place, state.status.shift, state.status.gain, new_mains)
        elif repair.log_format != Repairing.log_format:
            extractor = extractor.replaced(place, *repair.left_behind(state))
    if new_mains and (place := extractor.place_of(Windowed)) is not None:
        stops = [RecursiveFilter(mains.band_stop(f, sfreq).sos).to(device) for f in new_mains]
        extractor = extractor.replaced(place, *stops, extractor.stages[place])
    return extractor


def _settled(
    extractor: Extractor, place: int, shift: Tensor, gain: Tensor, new_mains: Sequence[float]
) -> Extractor:
    """The repair's correction becomes a stage before it, so that it finds the signal usual."""
    old = extractor.stages[place]
    kept = [i for i, f in enumerate(old.stopped) if not mains.is_among(f, new_mains, mains.LEEWAY)]
    stopped, stops = [old.stopped[i] for i in kept], [old.band_stops[i] for i in kept]
    repair = SignalRepair(old.model, old.period, old.sfreq, stopped, stops, old.filters)
    if not (shift.any() or (gain != 1).any()):
        return extractor if stopped == old.stopped else extractor.replaced(place, repair)
    return extractor.replaced(place, Standardise(shift, gain, None), repair)


def renew_stand_ins(extractor: Extractor, frames: Tensor, share: float) -> None:
    """Move what stands in for a broken channel's features by that share towards the day's own.

    Under the day's scales, those of training would read as a movement.
    """
    if isinstance(mask := extractor.repair, FeatureMask):
        # Counts are read as square roots, and their median is mostly 0.
        usual = (
            frames.clamp(min=0).sqrt().mean(0) ** 2 if mask.counts else quantiles(frames, 0.5)[0]
        )
        mask.usual.lerp_(usual, share)


def with_new_repair(extractor: Extractor, rows: Tensor, about: About, sfreq: float) -> Extractor:
    """Give an extractor that has left its frozen repair behind today's, fitted on these rows."""
    cleaner, device = Cleaner(MARGIN), rows.device
    if (place := extractor.place_of(SpatialFilter)) is None:
        keep = torch.tensor(kept_channels(rows.shape[1], dict(extractor.dropped)), device="cpu")
        stages: list[Stage] = cleaner.for_features([rows.cpu()], keep, sfreq)
        return extractor.with_stages(stages).to(device)
    signal = Chain(extractor.stages[:place]).run(rows).cpu()
    lines = [mains.harmonics(f) for f in about.get("mains", ())]
    every = torch.arange(signal.shape[1], device="cpu")
    cleaning = cleaner.for_signal([signal], every, sfreq, extractor.hop, lines, any_mains=True)
    if cleaning.repair is None:
        return extractor
    return extractor.replaced(place, cleaning.repair(extractor.stages[place].filters)).to(device)


def new_lines(rows: Tensor, about: About, sfreq: float) -> tuple[list[float], list[float]]:
    """In hertz: each mains that training did not have, and each other line that it did not have.

    Nothing is new to a decoder that does not say what it had.
    """
    if "mains" not in about:
        return [], []
    spectrum = mains.spectrum([HoldGaps().run(rows)], sfreq)
    peaks, usual = mains.find_peaks(*spectrum), about.get("lines", [])
    known = [*usual, *(line for f in about["mains"] for line in mains.harmonics(f))]
    families, near = mains.find_lines(*spectrum), mains.NOTCH_WIDTH / 4
    new_mains = [
        lines[0]
        for lines in families
        if not mains.is_among(lines[0], about["mains"], near / 4)
        if any(
            mains.is_among(f, lines, near) and not mains.is_among(f, usual, near / 4) for f in peaks
        )
    ]
    known += [k * lines[0] for lines in families for k in range(1, round(sfreq / 2 / lines[0]) + 1)]
    others = [f for f in peaks if not mains.is_among(f, known, mains.NOTCH_WIDTH)]
    return new_mains, others if "lines" in about else []


def lost_bands(extractor: Extractor, rows: Tensor) -> dict[str, float]:
    """The share of its usual amplitude that each lost band has. A gain would change all alike.

    The rows have `mains.some_channels` of those that are kept.
    """
    if not isinstance(repair := extractor.repair, SignalRepair):
        return {}
    sfreq, background = repair.sfreq, repair.model.background
    usual = background[:, mains.some_channels(range(background.shape[1]))]
    rows = HoldGaps().run(rows)
    segments = rows[: len(rows) // len(usual) * len(usual)].unflatten(0, (-1, len(usual)))
    segments = segments[:: -(-len(segments) // mains.MOST_SEGMENTS)].cpu()
    taper = torch.hann_window(len(usual), device="cpu")[:, None]
    tapered = (segments - segments.mean(1, keepdim=True)) * taper / rms(taper)
    now, before = (torch.fft.rfft(x, dim=-2).abs().square() for x in (tapered, usual.cpu()))
    frequencies, shares = torch.fft.rfftfreq(len(usual), 1 / sfreq, device="cpu"), {}
    bands = bands_for("auto", Bands.usual_bands, sfreq)
    for name, (low, high) in zip(band_names(bands), bands, strict=True):
        inside = (
            (frequencies >= low) & (frequencies <= high) & (before.amax(1) > 1e-9 * before.max())
        )
        ratios = now[:, inside].sum(1).median(0).values / before[inside].sum(0)
        shares[name] = float(ratios.nanmedian().sqrt())
    least = LOST * min(1.0, max(shares.values()))
    return {name: share for name, share in shares.items() if share < least}


def broken_channels(rows: Tensor, signal: bool) -> dict[int, str]:
    """For a decoder without a repair: the channels that are flat or stand out, with the cause."""
    if not signal and are_counts(rows):
        return {}
    found = find_bad_channels([rows.cpu().numpy()], signal)
    return {channel: cause for channel, cause in found.items() if cause != "spiky"}


def referenced_without(extractor: Extractor, broken: list[int]) -> Extractor:
    """An average reference would spread a broken channel over all the others."""
    places = (i for i, s in enumerate(extractor.stages) if isinstance(s, Reference) and s.average)
    if not broken or (place := next(places, None)) is None:
        return extractor
    keep = extractor.stages[place].keep
    sound = torch.ones_like(keep, dtype=torch.float32)
    sound[broken] = 0
    filters = (sound.diag() - sound[:, None] / sound.sum()) * sound
    return extractor.replaced(place, Reference(keep, False), SpatialFilter(filters))
