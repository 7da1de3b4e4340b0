"""What exporting and replaying a hop need of torch, and for which torch has no public name.

Its trees flatten any nesting of tuples, lists and dicts, as a stage's state is. A dispatch mode
sees each operator that runs.
"""

from typing import Any

from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import TreeSpec, tree_flatten, tree_leaves, tree_unflatten

__all__ = [
    "DispatchMode",
    "TreeSpec",
    "is_in_place",
    "tree_flatten",
    "tree_leaves",
    "tree_unflatten",
]


class DispatchMode(TorchDispatchMode):
    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Otherwise its first operator would import torch's compiler, which takes a second."""
        return False


def is_in_place(operator: Any) -> bool:
    return bool(operator._schema.is_mutable)
