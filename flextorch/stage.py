"""Stages, the parts that a decoder is made of, and how they are stored."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

State = Any
# Long inputs pass through a stage in tiles of about this many values, which stay in cache.
TILE = 1 << 20


class Saved(nn.Module):
    """A module that its constructor's arguments describe in full.

    Each argument is kept as an attribute of the same name, and is a tensor, a JSON value, a class,
    another `Saved`, or a list or dict of those. Class and argument names are part of the decoder
    format: a new argument needs a default, and no two classes may share a name.
    """


def describe(value: Any, tensors: dict[str, Tensor], key: str) -> Any:
    """Turn `value` into JSON, moving each tensor in it into `tensors`."""
    if isinstance(value, Tensor):
        tensors[key] = value.detach().cpu().clone(memory_format=torch.contiguous_format)
        return {"tensor": key}
    if isinstance(value, Saved):
        own_init = type(value).__init__ is not nn.Module.__init__
        names = inspect.signature(type(value)).parameters if own_init else {}
        arguments = {n: describe(getattr(value, n), tensors, f"{key}.{n}") for n in names}
        return {"class": type(value).__name__, "arguments": arguments}
    if isinstance(value, type):
        return {"type": value.__qualname__, "module": value.__module__}
    if isinstance(value, list | tuple | nn.ModuleList):
        return [describe(item, tensors, f"{key}.{i}") for i, item in enumerate(value)]
    if isinstance(value, dict | nn.ParameterDict):
        return {"dict": {n: describe(item, tensors, f"{key}.{n}") for n, item in value.items()}}
    return value


def tiles(x: Tensor) -> Sequence[Tensor]:
    """A chunk with time first, in parts of about `TILE` values. None of them is empty."""
    if x.numel() <= TILE // 2:
        return (x,) if len(x) else ()
    return x.split(rows_in_a_tile(x.numel() // len(x)))


def rows_in_a_tile(width: int) -> int:
    """A power of two, which the blocks of a recursive filter divide."""
    return 1 << (TILE // width // 2).bit_length()


class Stage(Saved):
    """Maps a chunk of a time series and a carried state to a new chunk and a new state.

    The state is `None` before the first chunk, and `forward` never changes the one it is given.
    A chunk is never empty, though the output may be. However a series is cut into chunks, the
    outputs joined are the same.
    """

    @property
    def lookahead(self) -> float:
        """Seconds of later input that an output depends on; infinite for a whole recording."""
        return 0.0

    @property
    def details(self) -> tuple[str, ...]:
        """Names of further outputs. A stage that has any returns (..., outputs, 1 + details)."""
        return ()

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        raise NotImplementedError

    def flush(self, state: State) -> Tensor | None:
        """The outputs that a stage with a look-ahead still holds back when its input ends."""
        return None

    def advance(self, x: Tensor, state: State) -> tuple[list[Tensor], State]:
        """`forward` on a chunk of any length with time first: its non-empty outputs, in order."""
        outputs = []
        for tile in (x,) if len(x) and math.isinf(self.lookahead) else tiles(x):
            y, state = self(tile, state)
            if y.numel():
                outputs.append(y)
        return outputs, state

    @torch.no_grad()
    def run(self, x: Tensor) -> Tensor:
        """The output for a whole series with time first."""
        outputs, state = self.advance(x, None)
        if (held := self.flush(state)) is not None:
            outputs.append(held)
        return torch.cat(outputs) if outputs else x.new_empty(0)

    @torch.no_grad()
    def run_into(self, result: Tensor, x: Tensor, every: int = 1) -> Tensor:
        """Fill `result` with one in `every` rows of what `run` gives, without holding them twice.

        It is for a stage without a look-ahead. `result` may be `x` itself.
        """
        state, done = None, 0
        for tile in tiles(x):
            y, state = self(tile, state)
            if len(kept := y[-done % every :: every]):
                result.narrow(0, -(-done // every), len(kept)).copy_(kept)
            done += len(y)
        assert -(-done // every) == len(result)
        return result


class Chain(Stage):
    """Stages one after another. Each passes on its main output; the last keeps its details."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(stages)

    @property
    def lookahead(self) -> float:
        return float(sum(stage.lookahead for stage in self.stages))

    @property
    def details(self) -> tuple[str, ...]:
        return self.stages[-1].details if self.stages else ()

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        states = list(state or [None] * len(self.stages))
        has_details = False
        for i, stage in enumerate(self.stages):
            if x.numel() == 0:
                break
            x, states[i] = stage(x[..., 0] if has_details else x, states[i])
            has_details = bool(stage.details)
        return x, states

    def flush(self, state: State) -> Tensor | None:
        held, has_details = None, False
        for stage, own in zip(self.stages, state or (), strict=False):
            outputs = []
            if held is not None:
                outputs, own = stage.advance(held[..., 0] if has_details else held, own)
            if own is not None and (last := stage.flush(own)) is not None:
                outputs.append(last)
            held, has_details = torch.cat(outputs) if outputs else None, bool(stage.details)
        return held
