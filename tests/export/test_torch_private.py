from typing import NamedTuple

from flextorch.export.torch_private import TreeSpec, tree_flatten, tree_leaves, tree_unflatten


class Pair(NamedTuple):
    first: object
    second: object


def test_torchs_trees_still_keep_named_tuples_and_take_none_for_a_leaf():
    state = [Pair(1, None), {"a": (2,)}]
    leaves, tree = tree_flatten(state)
    assert leaves == tree_leaves(state) == [1, None, 2]
    assert isinstance(tree, TreeSpec)
    assert tree_unflatten([3, 4, 5], tree)[0].second == 4
