"""`features.spatial`: which spatial filters a run gets, decided on its training folds."""

import math
from dataclasses import dataclass, field
from functools import cache

import torch
from torch import Tensor

from flextorch.cleaning.reference import Reference, SpatialFilter
from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import warn
from flextorch.features.blocks import Blocks
from flextorch.features.conditioning import MIN_CHANNELS_FOR_COMMON_MODE, History
from flextorch.features.extraction import band_names
from flextorch.features.front_end import Features, FrontEnd
from flextorch.features.supervised import INDEPENDENT, Sources, evidence, fit_sources, significant
from flextorch.frames import WHOLE_SPAN, Folds
from flextorch.numerics.spatial import robust_whitener, tile_blocks
from flextorch.numerics.statistics import deviation, median, quantiles
from flextorch.stage import Stage
from flextorch.training.probe import Probe

# Plain electrodes are easier to read and to keep, so any mixing must raise the probe's r.
# Whitening changes every feature, and so changes r by chance too. It must gain a standard error,
# which is about this over the root of the number of independent stretches.
WHITENING_STANDARD_ERROR = 0.5
# What supervised filters must gain in r if the electrodes are independent. The model then combines
# them as well as any filter, and a gain mostly flatters the small probe. The margin is multiplied
# by the share of its power that a typical electrode has to itself, so that it is next to nothing
# where shared noise hides the sources.
SOURCE_MARGIN = 0.045
# With fewer, a held-out fold says nothing, and there are no filters.
MIN_BLOCKS_A_FOLD = 8
# Each target's probe reads this many columns, with this penalty, smoothed over these seconds.
PROBE_COLUMNS, PROBE_PENALTY, PROBE_AVERAGES = 40, 0.3, (0.15, 0.5)


@dataclass(frozen=True, eq=False)
class Spatial:
    """The choice, and its filters.

    Attributes:
        electrodes: (channels, channels), a filter for each electrode. None for the reference.
        sources: Further, supervised filters, the surest first.
        scores: The probe's held-out r with each choice, where `auto` compared them.
    """

    name: str
    electrodes: Tensor | None = None
    sources: Sources | None = None
    scores: dict[str, float] = field(default_factory=dict)


def fit_spatial(
    options: Features, front: FrontEnd, blocks: Blocks, y: Tensor, folds: Folds, choices: Choices
) -> Spatial:
    """`y` is (frames, targets) and `folds` are over those frames."""
    folds = Folds(folds.train[:, blocks.frames], folds.held_out[:, blocks.frames])
    if int(folds.held_out.sum(1).min()) < MIN_BLOCKS_A_FOLD or blocks.means.shape[1] < 2:
        reason = "the training span is too short, or has too few channels, for spatial filters"
        if choices.resolve("spatial", options.spatial, Choice("none", reason), "auto") != "none":
            warn(f"{reason.capitalize()}.")
        return Spatial("none")
    white = robust_whitener(blocks.fourier)
    if options.spatial == "whiten":
        return Spatial("whiten", white)
    labelled, y = folds.train[WHOLE_SPAN], y[blocks.frames]
    y = ((y - y[labelled].mean(0)) / deviation(y[labelled])).nan_to_num(0.0)
    sources = fit_sources(blocks, y, folds, band_names(front.measurement.bands))
    strength, order = evidence(sources, y, labelled, blocks.rate).sort(descending=True, stable=True)
    kept = order[strength > significant(len(strength))].tolist()
    electrodes = {"none": front.referencing(), "whiten": white}
    scores: dict[str, float] = {}

    @cache
    def features(mixing: str) -> Tensor:
        every = torch.arange(len(white), device="cpu")
        stage = SpatialFilter(white) if mixing == "whiten" else Reference(every, front.average)
        return _features(blocks, stage)

    def probed(name: str, mixing: str, more: list[int]) -> float:
        if name not in scores:
            x = torch.cat([features(mixing), _standard(sources.held_out)[:, more]], 1)
            scores[name] = _probe(x, y, folds, blocks.rate)
        return scores[name]

    def choose_whitening() -> Choice:
        gain = -probed("none", "none", []) + probed("whiten", "whiten", [])
        stretches = int(labelled.sum()) / blocks.rate / INDEPENDENT
        needed = WHITENING_STANDARD_ERROR / math.sqrt(stretches)
        return Choice(gain > needed, f"whitening {_gain_text(gain, needed)}")

    whiten = choices.resolve("whiten", options.whiten, choose_whitening, auto="auto")
    plain = "whiten" if whiten else "none"

    def choose_sources() -> Choice:
        if not kept:
            return Choice(plain, "no supervised filter follows a target more than chance does")
        gain = probed("supervised", plain, kept) - probed(plain, plain, [])
        needed = SOURCE_MARGIN * _own_share(blocks, white)
        reason = f"adding {len(kept)} supervised filter(s) {_gain_text(gain, needed)}"
        return Choice("supervised" if gain > needed else plain, reason)

    if choices.resolve("spatial", options.spatial, choose_sources, auto="auto") != "supervised":
        return Spatial(plain, white if whiten else None, None, scores)
    # Picking the best of filters that all fail would pass chance off as a score.
    return Spatial("supervised", electrodes[plain], sources.take(kept or sources.slots), scores)


def _gain_text(gain: float, needed: float) -> str:
    return f"changes the probe's validation r by {gain:+.3f}, and must gain {needed:.3f}"


def _own_share(blocks: Blocks, white: Tensor) -> float:
    """The share of the median electrode's power that the others leave: 1 / (C_ii (C⁻¹)_ii)."""
    power = torch.cat([spectrum.square().mean(1) for spectrum in blocks.spectra])
    return min(1.0, float((1 / (quantiles(power, 0.5)[0] * white.square().sum(1))).median()))


def _features(blocks: Blocks, mixing: Stage) -> Tensor:
    """(blocks, columns), much as the features and their conditioning will be."""
    tiled = (spectrum.split(tile_blocks(spectrum)) for spectrum in blocks.spectra)
    powers = [torch.cat([mixing(tile)[0].square().mean(1) for tile in own]) for own in tiled]
    logs = (power.clamp(min=1e-30).log() for power in powers)
    x = _standard(torch.stack([*logs, mixing(blocks.means)[0]], -1))
    return (x - median(x, 1) if x.shape[1] >= MIN_CHANNELS_FOR_COMMON_MODE else x).flatten(1)


def _standard(x: Tensor) -> Tensor:
    """Robust z-scores: 16% and 84% of a normal distribution lie one deviation from its middle."""
    low, middle, high = quantiles(x.nan_to_num(0.0), 0.16, 0.5, 0.84)
    return (2 * (x - middle) / (high - low).where(high > low, 1.0)).nan_to_num(0.0).clamp(-3, 3)


def _probe(x: Tensor, y: Tensor, folds: Folds, rate: float) -> float:
    """The probe's r on the smoothed columns of x, which is (blocks, columns)."""
    x = History([], [seconds * rate for seconds in PROBE_AVERAGES]).run(x[..., None])[..., 1:]
    return Probe.of(x, y, folds).focused(PROBE_COLUMNS).score(sizes=[PROBE_PENALTY]).r
