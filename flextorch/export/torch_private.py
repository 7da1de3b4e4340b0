"""What the export needs of torch, and for which torch has no public name.

Its trees flatten any nesting of tuples, lists and dicts, as a stage's state is.
"""

from torch.utils._pytree import TreeSpec, tree_flatten, tree_leaves, tree_unflatten

__all__ = ["TreeSpec", "tree_flatten", "tree_leaves", "tree_unflatten"]
