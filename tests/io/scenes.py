"""A recording whose values are known functions of time, and writers for it in several formats."""

import gzip
import json
from dataclasses import dataclass
from datetime import UTC, datetime

import edfio
import mne
import numpy as np
import pynwb
from scipy.io import savemat

from tests.io.samples import NAMES, xdf

FINGERS = ["thumb", "index"]
DURATION = 16


def signal_at(times, count=4):
    k = np.arange(1, count + 1)
    return 10 * k + 20 * np.sin(2 * np.pi * 3.7 * k * times[:, None])


def glove_at(times, count=2):
    j = np.arange(1, count + 1)
    return 50 + 10 * j + 30 * np.sin(2 * np.pi * 0.13 * j * times[:, None])


@dataclass
class Scene:
    """Times are seconds from the signal's first sample, pauses included."""

    sfreq: int
    target_sfreq: int
    times: np.ndarray
    glove_times: np.ndarray
    events: list[float]
    bad: list[tuple[float, float]]
    pause: tuple[int, int]
    origin: float
    jitter: np.ndarray

    @classmethod
    def random(cls, seed, holds):
        """With only those of offset, gaps, pause, bad and events that a format `holds`."""
        rng = np.random.default_rng(seed)
        sfreq, slow = int(rng.choice([200, 256, 500])), int(rng.choice([20, 25, 32, 50]))
        times = np.arange(DURATION * sfreq) / sfreq
        first, last = rng.uniform(-2, 2, 2) * ("offset" in holds)
        glove = first + np.arange(round((DURATION + last - first) * slow)) / slow
        pause = (9, int(rng.integers(11, 13))) if "pause" in holds else (DURATION, DURATION)
        times = times[(times < pause[0]) | (times >= pause[1])]
        if "offset" not in holds:
            glove = glove[(glove < pause[0]) | (glove >= pause[1])]
        if "gaps" in holds:
            times, glove = (
                own[(own < start) | (own > start + rng.uniform(0.1, 0.8))]
                for own, start in zip((times, glove), rng.uniform(3, 5, 2), strict=True)
            )
        events = (np.round(rng.uniform([0, 13], [2, 15]) * sfreq) / sfreq).tolist()
        bad = [tuple(np.round(rng.uniform([6, 7], [6.9, 8]) * sfreq) / sfreq)] * ("bad" in holds)
        jitter = rng.uniform(-0.8, 0.8, len(times)) / sfreq
        events *= "events" in holds
        return cls(sfreq, slow, times, glove, events, bad, pause, rng.uniform(0, 5000), jitter)

    @property
    def notes(self):
        spans = [(start, stop - start, "BAD_cable") for start, stop in self.bad]
        return [*((time, 0, "go") for time in self.events), *spans]


def write_xdf(scene, folder):
    origin, glove = scene.origin, scene.glove_times
    stamps = origin + scene.times + scene.jitter
    content = xdf(
        ("amp", "EEG", scene.sfreq, NAMES, stamps, signal_at(scene.times) / 1000),
        ("hand", "Glove", scene.target_sfreq, FINGERS, origin + glove, glove_at(glove)),
        ("cues", "Markers", 10, ["cue"], origin + np.array(scene.events), ["go", "go"]),
    )
    (folder / "a.xdf").write_bytes(content)
    return {"path": folder / "a.xdf"}


def write_nwb(scene, folder):
    file, origin = pynwb.NWBFile("test", "id", datetime(2024, 1, 2, tzinfo=UTC)), scene.origin
    group = file.create_electrode_group("grid", "", "M1", file.create_device("amplifier"))
    for _ in NAMES:
        file.add_electrode(group=group, location="M1")
    electrodes = file.create_electrode_table_region([0, 1, 2, 3], "all")
    brain = {"data": signal_at(scene.times) * 1e-6, "timestamps": origin + scene.times}
    hand = {"data": glove_at(scene.glove_times), "timestamps": origin + scene.glove_times}
    file.add_acquisition(pynwb.ecephys.ElectricalSeries(name="x", electrodes=electrodes, **brain))
    file.add_acquisition(pynwb.TimeSeries(name="glove", unit="", **hand))
    for time in scene.events:
        file.add_trial(origin + time, origin + time + 1)
    for start, stop in scene.bad:
        file.add_invalid_time_interval(origin + start, origin + stop)
    with pynwb.NWBHDF5IO(folder / "a.nwb", "w") as io:
        io.write(file)
    return {"path": folder / "a.nwb"}


def write_tables(scene, folder):
    marks = np.isin(scene.times, scene.events)
    brain = np.column_stack([scene.origin + scene.times, signal_at(scene.times), marks])
    hand = np.column_stack([scene.origin + scene.glove_times, glove_at(scene.glove_times)])
    for name, table, columns in ("a", brain, [*NAMES, "trigger"]), ("b", hand, FINGERS):
        header = ",".join(["time", *columns])
        np.savetxt(folder / f"{name}.csv", table, "%.7f", ",", header=header, comments="")
    return {"path": folder / "a.csv", "target_path": folder / "b.csv"}


def write_structs(scene, folder):
    glove = {"data": glove_at(scene.glove_times), "time": scene.origin + scene.glove_times}
    brain = {"data": signal_at(scene.times), "time": scene.origin + scene.times}
    savemat(folder / "a.mat", {"ieeg": brain, "dataglove": glove})
    return {"path": folder / "a.mat"}


def write_edf(scene, folder, kind="Edf"):
    """Written as continuous, after which the records past the pause are given their true onsets."""
    signal, recording = getattr(edfio, f"{kind}Signal"), getattr(edfio, kind)
    columns = zip(signal_at(scene.times).T, NAMES, strict=True)
    signals = [signal(x, scene.sfreq, label=name, physical_dimension="uV") for x, name in columns]
    columns = zip(glove_at(scene.glove_times).T, FINGERS, strict=True)
    signals += [signal(x, scene.target_sfreq, label=name) for x, name in columns]
    signals.append(signal(np.sin(np.arange(4 * len(scene.times))), 4 * scene.sfreq, label="Mic"))
    path = folder / f"a.{kind.lower()}"
    recording(signals, annotations=[edfio.EdfAnnotation(*note) for note in scene.notes]).write(path)
    content = path.read_bytes().replace(b"DF+C", b"DF+D", 1)
    start, stop = scene.pause
    for record in reversed(range(start + 1, DURATION - stop + start)):
        content = content.replace(b"+%d\x14\x14" % record, b"+%d\x14\x14" % (record + stop - start))
    path.write_bytes(content.replace(b"+%d\x14\x14\0\0" % start, b"+%d\x14\x14\0" % stop))
    return {"path": path}


def write_bdf(scene, folder):
    return write_edf(scene, folder, "Bdf")


def write_bids(scene, folder, ending=".vhdr"):
    info = mne.create_info(NAMES, scene.sfreq, "eeg")
    raw = mne.io.RawArray(signal_at(scene.times).T * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations(*zip(*scene.notes, strict=True)))
    path = folder / f"sub-1_task-a_ieeg{ending}"
    (raw.save if ending == ".fif" else raw.export)(path, verbose="error")
    stated = {"SamplingFrequency": scene.target_sfreq, "StartTime": scene.glove_times[0]}
    (folder / "task-a_physio.json").write_text(json.dumps({"Columns": FINGERS}))
    (folder / "sub-1_task-a_recording-hand_physio.json").write_text(json.dumps(stated))
    with gzip.open(folder / "sub-1_task-a_recording-hand_physio.tsv.gz", "wt") as file:
        np.savetxt(file, glove_at(scene.glove_times), "%.5f", "\t")
    return {"path": path}


def write_fif(scene, folder):
    return write_bids(scene, folder, ".fif")


def write_eeglab(scene, folder):
    return write_bids(scene, folder, ".set")


WRITERS = {
    write_xdf: "offset gaps pause events",
    write_nwb: "offset gaps pause bad events",
    write_tables: "offset gaps pause events",
    write_structs: "offset gaps pause",
    write_edf: "pause bad events",
    write_bdf: "pause bad events",
    write_bids: "offset bad events",
    write_fif: "offset bad events",
    write_eeglab: "offset bad events",
}
