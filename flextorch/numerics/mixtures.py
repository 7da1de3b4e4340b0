"""The distribution of true values behind a set of noisy ones, as weighted atoms.

Each value is its true value plus unit Gaussian noise. The weights are those that best give the
share of values seen in intervals around each of them, by non-negative least squares (Wang 2000).
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

Array = np.ndarray
# Candidate atoms, the ends of the intervals, and each interval's probability under each atom.
Problem = tuple[Array, Array, Array, Array]

# Values are fitted apart where fewer than this many are expected to stray across the gap.
SEPARATION = 0.05
REACH = 3.0
# Squared values below this count as zero.
SMALL = 0.5


def signed_mixture(values: Array) -> tuple[Array, Array]:
    """Atoms and weights for the true values."""
    return _mixture(np.sort(values), _signed_problem)


def absolute_mixture(values: Array) -> tuple[Array, Array]:
    """Atoms and weights for the sizes of the true values: the chi-square mixture, in roots."""
    return _mixture(np.sort(np.abs(values)), _absolute_problem)


def _mixture(ordered: Array, problem: Callable[[Array], Problem]) -> tuple[Array, Array]:
    atoms, weights = [], []
    for cluster in _clusters(ordered):
        candidates, own = cluster, np.ones(1)
        if len(cluster) > 1:
            candidates, low, high, probabilities = problem(cluster)
            seen = (_rank(cluster, high) - _rank(cluster, low)) / len(cluster)
            own = nnls(probabilities, seen, maxiter=100 * len(cluster))[0]
        atoms.append(candidates[own > 0])
        weights.append(own[own > 0] / own.sum() * len(cluster) / len(ordered))
    return np.concatenate(atoms), np.concatenate(weights)


def _clusters(ordered: Array) -> list[Array]:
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


def _signed_problem(z: Array) -> Problem:
    below, at, above = (ndtr(z[:, None] + shift - z) for shift in (-REACH, 0, REACH))
    low, high = np.concatenate([z - REACH, z]), np.concatenate([z, z + REACH])
    return z, low, high, np.concatenate([at - below, above - at])


def _absolute_problem(z: Array) -> Problem:
    small = z**2 < SMALL
    atoms = np.concatenate([np.zeros(int(small.any())), z[~small]])
    low = np.concatenate([np.where(z - REACH < SMALL, 0, z - REACH), np.where(small, 0, z)])
    high = np.concatenate([np.maximum(z, SMALL**0.5), z + SMALL])
    upper, lower = (ndtr(end[:, None] - atoms) - ndtr(-end[:, None] - atoms) for end in (high, low))
    return atoms, low, high, upper - lower
