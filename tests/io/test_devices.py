"""The formats that amplifiers and their software write."""

import gzip
import json
from datetime import UTC, datetime

import edfio
import h5py
import mne
import numpy as np
import pynwb
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pynwb.ecephys import ElectricalSeries

from flextorch import DataWarning, InputError, read
from tests.io.samples import FINGERS, GLOVE, HELD, NAMES, SFREQ, SIGNAL, bci2000, xdf

CUES = np.zeros(2000)
CUES[500:600], CUES[1500:1600] = 2, 5


def raw():
    info = mne.create_info([*NAMES, "Glove1", "STI"], SFREQ, ["ecog"] * 4 + ["misc", "stim"])
    values = np.column_stack([SIGNAL.astype(float) * 1e-6, HELD[:, 0], CUES])
    return mne.io.RawArray(values.T, info, first_samp=250, verbose="error")


def export(path):
    if path.suffix == ".fif":
        raw().save(path, verbose="error")
    else:
        raw().pick(NAMES).export(path, verbose="error")
    return path


def test_a_raw_in_memory():
    source = raw().set_annotations(mne.Annotations([2.0], [0], ["go"]))
    source.info["bads"], source.info["line_freq"] = ["G2"], 50
    recording = read(source)
    assert_allclose(recording.signal, SIGNAL, rtol=1e-6)
    assert_array_equal(recording.targets, HELD[:, :1])
    assert (recording.bad_channels, recording.mains) == (["G2"], 50)
    assert recording.events.labels == ("2", "go", "5")
    assert_allclose(recording.events.onsets, [1, 2, 3])


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".vhdr", ".fif", ".set"])
def test_extensions_in_capitals(tmp_path, suffix):
    path = export(tmp_path / f"séance 1_raw{suffix}")
    recording = read(path.rename(path.with_suffix(suffix.upper())))
    assert_allclose(recording.signal, SIGNAL, atol=0.01)
    assert (recording.sfreq, recording.channel_names) == (SFREQ, NAMES)


def cut(path):
    data = path.with_suffix(".eeg") if path.suffix == ".vhdr" else path
    data.write_bytes(data.read_bytes()[:-5001])
    return path


@pytest.mark.parametrize(
    ("suffix", "rows"), [(".edf", 1000), (".bdf", 1500), (".vhdr", 1687), (".fif", 1500)]
)
def test_a_recording_cut_short_gives_its_whole_records(tmp_path, suffix, rows):
    with pytest.warns(DataWarning, match=f"cut short: the first {rows / SFREQ:g} s"):
        recording = read(cut(export(tmp_path / f"a_raw{suffix}")))
    assert_allclose(recording.signal, SIGNAL[:rows], atol=0.01)


def test_a_cut_container_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.set is truncated"):
        read(cut(export(tmp_path / "a.set")))


def test_a_slow_glove_in_an_edf_keeps_its_own_samples(tmp_path):
    signals = [
        edfio.EdfSignal(SIGNAL[:, i].astype(float), SFREQ, label=name, physical_dimension="uV")
        for i, name in enumerate(NAMES)
    ]
    signals[1:1] = [edfio.EdfSignal(GLOVE[:, i], 25, label=f"A{i}") for i in range(5)]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = read(tmp_path / "a.edf", targets=["A3", "A0"])
    assert (recording.target_sfreq, recording.channel_names) == (25, NAMES)
    assert_allclose(recording.targets, GLOVE[:, [3, 0]], atol=0.01)
    assert_allclose(recording.signal, SIGNAL, atol=0.01)


def test_bids_sidecars(tmp_path):
    (tmp_path / "sub-1/ieeg").mkdir(parents=True)
    path = export(tmp_path / "sub-1/ieeg/sub-1_task-a_ieeg.edf")
    sidecars = {
        "dataset_description.json": "{}",
        "task-a_ieeg.json": json.dumps({"PowerLineFrequency": 50}),
        "sub-1/ieeg/sub-1_task-a_channels.tsv": "name\ttype\tstatus\nG1\tECOG\tbad\nG4\tEMG\tgood",
        "sub-1/ieeg/sub-1_task-b_events.tsv": "onset\ttrial_type\n1\tother task",
        "sub-1/ieeg/sub-1_task-a_events.tsv": "onset\ttrial_type\tvalue\n1.5\tn/a\t7\n2\tgo\t1",
        "sub-1/ieeg/sub-1_space-ACPC_electrodes.tsv": "name\tx\ty\tz\nG2\t1\t2\t3",
        "sub-1/ieeg/sub-1_space-ACPC_coordsystem.json": '{"iEEGCoordinateUnits": "cm"}',
    }
    for name, text in sidecars.items():
        (tmp_path / name).write_text(text, "utf-8-sig")
    recording = read(path)
    assert (recording.channel_names, recording.bad_channels) == (NAMES[:3], ["G1"])
    assert (recording.mains, recording.events.labels) == (50, ("7", "go"))
    assert_allclose(recording.positions[:2], [[np.nan] * 3, [0.01, 0.02, 0.03]])


def test_an_empty_line_does_not_shift_a_physio_file(tmp_path):
    stated = {"SamplingFrequency": 25, "StartTime": 0, "Columns": FINGERS[:2]}
    (tmp_path / "sub-1_physio.json").write_text(json.dumps(stated))
    rows = [f"{thumb}\t{index}\t" for thumb, index in GLOVE[:, :2]]
    content = "\r\n".join([*rows[:9], "", *rows[9:]]).encode()
    (tmp_path / "sub-1_physio.tsv.gz").write_bytes(gzip.compress(content))
    assert_array_equal(read(export(tmp_path / "sub-1_ieeg.edf")).targets, GLOVE[:, :2])


def test_g_recorder_with_triggers(tmp_path):
    kinds = "<Types><Type><ID>2</ID><Name>go</Name></Type></Types>"
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file["RawData/Samples"] = SIGNAL
        task = b"<Task><SamplingFrequency>500</SamplingFrequency></Task>"
        file["RawData/AcquisitionTaskDescription"] = [task]
        file["AsynchronData/AsynchronSignalTypes"] = [kinds.encode()]
        for key, column in {
            "Time": [500, 600, 750],
            "TypeID": [2, 2, 3],
            "Value": [1, 0, 1],
        }.items():
            file[f"AsynchronData/{key}"] = np.array(column)[:, None]
    recording = read(tmp_path / "a.hdf5")
    assert_array_equal(recording.signal, SIGNAL)
    assert (recording.events.onsets.tolist(), recording.events.labels) == ([1, 1.5], ("go", "3"))


@pytest.mark.parametrize("stored", ["int16", "int32", "float32"])
def test_bci2000(tmp_path, stored):
    counts = SIGNAL[:, :3].round()
    states = {"Running": (1, np.ones(2000)), "StimulusCode": (3, CUES)}
    states |= {f"Glove1Sensor0{i + 1}": (12, HELD[:, i]) for i in range(5)}
    parameters = [
        "Source:Signal%20Properties float SamplingRate= 0.5kHz 256Hz 1 % // the rate",
        "Source list ChannelNames= 3 G%201 G2 G3 // names",
        "Source floatlist SourceChGain= { a b c } 0.1muV 1mV 2 0 % %",
        "Source floatlist SourceChOffset= 3 10 0 -4 0 % %",
    ]
    (tmp_path / "a.dat").write_bytes(bci2000(counts, states, parameters, stored))
    recording = read(tmp_path / "a.dat")
    assert_allclose(recording.signal, (counts - [10, 0, -4]) * [0.1, 1000, 2], atol=1e-6)
    assert_array_equal(recording.targets, HELD)
    assert (recording.sfreq, recording.channel_names) == (500, ["G 1", "G2", "G3"])
    assert recording.events.labels == ("2", "5")
    assert_array_equal(read(tmp_path / "a.dat", targets="StimulusCode").targets[:, 0], CUES)


@given(st.lists(st.integers(1, 24), min_size=1, max_size=8), st.integers(0, 99))
def test_bci2000_states_at_any_bit(tmp_path_factory, widths, seed):
    values = np.random.default_rng(seed).integers(1, 2 ** np.array(widths), (9, len(widths)))
    states = {f"S{i}": (bits, values[:, i]) for i, bits in enumerate(widths)}
    parameters = ["Source int SamplingRate= 500", "Source list SourceChGain= 4 1 1 1 1"]
    path = tmp_path_factory.mktemp("dat") / "a.dat"
    path.write_bytes(bci2000(SIGNAL[:9], states, parameters))
    assert_array_equal(read(path, targets="states").targets, values)


def test_nwb(tmp_path):
    file = pynwb.NWBFile("test", "id", datetime(2024, 1, 2, tzinfo=UTC))
    group = file.create_electrode_group("grid", "", "M1", file.create_device("amplifier"))
    for _ in NAMES:
        file.add_electrode(group=group, location="M1")
    electrodes = file.create_electrode_table_region([0, 1, 2, 3], "all")
    scaling = {"conversion": 1e-6, "channel_conversion": [1.0, 2.0, 3.0, 4.0], "offset": 1e-5}
    timing = {"rate": SFREQ, "starting_time": 10.0}
    series = ElectricalSeries(name="ECoG", data=SIGNAL, electrodes=electrodes, **scaling, **timing)
    file.add_acquisition(series)
    stamps = 10.4 + np.arange(90) / 25
    file.add_acquisition(
        pynwb.TimeSeries(name="glove", data=GLOVE[:90], unit="", timestamps=stamps)
    )
    file.add_trial(11.0, 12.0)
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as io:
        io.write(file)
    recording = read(tmp_path / "a.nwb")
    assert_allclose(recording.signal, SIGNAL * [1, 2, 3, 4] + 10, atol=1e-4)
    assert_array_equal(recording.targets, GLOVE[:90])
    assert (recording.target_sfreq, recording.target_start) == (25, pytest.approx(0.4))
    assert_allclose(recording.events.onsets, [1])


def test_xdf(tmp_path):
    content = xdf(
        ("cues", "Markers", 0, ["cue"], [51.0], ["go"]),
        ("amplifier", "EEG", SFREQ, NAMES, 50 + np.arange(2000) / SFREQ, SIGNAL),
        ("5DT", "Glove", 25, FINGERS, 50.2 + np.arange(50) / 25, GLOVE[:50]),
    )
    (tmp_path / "a.xdf").write_bytes(content)
    with pytest.warns(DataWarning, match="targets are NaN in 1 gap"):
        recording = read(tmp_path / "a.xdf")
    assert_allclose(recording.signal, 1000 * SIGNAL)
    assert_array_equal(recording.targets[:50], GLOVE[:50])
    assert (recording.target_start, *recording.events.onsets) == pytest.approx((0.2, 1))
    (tmp_path / "a.xdf").write_bytes(content[:-9])
    with pytest.warns(DataWarning, match="cut short"):
        assert_allclose(read(tmp_path / "a.xdf").signal, 1000 * SIGNAL)
