"""The distribution of the true values behind noisy ones, as point masses (atoms) with weights.

Each value is its true value plus unit Gaussian noise. Take intervals around the values, with e the
share of the values in each, and P[r, l] the probability of interval r under atom l. The weights
minimise ‖P w − e‖² over w ≥ 0 (Wang 2000). The constants are those with which pace regression
matches Weka's.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

Array = np.ndarray

# Clusters are fitted apart where fewer than this many values are expected to stray across the gap.
SEPARATION = 0.05
# The length of an interval, in standard deviations of the noise.
INTERVAL = 3.0
# Squared values below this count as zero.
SMALL = 0.5


class Mixture(NamedTuple):
    """Both are (atoms,), and the weights sum to 1."""

    atoms: Array
    weights: Array


class Intervals(NamedTuple):
    """The least-squares problem of one cluster.

    Attributes:
        atoms: The candidates.
        low, high: The ends of each interval.
        probabilities: (intervals, atoms).
    """

    atoms: Array
    low: Array
    high: Array
    probabilities: Array


def signed_mixture(values: Array) -> Mixture:
    """The distribution of the true values behind (count,) noisy ones."""
    return _mixture(np.sort(values), _signed_intervals)


def absolute_mixture(values: Array) -> Mixture:
    """That of their absolute values. This is the chi-square mixture, in square roots."""
    return _mixture(np.sort(np.abs(values)), _absolute_intervals)


def _mixture(ordered: Array, intervals_of: Callable[[Array], Intervals]) -> Mixture:
    atoms, weights = [], []
    for cluster in _clusters(ordered):
        candidates, own = cluster, np.ones(1)
        if len(cluster) > 1:
            candidates, low, high, probabilities = intervals_of(cluster)
            seen = (_rank(cluster, high) - _rank(cluster, low)) / len(cluster)
            own = nnls(probabilities, seen, maxiter=100 * len(cluster))[0]
        atoms.append(candidates[own > 0])
        weights.append(own[own > 0] / own.sum() * len(cluster) / len(ordered))
    return Mixture(np.concatenate(atoms), np.concatenate(weights))


def _clusters(ordered: Array) -> list[Array]:
    """Cut sorted values at each gap that the noise would hardly ever carry a value across."""
    cuts = [0]
    for cut in (np.flatnonzero(ndtr(-np.diff(ordered)) < SEPARATION) + 1).tolist():
        upward = ndtr(ordered[cuts[-1] : cut] - ordered[cut]).sum()
        downward = ndtr(ordered[cut - 1] - ordered[cut:]).sum()
        if max(upward, downward) < SEPARATION:
            cuts.append(cut)
    return [ordered[start:stop] for start, stop in pairwise([*cuts, len(ordered)])]


def _rank(ordered: Array, points: Array) -> Array:
    """How many values lie below each point, one that equals it counting a half."""
    return (ordered.searchsorted(points, "left") + ordered.searchsorted(points, "right")) / 2


def _signed_intervals(z: Array) -> Intervals:
    below, at, above = (ndtr(z[:, None] + shift - z) for shift in (-INTERVAL, 0, INTERVAL))
    low, high = np.concatenate([z - INTERVAL, z]), np.concatenate([z, z + INTERVAL])
    return Intervals(z, low, high, np.concatenate([at - below, above - at]))


def _absolute_intervals(z: Array) -> Intervals:
    small = z**2 < SMALL
    atoms = np.concatenate([np.zeros(int(small.any())), z[~small]])
    low = np.concatenate([np.where(z - INTERVAL < SMALL, 0, z - INTERVAL), np.where(small, 0, z)])
    high = np.concatenate([np.maximum(z, SMALL**0.5), z + SMALL])
    upper, lower = (ndtr(end[:, None] - atoms) - ndtr(-end[:, None] - atoms) for end in (high, low))
    return Intervals(atoms, low, high, upper - lower)
