"""A stage's state as one flat vector."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from flextorch.numerics.torch_private import TreeSpec, tree_flatten, tree_unflatten
from flextorch.stage import State

# A float32 holds whole numbers only up to 2**24, so a wider type is spread over this many of them.
WIDE, PARTS = (torch.int32, torch.int64, torch.float64), 3
# An integer's parts are its digits to this base, which three of them need to hold 64 bits.
BASE = 2**22


class Slot(NamedTuple):
    shape: tuple[int, ...]
    dtype: torch.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (PARTS if self.dtype in WIDE else 1)


@dataclass(frozen=True)
class Layout:
    """All of a state but its tensors' values. A leaf is a `Slot`, or a Python value as it was."""

    leaves: tuple[Any, ...]
    tree: TreeSpec = field(hash=False)

    @classmethod
    def of(cls, state: State) -> "Layout":
        leaves, tree = tree_flatten(state)
        slots = (Slot(tuple(x.shape), x.dtype) if isinstance(x, Tensor) else x for x in leaves)
        return cls(tuple(slots), tree)

    @property
    def sizes(self) -> list[int]:
        return [leaf.size if isinstance(leaf, Slot) else 0 for leaf in self.leaves]

    def unpack(self, flat: Tensor, offset: int) -> State:
        """The state whose values lie in `flat` from `offset` on."""
        leaves, sizes = list(self.leaves), self.sizes
        for i, (start, size) in enumerate(zip(_starts(sizes, offset), sizes, strict=True)):
            if isinstance(slot := leaves[i], Slot):
                values = flat[start : start + size] if size else flat.new_zeros(0)
                leaves[i] = _from_float32(values, slot.dtype).reshape(slot.shape)
        return tree_unflatten(leaves, self.tree)

    def pack(self, state: State, before: State, flat: Tensor, place: slice) -> list[Tensor]:
        """Vectors that, joined, are `flat[place]` with the values of `state`.

        `before` is what was unpacked from there. What has stayed as it was is not taken apart and
        joined again.
        """
        old = zip(tree_flatten(before)[0], _starts(self.sizes, place.start), strict=True)
        starts = {id(leaf): start for leaf, start in old if isinstance(leaf, Tensor)}
        new = tree_flatten(state)[0]
        sizes, parts, done = Layout.of(state).sizes, [], place.start
        for leaf, start, size in zip(new, _starts(sizes, place.start), sizes, strict=True):
            if size and starts.get(id(leaf)) != start:
                parts += [flat[done:start]] * (start > done) + [_to_float32(leaf.flatten())]
                done = start + size
        return parts + [flat[done : place.stop]] * (done < place.stop)

    def starts(self) -> State:
        """A state with, in place of each tensor, where it starts in the vector."""
        return tree_unflatten(_starts(self.sizes), self.tree)


def _to_float32(x: Tensor) -> Tensor:
    """A vector in float32 without a loss, in parts one after another if its type is wide."""
    if x.dtype not in WIDE:
        return x.float()
    parts = []
    x = x if x.is_floating_point() else x.long()
    for _ in range(PARTS - 1):
        if x.is_floating_point():
            parts.append(x.float())
            x = (x - parts[-1].double()).where(parts[-1].isfinite(), 0.0)
        else:
            parts.append(x.remainder(BASE).float())
            x = x.floor_divide(BASE)
    return torch.cat([*parts, x.float()])


def _from_float32(values: Tensor, dtype: torch.dtype) -> Tensor:
    if dtype not in WIDE or not len(values):
        return values.to(dtype)
    if dtype.is_floating_point:
        return values.double().reshape(PARTS, -1).sum(0)
    low, middle, high = values.long().reshape(PARTS, -1)
    return ((high * BASE + middle) * BASE + low).to(dtype)


def _starts(sizes: list[int], offset: int = 0) -> list[int]:
    return [offset + sum(sizes[:i]) for i in range(len(sizes))]
