"""Telling from the channels' covariance that they are plugged in another order than in training.

Neighbouring electrodes share more than distant ones. So their partial correlations are a map of
the grid, which no gain and no common noise changes, and which a wrong plug permutes.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from flextorch.numerics.spatial import gram, shrinkage_for, shrunk_power
from flextorch.numerics.statistics import quantiles, thinned

# The covariance comes from at most this many evenly spaced steps.
MOST_STEPS = 40_000
# Another order is certain if the moved channels' misfit to training falls to a third, and by more
# than one partial correlation of 0.15 for each, and by more than five standard errors.
IMPROVEMENT, LEAST_CORRELATION, STANDARD_ERRORS = 3.0, 0.15, 5.0
# Faults that are looked for one after another, and the fewest wires in a connector.
MOST_FAULTS, FEWEST_WIRES = 4, 4


class Miswiring(NamedTuple):
    """Each of the `blocks` is a range of channels. Training's channel i is now at `order[i]`."""

    kind: str
    blocks: tuple[range, ...]
    order: np.ndarray


def partial_correlations(rows: Tensor) -> Tensor:
    """−P_ij / √(P_ii P_jj), for the precision P of the steps of (time, channels, ...).

    The diagonal is 0, and so is all of a channel that never changes.
    """
    stride = 1 + rows[:, 0].numel() // MOST_STEPS
    steps = (rows[1::stride] - rows[:-1:stride]).cpu().nan_to_num_(0.0, 0.0, 0.0)
    steps = steps.reshape(*steps.shape[:2], -1)
    size = quantiles(thinned(steps).abs(), 0.95)[0]
    steps = steps.div_(size.where(size > 0, torch.inf)).mT.flatten(0, 1)
    # A loud moment counts no more than a usual one, and keeps its pattern across the channels.
    steps.div_(torch.maximum(steps.amax(1), -steps.amin(1)).clamp(min=1)[:, None])
    precision, _ = shrunk_power(gram(steps), shrinkage_for(*steps.shape), -1)
    root = precision.diagonal().sqrt()
    return (-precision / root / root[:, None]).float().fill_diagonal_(0)


def find_miswiring(usual: Tensor, rows: Tensor) -> list[Miswiring]:
    """The reorderings that bring the `partial_correlations` of `rows` back to the `usual` ones."""
    trained, now = usual.cpu().double().numpy(), partial_correlations(rows).double().numpy()
    least = LEAST_CORRELATION**2 + STANDARD_ERRORS**2 / min(rows[:, 0].numel(), MOST_STEPS)
    found, order = [], np.arange(len(trained))
    for _ in range(MOST_FAULTS):
        current = now[np.ix_(order, order)]
        misfit = _misfit(trained, current, np.arange(len(trained)))
        # A shuffle moves most channels, and none can gain more than its misfit.
        shuffles = np.sort(misfit)[len(misfit) // 2 :].mean() >= least
        best = max(_candidates(trained, current, shuffles), key=partial(_gain, trained, current))
        moved = best.order != np.arange(len(trained))
        gain = misfit - _misfit(trained, current, best.order)
        if not moved.any() or gain[moved].mean() < least:
            break
        found.append(best)
        order = order[best.order]
    # One fault spoils the fit of another's channels, so they are judged together.
    while found:
        moved = order != np.arange(len(trained))
        before, after = (_misfit(trained, now, o)[moved].sum() for o in (np.sort(order), order))
        if before > IMPROVEMENT * after:
            break
        order = order[np.argsort(found.pop().order)]
    return found


def _misfit(trained: np.ndarray, now: np.ndarray, order: np.ndarray) -> np.ndarray:
    """(channels,): the squared distance of each one's partial correlations from training's."""
    return np.square(trained - now[np.ix_(order, order)]).sum(1)


def _gain(trained: np.ndarray, now: np.ndarray, candidate: Miswiring) -> float:
    """What it adds to Σ trained ∘ now, which is half of what it takes from the total misfit.

    Only the moved channels' rows change, and their columns alike.
    """
    order = candidate.order
    moved = np.flatnonzero(order != np.arange(len(order)))
    change = trained[moved] * (now[order[moved]].take(order, 1) - now[moved])
    return float(2 * change.sum() - change[:, moved].sum())


def _candidates(trained: np.ndarray, now: np.ndarray, shuffles: bool) -> Iterator[Miswiring]:
    """Reversed and swapped connectors, the likeliest pair of wires, and the likeliest shuffle."""
    count = len(trained)

    def moving(kind: str, places: list[range], sources: list[range]) -> Miswiring:
        order = np.arange(count)
        order[np.concatenate(places)] = np.concatenate(sources)
        return Miswiring(kind, tuple(places), order)

    for size in range(FEWEST_WIRES, count + 1):
        if count % size == 0 or size & (size - 1) == 0:
            blocks = [range(i, i + size) for i in range(0, count - size + 1, size)]
            yield from (moving("reversed", [block], [block[::-1]]) for block in blocks)
            if size * 16 >= count:
                yield from (moving("swapped", [a, b], [b, a]) for a, b in combinations(blocks, 2))
    # What swapping wires i and j adds to Σ trained ∘ now, for every pair at once.
    match = trained @ now
    gains = match + match.T - match.diagonal() - match.diagonal()[:, None] + 2 * trained * now
    a, b = (range(i, i + 1) for i in sorted(np.unravel_index(gains.argmax(), gains.shape)))
    yield moving("wires", [a, b], [b, a])
    if not shuffles:
        return
    from scipy.optimize import quadratic_assignment

    shuffle = quadratic_assignment(
        trained, now, options={"maximize": True, "rng": np.random.default_rng(0)}
    )
    if np.count_nonzero(shuffle.col_ind != np.arange(count)) > count / 2:
        yield Miswiring("shuffled", (range(count),), shuffle.col_ind)
