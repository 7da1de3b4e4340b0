"""The decoders among which a calibration with targets chooses, and the rule that it chooses by."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flextorch.decoding.decoder import Decoder
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.task import Predictions, Scores
from flextorch.evaluation.uncertainty import BLOCK_SECONDS
from flextorch.models.deep_lwr.network import DeepLWR
from flextorch.models.net.network import Network

# What each candidate renews, as `about["calibrations"]` stores it, and what it is called.
OLD, ADAPTED, FINE_TUNED, FRESH = "nothing", "scales", "scales, weights", "everything"
NAMES = {
    OLD: "the old decoder",
    ADAPTED: "the old decoder, adapted without targets",
    FINE_TUNED: "the fine-tuned decoder",
    FRESH: "a fresh fit",
}
# By this many standard errors another candidate must beat a fine-tuned ensemble.
STANDARD_ERRORS = 2.0
# A glove teaches up to this many times the r that cues do.
FAR = 1.5
# The score of a guess, where that is not 0.
GUESS = {"mean_auc": 0.5}


@dataclass(frozen=True, eq=False)
class Candidate:
    """A decoder, its predictions for frames that it did not learn from, and their scores.

    Attributes:
        merit: The mean R², or for another task than regression its headline. NaN counts as −∞.
    """

    decoder: Decoder
    held_out: Predictions
    scores: Scores
    merit: float

    @classmethod
    def of(
        cls, decoder: Decoder, held_out: Predictions, still: np.ndarray, fresh: bool = False
    ) -> "Candidate":
        """A target that is `still` is not scored. A `fresh` fit cannot decode it, and gets 0."""
        held_out = replace(held_out, target=np.where(still, np.nan, held_out.target), cues=None)
        scores = decoder.task.score(held_out)
        merit = scores[merit_key(decoder)]
        if fresh:
            merit += still.mean() * min(0.0, GUESS.get(merit_key(decoder), 0.0) - merit)
        return cls(decoder, held_out, scores, -math.inf if math.isnan(merit) else float(merit))

    @property
    def beats_chance(self) -> bool:
        """True where the recording is too short to tell."""
        headline = self.decoder.task.headline
        return bool(
            self.scores[headline] > np.nan_to_num(self.scores[f"{headline}_chance"], nan=-1)
        )

    @property
    def decodes(self) -> bool:
        """One of several may beat chance by luck, but not by much, nor with an R² above 0."""
        headline = self.decoder.task.headline
        low, chance = self.scores[f"{headline}_interval"][0], self.scores[f"{headline}_chance"]
        return self.merit > 0 or bool(low > chance)

    def far_exceeds(self, other: "Candidate") -> bool:
        """Whether its headline lies `FAR` times as far above that of a guess as the other's."""
        headline = self.decoder.task.headline
        own, others = (c.scores[headline] - GUESS.get(headline, 0.0) for c in (self, other))
        return not own <= FAR * others

    @property
    def is_ensemble(self) -> bool:
        return any(isinstance(stage, DeepLWR | Network) for stage in self.decoder.modules())


def merit_key(decoder: Decoder) -> str:
    return "mean_r2" if isinstance(decoder.task, Regression) else decoder.task.headline


def best_of(candidates: Mapping[str, Candidate]) -> str | None:
    """The one with the highest merit, of those that beat chance. None if there is none.

    A fold scores its own network alone, and the decoder is the mean of all folds' networks, which
    does better. So a fine-tuned ensemble loses only to a candidate that is clearly ahead.
    """
    eligible = {name: own for name, own in candidates.items() if own.beats_chance}
    if (tuned := eligible.get(FINE_TUNED)) is not None and tuned.is_ensemble:
        eligible = {
            name: own
            for name, own in eligible.items()
            if own is tuned
            or own.merit - tuned.merit
            > STANDARD_ERRORS * standard_error(own.held_out, tuned.held_out)
        }
    return max(eligible, key=lambda name: eligible[name].merit, default=None)


def standard_error(a: Predictions, b: Predictions) -> float:
    """Of the difference between two mean R², from its spread over blocks of frames."""
    if a.target.shape != b.target.shape:
        return 0.0
    y = np.ma.masked_invalid(a.target)
    errors = [np.ma.masked_invalid(own.prediction - y) ** 2 / y.var(0) for own in (a, b)]
    differences = (errors[0] - errors[1]).mean(1).compressed()
    count = max(2, int(len(differences) / a.rate / BLOCK_SECONDS))
    means = [block.mean() for block in np.array_split(differences, count)]
    return float(np.std(means, ddof=1) / math.sqrt(count))
