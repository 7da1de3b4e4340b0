"""The peak memory of `predict`, `evaluate` and `info` on 100 minutes, beside that on 10.

Each file has 64 simulated channels at 1 kHz, and five fingers that change in every sample.
"""

import warnings
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import mne
import numpy as np
import pynwb
from harness import Row, command, ten_minutes, trained

from flextorch.numerics.alignment import values_at
from flextorch.recording import FINGERS

RATE, NAMES = 1000, [f"ch{number}" for number in range(1, 65)]


def edf(path: Path, signal: np.ndarray, glove: np.ndarray, slow: int = 0) -> None:
    """The first `slow` channels have half the rate."""
    whole, part = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    parts = []
    for number, (x, name) in enumerate(zip([*signal.T, *glove.T], [*NAMES, *FINGERS], strict=True)):
        step, unit = 1 + (number < slow), "uV" * (name in NAMES)
        parts.append(
            part(x[::step].astype(float), RATE / step, label=name, physical_dimension=unit)
        )
    whole(parts).write(path)


def through_mne(path: Path, signal: np.ndarray, glove: np.ndarray) -> None:
    info = mne.create_info([*NAMES, *FINGERS], RATE, ["ecog"] * len(NAMES) + ["misc"] * 5)
    raw = mne.io.RawArray(np.vstack([1e-6 * signal.T, glove.T]), info, verbose="error")
    with warnings.catch_warnings(action="ignore"):
        (raw.save if path.suffix == ".fif" else raw.export)(path, verbose="error")


def nwb(path: Path, signal: np.ndarray, glove: np.ndarray) -> None:
    file = pynwb.NWBFile("simulated", "day", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "", "M1", file.create_device("amplifier"))
    for _ in NAMES:
        file.add_electrode(group=group, location="M1")
    electrodes = file.create_electrode_table_region(list(range(len(NAMES))), "all")
    series = {"data": signal, "electrodes": electrodes, "conversion": 1e-6, "rate": float(RATE)}
    file.add_acquisition(pynwb.ecephys.ElectricalSeries(name="ECoG", **series))
    file.add_acquisition(pynwb.TimeSeries(name="glove", data=glove, unit="n/a", rate=float(RATE)))
    with pynwb.NWBHDF5IO(path, "w") as writer:
        writer.write(file)


FORMATS: dict[str, tuple[str, Callable[[Path, np.ndarray, np.ndarray], None]]] = {
    "EDF": ("a.edf", edf),
    "EDF with a channel at half the rate": ("a.edf", partial(edf, slow=1)),
    "BDF": ("a.bdf", edf),
    "BrainVision": ("a.vhdr", through_mne),
    "FIF": ("a_raw.fif", through_mne),
    "NWB": ("a.nwb", nwb),
}


def run() -> Iterator[Row]:
    for name in FORMATS:
        short, long = (peaks(name, repeats) for repeats in (1, 10))
        ours, peer = (", ".join(f"{peak / 1e9:.2f}" for peak in own) for own in (long, short))
        ratios = ", ".join(f"{a / b:.2f}" for a, b in zip(long, short, strict=True))
        yield Row(name, f"{ours} GB", f"{peer} GB", ratios)


def peaks(name: str, repeats: int) -> list[float]:
    recording, (file, write) = ten_minutes(), FORMATS[name]
    times = np.arange(len(recording.data)) / RATE
    glove = np.nan_to_num(values_at(recording.targets, recording.target_sfreq, times))
    with TemporaryDirectory() as folder:
        write(
            path := Path(folder, file), *(np.tile(x, (repeats, 1)) for x in (recording.data, glove))
        )
        trained("lwr").save(folder)
        output = "-o", Path(folder, "out.npz")
        jobs = ("predict", folder, path, *output), ("evaluate", folder, path), ("info", path)
        return [command(*job, threads=1).memory for job in jobs]
