from typing import NamedTuple

import torch

from flextorch.numerics.torch_private import (
    DispatchMode,
    TreeSpec,
    is_in_place,
    tree_flatten,
    tree_leaves,
    tree_unflatten,
)


class Pair(NamedTuple):
    first: object
    second: object


def test_torchs_trees_still_keep_named_tuples_and_take_none_for_a_leaf():
    state = [Pair(1, None), {"a": (2,)}]
    leaves, tree = tree_flatten(state)
    assert leaves == tree_leaves(state) == [1, None, 2]
    assert isinstance(tree, TreeSpec)
    assert tree_unflatten([3, 4, 5], tree)[0].second == 4


def test_a_dispatch_mode_still_sees_each_operator_and_each_value_that_is_read():
    class Noting(DispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            seen.append((func.overloadpacket.__name__, is_in_place(func)))
            return func(*args, **(kwargs or {}))

    seen, x = [], torch.ones(())
    with Noting():
        assert x.add_(1)
    assert seen == [("add_", True), ("_local_scalar_dense", False)]
