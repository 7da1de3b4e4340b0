"""`features.spatial`: which spatial filters a run gets, decided on its training folds."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from flextorch.features.blocks import Blocks
from flextorch.features.conditioning import History
from flextorch.features.extraction import band_names
from flextorch.features.front_end import FrontEnd
from flextorch.features.supervised import INDEPENDENT, Sources, evidence, fit_sources, significant
from flextorch.frames import FOLDS, WHOLE_SPAN, Folds
from flextorch.numerics.spatial import robust_whitener
from flextorch.numerics.statistics import correlation, deviation, median, quantiles

# Mixing electrodes must raise the probe's r: plain ones are easier to read and keep. Whitening
# changes every feature, and so the r by chance too: by this, over the root of the stretches.
WHITENING_DOUBT = 0.5
# The margin of the sources is for independent electrodes, which a model combines as well as any
# filter. It shrinks with the share of its power that a typical electrode has to itself.
SOURCE_MARGIN = 0.045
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
    white = robust_whitener(torch.cat(blocks.spectra, 1))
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
    doubt = WHITENING_DOUBT / math.sqrt(int(labelled.sum()) / blocks.rate / INDEPENDENT)
    whiten = scores["whiten"] > scores["none"] + doubt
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
    power = torch.cat([spectrum.square().mean(1) for spectrum in blocks.spectra])
    return min(1.0, float((1 / (quantiles(power, 0.5)[0] * white.square().sum(1))).median()))


def _features(blocks: Blocks, filters: Tensor) -> Tensor:
    """(blocks, columns), much as the features and their conditioning will be."""
    powers = [(spectrum @ filters).square().mean(1).clamp(min=1e-30) for spectrum in blocks.spectra]
    x = _standard(torch.stack([*(power.log() for power in powers), blocks.means @ filters], -1))
    return (x - median(x, 1) if x.shape[1] >= 8 else x).flatten(1)


def _standard(x: Tensor) -> Tensor:
    low, middle, high = quantiles(x.nan_to_num(0.0), 0.16, 0.5, 0.84)
    return (2 * (x - middle) / (high - low).where(high > low, 1.0)).nan_to_num(0.0).clamp(-3, 3)


def _probe(x: Tensor, y: Tensor, folds: Folds, rate: float) -> float:
    """The held-out mean r of a quick linear decoder, which stands in for the model."""
    x = History([], [seconds * rate for seconds in PROBE_AVERAGES]).run(x[..., None])[..., 1:]
    x = x.flatten(1)
    x, outputs = (x - x.mean(0)) / deviation(x), []
    for rows in folds.train[FOLDS]:
        own, mean = x[rows] - x[rows].mean(0), y[rows].mean(0)
        cross = (y[rows] - mean).T @ own / len(own)
        sizes, best = cross.abs().topk(min(PROBE_FEATURES, x.shape[1]))
        design = own.T[best]
        ridge = PROBE_RIDGE * ((sizes[:, :1] + 1e-6) / (sizes + 1e-6)).square()
        gram = design @ design.mT / len(own) + ridge.diag_embed()
        weights = torch.linalg.solve(gram, cross.gather(1, best))
        outputs.append((x[:, best] * weights).sum(-1))
    labelled = folds.train[WHOLE_SPAN]
    r = float(correlation(folds.pool(torch.stack(outputs))[labelled], y[labelled]).nanmean())
    return r if math.isfinite(r) else 0.0
