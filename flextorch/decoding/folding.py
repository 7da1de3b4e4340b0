"""Applying a linear head's weights before the history of the features, and not after it."""

import torch
from torch import Tensor

from flextorch.decoding.chains import in_order
from flextorch.decoding.heads import LinearHead
from flextorch.features.conditioning import History, Project
from flextorch.stage import Chain, Stage


def folded(model: Stage, kinds: int) -> Stage:
    """A model with the same outputs, for frames with this many kinds.

    Weights and history are both linear, so Σ_tap w_tap · history_tap(x) is
    Σ_tap history_tap(w_tap · x). That leaves a few series to average, and not every feature.
    Where it does not apply, or saves nothing, it returns its input.
    """
    stages = in_order(model)
    # After principal components, the frames no longer have those kinds.
    place = next((i for i, s in enumerate(stages[:-1]) if isinstance(s, History | Project)), None)
    if place is None:
        return model
    history, head = stages[place : place + 2]
    if not isinstance(history, History) or not isinstance(head, LinearHead):
        return model
    matrices = head.matrices()
    weight, taps = torch.cat(matrices), history.taps
    # (outputs × taps, channels × kinds)
    by_tap = weight.unflatten(1, (-1, taps, kinds)).transpose(1, 2).flatten(2).flatten(0, 1)
    if len(by_tap) >= by_tap.shape[1]:
        return model
    # Each output adds up its own series, each at its own tap.
    outputs, own_tap = (torch.eye(size).to(weight) for size in (len(weight), taps))
    last = head.with_matrices(torch.kron(outputs, own_tap.view(1, -1)).chunk(len(matrices)))
    stages[place : place + 2] = Project(torch.zeros_like(by_tap[0]), by_tap), history, last
    return Chain(stages)


def main_output(model: Stage, frames: Tensor) -> Tensor:
    """(frames, outputs), without any further outputs."""
    outputs = folded(model, frames.shape[-1]).run(frames)
    return outputs[..., 0] if model.details else outputs
