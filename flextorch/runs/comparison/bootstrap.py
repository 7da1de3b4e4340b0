"""A paired block bootstrap of the difference between two models on one subject.

Both models are scored on the same resampled blocks of the test span, so what is hard for both
cancels. With n blocks, the standard error is √(n / (n − 1)) times the deviation of the resampled
differences. The interval and p come from Student's t with n − 1 degrees of freedom, since
percentiles of so few blocks would be too narrow.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from zipfile import BadZipFile

import numpy as np
from scipy import stats

from flextorch.evaluation.rank_uncertainty import resampled_auc
from flextorch.evaluation.task import Predictions, mean_defined
from flextorch.evaluation.uncertainty import BLOCK_SECONDS, MIN_BLOCKS, block_draws, resampled_r
from flextorch.runs.comparison.runs import Group, Run
from flextorch.runs.folder import PREDICTIONS

# Twice the blocks of a run's own interval: with those, equal models differ at p < 0.05 too often.
# A short span keeps the shorter blocks, since fewer than this many could show nothing.
PAIRED_SECONDS, FEW_BLOCKS = 2 * BLOCK_SECONDS, 8


@dataclass(frozen=True)
class Difference:
    """The mean score of the `first` model minus that of the `second`, with its 95% interval.

    Attributes:
        identical: Whether the two have the very same predictions.
    """

    subject: str
    first: str
    second: str
    blocks: int
    difference: float
    low: float
    high: float
    p: float
    identical: bool


def _resampled_accuracy(prediction: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    """The target is each trial's class or −1, or else has a 1 for the finger that moves."""
    if target.ndim == 2:
        target = np.where((target == 1).sum(1) == 1, (target == 1).argmax(1), -1)
    block, draws = np.arange(len(target)) * count // len(target), block_draws(count)
    right, scored = (
        np.bincount(block, own) for own in (prediction.argmax(1) == target, target >= 0)
    )
    return np.asarray(draws @ right / np.maximum(draws @ scored, 1))


RESAMPLED: dict[str, Callable[[np.ndarray, np.ndarray, int], np.ndarray]] = {
    "r": resampled_r,
    "auc": resampled_auc,
    "accuracy": _resampled_accuracy,
}


def differences(groups: Sequence[Group], pairs: Sequence[tuple[str, str]]) -> list[Difference]:
    """For each subject, each of these pairs of models whose predictions allow it."""
    by_name, read = {(own.subject, own.model): own for own in groups}, cache(_predictions)
    found = (
        _difference(by_name[subject, first], by_name[subject, second], read)
        for subject in dict.fromkeys(own.subject for own in groups)
        for first, second in pairs
        if (subject, first) in by_name and (subject, second) in by_name
    )
    return [own for own in found if own is not None]


def _difference(a: Group, b: Group, read: Callable[[Run], Predictions | None]) -> Difference | None:
    each = [[shown for run in own.runs if (shown := read(run))] for own in (a, b)]
    resample = RESAMPLED.get(a.section.metric)
    if resample is None or [len(own) for own in each] != [len(a.runs), len(b.runs)]:
        return None
    first, second = each[0][0], each[1][0]
    count = min(
        min(len(p.time), int(len(p.time) / p.rate / BLOCK_SECONDS)) for p in (first, second)
    )
    # An output counts only where both models have a score for it.
    scored = [{n for n, v in own.outputs.items() if np.isfinite(v).all()} for own in (a, b)]
    names = sorted(scored[0] & scored[1])
    if count < MIN_BLOCKS or (a.outputs and not names):
        return None
    count = max(min(count, FEW_BLOCKS), round(count * BLOCK_SECONDS / PAIRED_SECONDS))

    def resampled(shown: Predictions) -> np.ndarray:
        columns = [shown.names.index(name) for name in names] or slice(None)
        return resample(shown.prediction[:, columns], shown.target[..., columns], count)

    def score(own: Group) -> float:
        return mean_defined(np.ravel([own.outputs[name] for name in names] or own.values()))

    means = [np.mean([resampled(shown) for shown in own], 0) for own in each]
    error = float(np.nanstd(means[0] - means[1])) * math.sqrt(count / (count - 1))
    difference, t = score(a) - score(b), stats.t(count - 1)
    p = float(2 * t.sf(abs(difference) / max(error, 1e-12)))
    ends = (difference + side * float(t.ppf(0.975)) * error for side in (-1, 1))
    same = np.array_equal(first.prediction, second.prediction, equal_nan=True)
    return Difference(
        a.subject, a.model, b.model, count, difference, next(ends), next(ends), p, same
    )


def _predictions(run: Run) -> Predictions | None:
    """None if the file is gone, or if the run's protocol scores in a way of its own."""
    if run.protocol["name"] in ("movement_periods", "channel_samples"):
        return None
    try:
        with np.load(run.path / PREDICTIONS) as saved:
            arrays = saved["time"], saved["prediction"], saved["target"]
            return Predictions(*arrays, saved["names"].tolist())
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None
