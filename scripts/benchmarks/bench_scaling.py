"""Time and memory of `flextorch train` on a recording ten times as long as the usual one."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import Row, command

from flextorch.datasets import simulated

CHANNELS, SFREQ, FACTOR = 64, 1000.0, 10


def run(minutes: float = 10) -> Iterator[Row]:
    """Each figure is for the whole command: starting, reading, training, scoring and saving."""
    short, _, _ = _train(minutes)
    long, peak, size = _train(FACTOR * minutes)
    job = f"train on {FACTOR * minutes:g} simulated minutes of {CHANNELS} channels at 1 kHz"
    yield Row(
        job,
        f"{long:.3g} s",
        f"{minutes:g} minutes: {short:.3g} s",
        f"{long / short:.1f}x the time",
    )
    yield Row(
        f"peak memory to {job}",
        f"{peak / 1e9:.2f} GB",
        f"the signal as float32: {size / 1e9:.2f} GB",
        f"{peak / size:.1f}x the size",
    )


def _train(minutes: float) -> tuple[float, int, int]:
    """Seconds, peak bytes, and the bytes of the signal."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "recording.npz")
        size = _write(path, minutes)
        return (*command("train", "data=file", f"data.path={path}", f"run_dir={folder}/run"), size)


def _write(path: Path, minutes: float) -> int:
    (recording,) = simulated.load(60.0 * minutes, CHANNELS, SFREQ, seed=0)
    names = "signal", "sfreq", "targets", "target_sfreq"
    np.savez(path, **{name: getattr(recording, name) for name in names})
    return recording.data.nbytes
