"""`features.spatial`: which spatial filters a run gets, decided on its training folds."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from flextorch.features.blocks import Blocks
from flextorch.features.conditioning import MIN_CHANNELS_FOR_COMMON_MODE, History
from flextorch.features.extraction import band_names
from flextorch.features.front_end import FrontEnd
from flextorch.features.supervised import INDEPENDENT, Sources, evidence, fit_sources, significant
from flextorch.frames import FOLDS, WHOLE_SPAN, Folds
from flextorch.numerics.probe import screened_ridge
from flextorch.numerics.spatial import filtered_power, robust_whitener
from flextorch.numerics.statistics import correlation, deviation, median, quantiles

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
# The probe is a ridge regression on this many features, smoothed over these seconds.
PROBE_FEATURES, PROBE_RIDGE, PROBE_AVERAGES = 40, 0.3, (0.15, 0.5)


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


def fit_spatial(option: str, front: FrontEnd, blocks: Blocks, y: Tensor, folds: Folds) -> Spatial:
    """`y` is (frames, targets) and `folds` are over those frames."""
    folds = Folds(folds.train[:, blocks.frames], folds.held_out[:, blocks.frames])
    if int(folds.held_out.sum(1).min()) < MIN_BLOCKS_A_FOLD or blocks.means.shape[1] < 2:
        return Spatial("none")
    white = robust_whitener(blocks.fourier)
    if option == "whiten":
        return Spatial(option, white)

    labelled, y = folds.train[WHOLE_SPAN], y[blocks.frames]
    y = ((y - y[labelled].mean(0)) / deviation(y[labelled])).nan_to_num(0.0)
    sources = fit_sources(blocks, y, folds, band_names(front.measurement.bands))
    strength = evidence(sources, y, labelled, blocks.rate)
    strength, order = strength.sort(descending=True, stable=True)
    kept = order[strength > significant(len(strength))].tolist()
    plain, whitened = (_features(blocks, filters) for filters in (front.referencing(), white))
    scores = {
        "none": _probe(plain, y, folds, blocks.rate),
        "whiten": _probe(whitened, y, folds, blocks.rate),
    }
    by_chance = WHITENING_STANDARD_ERROR / math.sqrt(
        int(labelled.sum()) / blocks.rate / INDEPENDENT
    )
    whiten = scores["whiten"] > scores["none"] + by_chance
    unsupervised = "whiten" if whiten else "none"
    if kept:
        columns = torch.cat(
            [whitened if whiten else plain, _standard(sources.held_out[:, kept])], 1
        )
        scores["supervised"] = _probe(columns, y, folds, blocks.rate)
    margin = SOURCE_MARGIN * _own_share(blocks, white)
    if option == "auto" and not (kept and scores["supervised"] > scores[unsupervised] + margin):
        return Spatial(unsupervised, white if whiten else None, None, scores)
    # Picking the best of filters that all fail would pass chance off as a score.
    sources = sources.take(kept or sources.slots)
    return Spatial("supervised", white if whiten else front.referencing(), sources, scores)


def _own_share(blocks: Blocks, white: Tensor) -> float:
    """The share of the median electrode's power that the others leave: 1 / (C_ii (C⁻¹)_ii)."""
    power = torch.cat([spectrum.square().mean(1) for spectrum in blocks.spectra])
    return min(1.0, float((1 / (quantiles(power, 0.5)[0] * white.square().sum(1))).median()))


def _features(blocks: Blocks, filters: Tensor) -> Tensor:
    """(blocks, columns), much as the features and their conditioning will be."""
    powers = [filtered_power(spectrum, filters).clamp(min=1e-30) for spectrum in blocks.spectra]
    x = _standard(torch.stack([*(power.log() for power in powers), blocks.means @ filters], -1))
    return (x - median(x, 1) if x.shape[1] >= MIN_CHANNELS_FOR_COMMON_MODE else x).flatten(1)


def _standard(x: Tensor) -> Tensor:
    """Robust z-scores: 16% and 84% of a normal distribution lie one deviation from its middle."""
    low, middle, high = quantiles(x.nan_to_num(0.0), 0.16, 0.5, 0.84)
    return (2 * (x - middle) / (high - low).where(high > low, 1.0)).nan_to_num(0.0).clamp(-3, 3)


def _probe(x: Tensor, y: Tensor, folds: Folds, rate: float) -> float:
    """The held-out mean r of a quick linear decoder, which stands in for the model."""
    x = History([], [seconds * rate for seconds in PROBE_AVERAGES]).run(x[..., None])[..., 1:]
    x = x.flatten(1)
    x = (x - x.mean(0)) / deviation(x)
    outputs = [
        screened_ridge(x, y, rows, PROBE_FEATURES, PROBE_RIDGE) for rows in folds.train[FOLDS]
    ]
    labelled = folds.train[WHOLE_SPAN]
    r = float(correlation(folds.pool(torch.stack(outputs))[labelled], y[labelled]).nanmean())
    return r if math.isfinite(r) else 0.0
