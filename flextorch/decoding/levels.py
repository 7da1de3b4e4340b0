"""Where a decoder's outputs lie at rest and in full movement."""

from dataclasses import dataclass

import numpy as np

from flextorch.decoding.decoder import Decoder
from flextorch.decoding.signature import Signature
from flextorch.evaluation.regression import Regression

# A finger moves one way from rest, and a wrist both ways. An output is of the first kind if it went
# below rest by less than these shares: of its target's range, and of how far it went above.
OF_TARGET, OF_ABOVE = 0.4, 0.8


@dataclass(frozen=True)
class Levels:
    """In the outputs' own units. An exported file holds the attributes as JSON.

    Attributes:
        rest: Each output's level at rest.
        unit: For each output, the values that `in_unit_range` takes to 0 and to 1, if known.
    """

    rest: list[float]
    unit: list[list[float]] | None

    def in_unit_range(self, outputs: np.ndarray) -> np.ndarray:
        """(..., outputs), clipped to the range from 0 to 1."""
        low, high = np.array(self.unit, np.float32).T
        return np.asarray(((outputs - low) / np.where(high > low, high - low, np.inf)).clip(0, 1))


def levels_of(decoder: Decoder) -> Levels:
    signature = decoder.signature
    if signature.ranges is None:
        return guessed_levels(signature)
    low, high = np.array(signature.ranges).T
    if not isinstance(decoder.task, Regression):  # A score, which is least at rest.
        return Levels(low.tolist(), signature.ranges)
    if decoder.usual is None:
        return guessed_levels(signature)
    rest, extent = decoder.usual.targets[:2].cpu().numpy()
    if "cues" in decoder.about:
        return Levels([0.0] * len(rest), [[0.0, 1.0]] * len(rest))
    one_sided = rest - low < np.minimum(OF_TARGET * extent, OF_ABOVE * (high - rest))
    unit = np.where(one_sided, [rest, np.minimum(rest + extent, high)], [low, high])
    return Levels(rest.tolist(), unit.T.tolist())


def guessed_levels(signature: Signature) -> Levels:
    """For an earlier file, which does not say where its targets rested: as near to 0 as it gets."""
    if signature.ranges is None:
        return Levels([0.0] * len(signature.output_names), None)
    low, high = np.array(signature.ranges).T
    rest = low if "on" in signature.details else np.clip(0.0, low, high)
    return Levels(rest.tolist(), signature.ranges)
