"""What a decoder uses, by electrode, kind of feature and target."""

from dataclasses import dataclass

import numpy as np

from flextorch.evaluation.findings import Finding

PATTERN, REMOVAL = "activation pattern", "loss of r"


@dataclass(frozen=True, eq=False)
class Importance(Finding):
    """A value for every electrode of the input. One that the decoder does not read has 0.

    Attributes:
        values: (electrodes, kinds, targets), with their signs.
        measure: `PATTERN` or `REMOVAL`.
        positions: (electrodes, 3), NaN where unknown.
    """

    values: np.ndarray
    electrodes: list[str]
    kinds: list[str]
    targets: list[str]
    measure: str
    positions: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """A pattern counts with either sign, but an input whose removal helps is of no use."""
        return np.abs(self.values) if self.measure == PATTERN else self.values
