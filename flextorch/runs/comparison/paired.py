"""Paired tests between models that met the same data and split."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from flextorch.evaluation.task import mean_defined
from flextorch.runs.comparison.runs import Group


@dataclass(frozen=True)
class PairedTest:
    """Two models compared on the same fingers.

    Attributes:
        difference: The mean score of the `first` minus that of the `second`.
        t_test, wilcoxon: Two-sided p-values; NaN with too few pairs, or if all differ alike.
    """

    first: str
    second: str
    pairs: int
    difference: float
    t_test: float
    wilcoxon: float


def paired_tests(
    groups: Sequence[Group], pairs: Sequence[tuple[str, str]] | None = None
) -> list[PairedTest]:
    """A test for each of these pairs of models, or else for every two.

    A pair is one finger of one subject. Its scores are averaged over seeds, since seeds add no new
    data.
    """
    scores: dict[str, dict[tuple[str, str], float]] = {}
    for group in groups:
        each = group.outputs or {"": group.values()}
        own = {(group.subject, name): mean_defined(values) for name, values in each.items()}
        scores.setdefault(group.model, {}).update(own)
    tests = []
    for first, second in combinations(sorted(scores), 2) if pairs is None else pairs:
        a, b = scores[first], scores[second]
        differences = np.array([a[unit] - b[unit] for unit in a if unit in b])
        differences = differences[np.isfinite(differences)]
        p_values = math.nan, math.nan
        if len(differences) > 1 and np.ptp(differences) > 1e-12:
            p_values = stats.ttest_1samp(differences, 0).pvalue, stats.wilcoxon(differences).pvalue
        tests.append(
            PairedTest(first, second, len(differences), mean_defined(differences), *p_values)
        )
    return tests


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's correction for making m tests at once. NaN is not counted, and stays NaN.

    With the p-values in rising order, p′(i) = min(1, max over j ≤ i of (m − j + 1) p(j)).
    """
    p = np.array(p_values, float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    p[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return p.tolist()
