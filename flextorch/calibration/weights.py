"""A few steps of descent on a model's weights, each in proportion to its size."""

from collections.abc import Callable, Iterator
from copy import deepcopy

import torch
from torch import Tensor
from torch.func import functional_call
from torch.nn.functional import binary_cross_entropy_with_logits

from flextorch.decoding.decoder import Decoder
from flextorch.decoding.parts import in_order
from flextorch.evaluation.detection import Detection
from flextorch.evaluation.discrimination import Discrimination
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.task import Task
from flextorch.models.deep_lwr import DeepLWR
from flextorch.models.linear import Linear
from flextorch.numerics.statistics import deviation
from flextorch.stage import Chain, Stage

# Stopping early is what holds the weights near the old ones. The folds choose among these.
STOPS = (4, 16, 48)
STEP, MOMENTUM = 0.25, 0.7
# A weight of zero may move by this share of what a usual one may, and a bias by this many weights.
LEAST_FREEDOM, BIAS_FREEDOM = 0.3, 1.0
# Seconds in a window that the model is run over, and before it, to let its state settle.
WINDOW, SETTLING = 4.0, 2.0
FREE: dict[type[Stage], tuple[str, ...]] = {
    Linear: ("weight", "bias"),
    DeepLWR: ("spatial", "heads", "heads_bias"),
}


def _squares(outputs: Tensor, y: Tensor) -> Tensor:
    return ((outputs - y) / deviation(y).maximum(0.3 * y.std(0).mean())).square().mean()


def _detection(outputs: Tensor, y: Tensor) -> Tensor:
    """Movement and rest each make half of it, as they did in training."""
    known, y = y.isfinite(), y.nan_to_num(0.0)
    share = (y.sum(0) / known.sum(0).clamp(min=1)).clamp(0.05, 0.95)
    weight = known * (y / share + (1 - y) / (1 - share))
    return binary_cross_entropy_with_logits(outputs, y, weight)


def _discrimination(outputs: Tensor, y: Tensor) -> Tensor:
    return -(outputs.log_softmax(1) * y.nan_to_num(0.0)).mean()


LOSSES: dict[type[Task], Callable[[Tensor, Tensor], Tensor]] = {
    Regression: _squares,
    Detection: _detection,
    Discrimination: _discrimination,
}


def refitted(decoder: Decoder, frames: Tensor, y: Tensor, train: Tensor) -> Iterator[Decoder]:
    """A copy of the decoder at each of the `STOPS`; none if it has no weights to move.

    Args:
        frames: What its extractor makes of the recording.
        y: (frames, outputs), what it should give.
        train: Boolean, the frames to learn from.
    """
    conditioning, head = _cut(decoder.model)
    if not (weights := _free_weights(head)):
        return
    x, rows = _windows(conditioning.run(frames), train, decoder.frame_rate)
    freedom = {name: _freedom(name, weights) for name in weights}
    moves = {name: torch.zeros_like(w, requires_grad=True) for name, w in weights.items()}
    speeds = [torch.zeros_like(w) for w in weights.values()]
    loss = next(own for kind, own in LOSSES.items() if isinstance(decoder.task, kind))

    def moved() -> dict[str, Tensor]:
        return {name: weights[name] + freedom[name] * moves[name] for name in weights}

    # A look-ahead gives fewer frames than it gets.
    count = head(x[:1])[0].shape[1]
    wanted = (rows[:, :count].flatten() >= 0).nonzero()[:, 0]
    y = y[rows[:, :count].flatten()[wanted]]
    for step in range(1, STOPS[-1] + 1):
        with torch.enable_grad():
            outputs = functional_call(head, moved(), x)[0].flatten(0, 1)[wanted]
            gradients = torch.autograd.grad(loss(outputs, y), list(moves.values()))
        with torch.no_grad():
            size = torch.cat([gradient.flatten() for gradient in gradients]).norm().clamp(min=1e-30)
            for move, speed, gradient in zip(moves.values(), speeds, gradients, strict=True):
                move -= speed.mul_(MOMENTUM).add_(gradient.nan_to_num(0.0) * STEP / size)
        if step in STOPS:
            new = deepcopy(decoder)
            for name, weight in moved().items():
                _cut(new.model)[1].get_buffer(name).copy_(weight.detach())
            yield new


def _cut(model: Stage) -> tuple[Chain, Chain]:
    """The conditioning, and the stages from there up to any filter that adds further outputs."""
    stages = in_order(model)
    stop = next((i for i, stage in enumerate(stages) if stage.details), len(stages))
    start = next((i for i, stage in enumerate(stages[:stop]) if _free_weights(stage)), stop)
    return Chain(stages[:start]), Chain(stages[start:stop])


def _free_weights(stage: Stage) -> dict[str, Tensor]:
    return {
        f"{path}.{name}": module.get_buffer(name)
        for path, module in stage.named_modules()
        for name in FREE.get(type(module), ())
    }


def _freedom(name: str, weights: dict[str, Tensor]) -> Tensor:
    """How far each value moves in a step. What mattered in training is likely to matter now."""
    weight = weights[name]
    if name.endswith(".bias"):
        return BIAS_FREEDOM * weights[name.removesuffix("bias") + "weight"].norm(dim=1)
    usual = weight.square().mean(-1 if weight.ndim == 2 else (-2, -1), keepdim=True).sqrt()
    return weight.abs() + LEAST_FREEDOM * usual


def _windows(x: Tensor, train: Tensor, rate: float) -> tuple[Tensor, Tensor]:
    """Overlapping windows of x, and each of their frames' row, or −1 if it is not learned."""
    settling, hop = round(SETTLING * rate), max(1, round(WINDOW * rate))
    steps = torch.arange(-settling, hop + settling // 2, device=x.device)
    rows = torch.arange(0, len(x), hop, device=x.device)[:, None] + steps
    inside = rows.clamp(0, len(x) - 1)
    learned = (steps >= 0) & (steps < hop) & (rows < len(x)) & train[inside]
    used = learned.any(1)
    return x[inside[used]], rows.where(learned, -1)[used]
