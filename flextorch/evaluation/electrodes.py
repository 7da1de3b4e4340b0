"""What the front end found, on the electrodes as a physiologist knows them."""

from dataclasses import dataclass

import numpy as np

from flextorch.evaluation.findings import Finding


@dataclass(frozen=True, eq=False)
class ElectrodeMaps(Finding):
    """A titled row of `values` for each map, with a column for each electrode.

    Attributes:
        positions: (electrodes, 3) in metres, NaN where unknown.
    """

    values: np.ndarray
    titles: list[str]
    channel_names: list[str]
    positions: np.ndarray | None


@dataclass(frozen=True, eq=False)
class BrainMaps(Finding):
    """Maps whose positions are in a standard brain space."""

    maps: ElectrodeMaps


@dataclass(frozen=True, eq=False)
class Spectra(Finding):
    """Power densities by label, each as its frequencies and (frequencies, channels)."""

    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    bands: list[tuple[float, float]]
