"""What each stage does in each hop, up to where that repeats."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from flextorch.decoding.layout import Layout
from flextorch.errors import InputError
from flextorch.numerics.branching import exporting
from flextorch.numerics.torch_private import tree_leaves
from flextorch.stage import Stage, State

MOST_PHASES = 2000


@dataclass(frozen=True)
class Part:
    """One stage's share of a schedule.

    Attributes:
        shape: Of its output, when it has one.
        size: Of its state at its largest. It is 0 only for a stage that has none.
        layouts: Of its state in each phase; None while nothing reaches it.
        cases: For each phase, the first one in which it does the same.
    """

    stage: Stage
    shape: torch.Size
    size: int
    layouts: list[Layout | None]
    cases: list[int]

    def step(self, phase: int, x: Tensor, flat: Tensor, start: int) -> list[Tensor]:
        """Its output, or zeros if it has none yet; then its next state, in parts.

        Its state lies in `flat` from `start` on.
        """
        place = slice(start, start + self.size)
        if (layout := self.layouts[phase]) is None:
            return [x.new_zeros(self.shape), *[flat[place]] * bool(self.size)]
        before = layout.unpack(flat, start)
        y, state = self.stage(x, before)
        return [
            y if y.numel() else x.new_zeros(self.shape),
            *layout.pack(state, before, flat, place),
        ]


@dataclass(frozen=True)
class Schedule:
    """A phase is the number of hops so far, until it goes back to `loop` after the last.

    Attributes:
        ready: For each phase, whether the last stage gives a frame.
    """

    parts: list[Part]
    ready: list[bool]
    loop: int


@torch.no_grad()
def schedule(stages: Sequence[Stage], chunk: Tensor) -> Schedule:
    """Pass a hop's `chunk` through the stages again and again, until their states repeat."""
    states: list[State] = [None] * len(stages)
    seen: dict[tuple[Layout, ...], int] = {}
    reached, ready, inputs, shapes = [], [], {}, {}
    with exporting():
        while (layouts := tuple(map(Layout.of, states))) not in seen:
            if len(seen) == MOST_PHASES:
                raise _never_settles(stages, list(seen))
            seen[layouts], x = len(seen), chunk
            for i, stage in enumerate(stages):
                inputs[i] = x[..., 0] if i and stages[i - 1].details else x
                x, states[i] = stage(inputs[i], states[i])
                if not x.numel():
                    break
                shapes[i] = x.shape
            reached.append(i)
            ready.append(bool(x.numel()))

        parts = []
        for i, stage in enumerate(stages):
            own = [each[i] if i <= last else None for each, last in zip(seen, reached, strict=True)]
            every = {each[i] for each in seen}
            size = max(len(every) > 1, *(sum(layout.sizes) for layout in every))
            part = Part(stage, shapes[i], int(size), own, [])
            part.cases.extend(_cases(part, inputs[i]))
            parts.append(part)
    return Schedule(parts, ready, seen[layouts])


def _cases(part: Part, x: Tensor) -> list[int]:
    """States that differ, as in a count of rows, may still lead to the same operations."""
    if not part.size:
        # Without a state, it may as well work on the zeros that stand in for its input.
        return [len(part.layouts) - 1] * len(part.layouts)
    first: dict[Hashable, int] = {}
    flat, cases = x.new_zeros(part.size), {}
    for phase, layout in enumerate(part.layouts):
        if layout not in cases:
            with _Operations() as operations:
                operations.note("results", part.step(phase, x, flat, 0))
            cases[layout] = first.setdefault(tuple(operations.noted), phase)
    return [cases[layout] for layout in part.layouts]


class _Operations(TorchFunctionMode):
    """Notes each call into torch, with the numbers and the tensors that it got."""

    def __init__(self) -> None:
        super().__init__()
        self.noted: list[Hashable] = []
        self._made: dict[int, tuple[int, Tensor]] = {}

    def note(self, name: Hashable, arguments: Any) -> None:
        self.noted.append((name, *map(self._key, tree_leaves(arguments))))

    def _key(self, value: Any) -> Hashable:
        if isinstance(value, Tensor):
            return self._made[id(value)][0] if id(value) in self._made else ("given", id(value))
        return repr(value)

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.note(func, (args, kwargs))
        result = func(*args, **(kwargs or {}))
        for value in tree_leaves(result):
            if isinstance(value, Tensor):
                self._made.setdefault(id(value), (len(self._made), value))
        return result


def _never_settles(stages: Sequence[Stage], seen: list[tuple[Layout, ...]]) -> InputError:
    counts = [len(set(own)) for own in zip(*seen, strict=True)]
    name = type(stages[counts.index(max(counts))]).__name__
    return InputError(
        f"The state of {name} keeps growing, or counts in a Python number, so it does not fit an "
        "ONNX file's state of a fixed size. Keep it in tensors of fixed shapes."
    )
