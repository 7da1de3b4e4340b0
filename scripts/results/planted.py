"""Write the planted recording of docs/results.md: the real ECoG background, with a real glove.

    python scripts/results/planted.py OUT.npz [--start 300] [--change dead] ...

It finds both through FLEXTORCH_TEST_DATA. The fingers' activity and the faults are simulated.
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from flextorch import Recording
from flextorch.datasets.planted import ROW_SPACING, Planting

SFREQ, GLOVE_SFREQ = 1000, 25
# The background's staggered strip has 17 rows, and its first three are short.
FIRST_ROWS = [1.5, 2.5], [1, 2, 3], [0.5, 1.5, 2.5]
ROWS = [*FIRST_ROWS, *(np.arange(4) + row % 2 / 2 for row in range(14))]
PLACES = np.array([(x, ROW_SPACING * y) for y, row in enumerate(ROWS) for x in row])
# Hertz and microvolts.
HUM = {60: 40, 120: 12, 180: 8}


def _hum(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    turns, count = 2 * np.pi * np.arange(len(x))[:, None] / SFREQ, x.shape[1]
    lines = (
        np.sin(hertz * turns + rng.uniform(0, 1, count)) * rng.lognormal(0, 0.5, count) * size
        for hertz, size in HUM.items()
    )
    return sum(lines, x)


# Each takes the signal, a mask of the electrode that fails, and a generator.
CHANGES: dict[str, Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]] = {
    "gain": lambda x, failing, rng: 4 * x,
    "dead": lambda x, failing, rng: x * ~failing,
    "loose": lambda x, failing, rng: x + 300 * np.outer(rng.standard_normal(len(x)), failing),
    "mains": lambda x, failing, rng: _hum(x, rng),
    "drift": lambda x, failing, rng: x * rng.lognormal(0, 0.1, x.shape[1]),
}


def whole(planting: Planting, person: str) -> Recording:
    data = Path(os.environ["FLEXTORCH_TEST_DATA"])
    # The file holds the signal's differences along both axes, which wrap around in 16 bits.
    signal = np.load(data / "ecog_background/monkey_b.npz")["differences"]
    for axis in (0, 1):
        signal = np.add.accumulate(signal, axis, np.int16)
    fingers = np.load(data / "glove/bci4_glove_25hz.npz")[person]
    glove = Recording(features=fingers, targets=fingers, sfreq=GLOVE_SFREQ)
    return planting.into(Recording(signal=signal, sfreq=SFREQ), glove, PLACES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--glove", default="s1")
    parser.add_argument("--change", choices=CHANGES)
    parser.add_argument("--band", type=float, nargs=2, default=Planting.band)
    numbers = {name: getattr(Planting, name) for name in ("seed", "footprint", "strength", "shift")}
    for name, default in (numbers | {"start": 0, "stop": 450}).items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    options = parser.parse_args()
    planting = Planting(band=options.band, **{name: getattr(options, name) for name in numbers})
    part = whole(planting, options.glove).crop(options.start, options.stop)
    signal = part.data
    if options.change:
        # The electrode that sees most of the index finger.
        index = Planting(options.seed).mixing(PLACES, 5)[1]
        rng = np.random.default_rng([options.seed, 2])
        signal = CHANGES[options.change](signal, index == index.max(), rng).astype(np.float32)
    rates = {"sfreq": SFREQ, "target_sfreq": GLOVE_SFREQ}
    np.savez(options.out, signal=signal, targets=part.targets, **rates)


if __name__ == "__main__":
    main()
