"""What can be renewed without targets: gains, offsets, and the features' centres and scales."""

import math
from copy import deepcopy

import torch
from torch import Tensor

from flextorch.decoding.checking import broken_channels
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.parts import before_standardising
from flextorch.features.cleaning import Reference, SpatialFilter
from flextorch.features.conditioning import NORMAL_IQR, Standardise
from flextorch.features.extraction import Extractor
from flextorch.features.watching import TOO_MANY, Watcher, beyond
from flextorch.numerics.statistics import deviation, quantiles

# A change is adopted once it exceeds both this many standard errors, judged on as many parts of
# the recording, and the least below: a recording of rest alone differs that much from one of work.
ERRORS, PARTS = 2.5, 6
LEAST_SHIFT, LEAST_LOG_RATIO = 0.25, 0.25
# A feature with this scale no longer counts.
SILENCED = 1e30


def rescaled(decoder: Decoder, rows: Tensor, marked: list[str]) -> Decoder:
    """A copy that takes `rows` of input as usual.

    One that does not repair its channels also does without those that are broken or `marked`.
    """
    new, broken = deepcopy(decoder), []
    extractor = new.extractor
    if (place := extractor.place_of(Watcher)) is not None:
        watch = extractor.watch(extractor.advance(rows, None)[1])
        if watch is not None:
            new.extractor = extractor.replaced(place, extractor.stages[place].settled(watch.memory))
    else:
        kept = extractor.kept(rows.shape[1])
        broken = [i for i, channel in enumerate(kept) if new.channel_names[channel] in marked]
        broken = sorted({*broken, *broken_channels(rows[:, kept], not new.feature_names)})
        broken = broken if len(broken) <= TOO_MANY * len(kept) else []
        new.extractor = _referenced_without(extractor, broken)
    before, standardise = before_standardising(new.model)
    if standardise is not None:
        _renew(standardise, before.run(new.extractor.run(rows)))
        standardise.scale[broken] = SILENCED
    return new


def _renew(stage: Standardise, x: Tensor) -> None:
    def summary(frames: Tensor) -> Tensor:
        low, middle, high = quantiles((frames - stage.centre) / stage.scale, 0.25, 0.5, 0.75)
        return torch.stack([middle, ((high - low) / NORMAL_IQR).where(high > low, 1.0).log()])

    shift, log_ratio = summary(x)
    parts = torch.stack([summary(part) for part in x.tensor_split(PARTS)])
    shift_doubt, ratio_doubt = ERRORS * deviation(parts) / math.sqrt(PARTS)
    stage.centre.add_(stage.scale * beyond(shift, shift_doubt.clamp(min=LEAST_SHIFT)))
    stage.scale.mul_(beyond(log_ratio, ratio_doubt.clamp(min=LEAST_LOG_RATIO)).exp())


def _referenced_without(extractor: Extractor, broken: list[int]) -> Extractor:
    """An average reference would spread a broken channel over all the others."""
    place = extractor.place_of(Reference)
    if not broken or place is None or not (stage := extractor.stages[place]).average:
        return extractor
    sound = torch.ones_like(stage.keep, dtype=torch.float32)
    sound[broken] = 0
    filters = (sound.diag() - sound[:, None] / sound.sum()) * sound
    return extractor.replaced(place, Reference(stage.keep, False), SpatialFilter(filters))
