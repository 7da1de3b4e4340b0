"""Leaving out of a decoding the channels to which a sparse model gives no weight."""

from typing import Any

import torch
from torch import Tensor

from flextorch.cleaning.filters import RecursiveFilter
from flextorch.cleaning.reference import Reference, SpatialFilter
from flextorch.cleaning.signal_repair import SignalRepair
from flextorch.decoding.chains import in_order
from flextorch.decoding.heads import Head
from flextorch.features.conditioning import History, Logarithm, SquareRoot, Standardise
from flextorch.features.extraction import Extractor, Windowed
from flextorch.features.kinds import KeepKinds
from flextorch.features.signed import AppendFiltered
from flextorch.stage import Chain, Stage

# These treat each channel on its own. The common mode, for one, needs them all.
CHANNELWISE = (
    *(RecursiveFilter, Windowed, AppendFiltered, KeepKinds),
    *(Logarithm, SquareRoot, Standardise, History),
)
# A CPU multiplies this many channels at once, so that a few more can be faster than a few less.
VECTOR = 8


def pruned(extractor: Extractor, model: Stage) -> tuple[Extractor, Stage]:
    """Stages with the same outputs, which make features only of the channels that have a weight.

    The repair still watches every electrode. Where nothing can be left out, it returns its input.
    """
    stages: list[Any] = [*extractor.stages, *in_order(model)]
    split = len(extractor.stages)
    head = next((i for i, s in enumerate(stages) if isinstance(s, Head)), 0)
    mixing = max((i for i in range(head) if not isinstance(stages[i], CHANNELWISE)), default=head)
    window = extractor.place_of(Windowed)
    if window is None or mixing > window or not (count := _channels_from(stages[mixing])):
        return extractor, model
    weights = stages[head].input_weights()
    used = torch.cat([own.reshape(count, -1) for own in weights], 1).abs().amax(1)
    wanted = VECTOR * max(1, -(-int((used > 0).sum()) // VECTOR))
    if wanted >= count:
        return extractor, model
    keep = used.topk(wanted).indices.sort().values
    for place in range(mixing, head + 1):
        stages[place] = _only(stages[place], keep, count)
    return extractor.with_stages(stages[:split]), Chain(stages[split:])


def _channels_from(stage: Stage) -> int | None:
    """How many channels a stage makes, if it is one that `_only` can narrow."""
    if isinstance(stage, Reference):
        return len(stage.keep)
    if isinstance(stage, SignalRepair | SpatialFilter) and stage.filters is not None:
        return stage.filters.shape[1]
    return None


def _only(stage: Stage, keep: Tensor, count: int) -> Stage:
    """The stage for these of its `count` channels."""

    def rows(values: Tensor) -> Tensor:
        """Of (channels, kinds), or of (kinds,), which hold for every channel."""
        return values[keep] if values.ndim == 2 else values

    match stage:
        case Reference():
            return Chain([stage, Reference(keep, False)])
        case SignalRepair(filters=Tensor() as filters):
            return stage.with_filters(filters[:, keep])
        case SpatialFilter():
            return SpatialFilter(stage.filters[:, keep])
        case Logarithm():
            return Logarithm(rows(stage.logged), rows(stage.floor))
        case Standardise():
            return Standardise(rows(stage.centre), rows(stage.scale), stage.clip)
        case Head():
            return stage.on_channels(keep, count)
    return stage
