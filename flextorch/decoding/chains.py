"""Finding the parts of a decoder's model, however its chains are nested."""

from torch import Tensor

from flextorch.features.conditioning import Standardise
from flextorch.stage import Chain, Stage


def in_order(stage: Stage) -> list[Stage]:
    """The stages that the frames pass through one after another."""
    if isinstance(stage, Chain):
        return [part for inner in stage.stages for part in in_order(inner)]
    return [stage]


def before_standardising(model: Stage) -> tuple[Chain, Standardise | None]:
    """The stage that holds the features' scales, if there is one, and those that lead up to it."""
    stages = in_order(model)
    for place, stage in enumerate(stages):
        if isinstance(stage, Standardise):
            return Chain(stages[:place]), stage
    return Chain([]), None


def conditioning_of(model: Stage) -> Chain:
    """The stages in front of the model itself, which may begin with a standardising of its own."""
    stages: list[Stage] = []
    for stage in in_order(model):
        again = any(type(stage) is type(earlier) for earlier in stages)
        if again or type(stage).__module__ != Standardise.__module__:
            break
        stages.append(stage)
    return Chain(stages)


def standard_scores(model: Stage, frames: Tensor) -> Tensor:
    """The features as the model scales them, but not clipped; if it does not, as they are."""
    before, stage = before_standardising(model)
    if stage is None:
        return frames
    scaling = Chain([before, Standardise(stage.centre, stage.scale, None)])
    shape = scaling(frames[:1])[0].shape[1:]
    return scaling.run_into(frames.new_empty(len(frames), *shape), frames)
