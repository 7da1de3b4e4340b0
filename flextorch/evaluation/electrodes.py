"""Findings about the front end: maps over the electrodes, and power spectra."""

from dataclasses import dataclass

import numpy as np

from flextorch.evaluation.findings import Finding


@dataclass(frozen=True, eq=False)
class ElectrodeMaps(Finding):
    """Maps of a value over the electrodes, such as each finger's activation pattern.

    Attributes:
        values: (maps, electrodes).
        titles: One for each map.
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
    """Power spectra to compare, and the bands that the features use, in hertz.

    Attributes:
        curves: By label, the frequencies and the (frequencies, channels) power density.
    """

    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    bands: list[tuple[float, float]]
