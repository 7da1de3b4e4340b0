"""A stage's state as one flat vector."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._pytree import TreeSpec, tree_flatten, tree_unflatten

from flextorch.stage import State


class Slot(NamedTuple):
    shape: tuple[int, ...]
    dtype: torch.dtype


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
        return [math.prod(leaf.shape) if isinstance(leaf, Slot) else 0 for leaf in self.leaves]

    def unpack(self, flat: Tensor) -> State:
        """The state whose values `flat` begins with."""
        leaves, sizes = list(self.leaves), self.sizes
        for i, (start, size) in enumerate(zip(_starts(sizes), sizes, strict=True)):
            if isinstance(slot := leaves[i], Slot):
                values = flat[start : start + size] if size else flat.new_zeros(0)
                leaves[i] = values.reshape(slot.shape).to(slot.dtype)
        return tree_unflatten(leaves, self.tree)

    def pack(self, state: State, before: State, flat: Tensor) -> Tensor:
        """`flat` with the values of `state`, where `before` is what was unpacked from it.

        What has stayed as it was is not taken apart and joined again.
        """
        old = zip(tree_flatten(before)[0], _starts(self.sizes), strict=True)
        places = {id(leaf): start for leaf, start in old if isinstance(leaf, Tensor)}
        new = tree_flatten(state)[0]
        sizes, parts, done = Layout.of(state).sizes, [], 0
        for leaf, start, size in zip(new, _starts(sizes), sizes, strict=True):
            if size and places.get(id(leaf)) != start:
                parts += [flat[done:start]] * (start > done) + [leaf.flatten().float()]
                done = start + size
        parts += [flat[done:]] * (done < len(flat))
        return torch.cat(parts) if len(parts) > 1 else parts[0]

    def starts(self) -> State:
        """A state with, in place of each tensor, where it starts in the vector."""
        return tree_unflatten(_starts(self.sizes), self.tree)


def _starts(sizes: list[int]) -> list[int]:
    return [sum(sizes[:i]) for i in range(len(sizes))]
