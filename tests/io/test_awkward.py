"""Files as labs and hospitals save them. Signal and glove are known functions of time."""

import shutil
import struct
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flextorch import DataWarning, InputError, read
from tests.io.scenes import glove_at, signal_at

BIDS = "bids/sub-01/ieeg/sub-01_task-flex_"
EDF = "glove_file/signal.edf"
BAD = {"rows": 15000, "glove": 550, "bad": ((4, 10), (24, 26)), "warns": "as bad, 8 s"}
EPOCHS = {"rows": 3000, "glove": 3000, "starts": {0: 2.5, 2: 7.5, 4: 12.5}, "warns": "3 separate"}
EPOCHS["events"] = {0.5: "flex", 2.5: "rest", 4.5: "flex"}
NOTES = {1: "Hände öffnen", 3: "Pause – kurz"}
MARKER = {"events": {1: "Stimulus/S  1"}}
ROWS = {"signal": "y", "channels": [2, 3, 4, 5], "targets": [6, 7, 8, 9, 10]}
CASES = [
    ("dropout.xdf", {"rows": 30000, "glove": 1500, "bad": ((20, 20.4),), "warns": "200 samples"}),
    (
        "marker_rate.xdf",
        {"rows": 2500, "glove": 125, "events": {2: "a", 2.3: "b", 2.9: "c", 3.8: "d"}},
    ),
    ("cut_tail.xdf", {"rows": 4500, "glove": 225, "warns": "first 9 s"}),
    ("more/clock_back.xdf", {"rows": 5000, "glove": 250, "warns": "jump back 3 s at 6.0"}),
    ("fast_aux.edf", {"rows": 5000, "glove": 5000}),
    ("clinical_names.edf", {"channels": 6, "glove": 100}),
    (
        "discontinuous.edf",
        {
            "rows": 10000,
            "glove": 500,
            "starts": {0: 0, 10: 18},
            "warns": "2 separate",
            "events": {2.5: "a", 11.5: "b", 19.5: "c"},
        },
    ),
    ("cp1252.edf", {"events": NOTES}),
    ("cut_tail.edf", {"rows": 3500, "glove": 175, "warns": "3 of 10 records"}),
    ("two_gloves.edf", {"glove": 100}),
    ("bad_spans.edf", BAD | {"events": {15: "go"}}),
    ("bad_spans_raw.fif", BAD | {"glove": 11000, "events": {15: "go"}}),
    ("invalid_times.nwb", BAD),
    ("same_name.nwb", {"glove": 100}),
    ("same_name.nwb", {"glove": 100, "options": {"signal": "acquisition/ECoG"}}),
    ("two_structs.mat", {"glove": 100}),
    ("other_struct.mat", {}),
    ("gtec_y.mat", {"glove": 2000, "options": ROWS}),
    (EDF, {"rows": 5000, "glove": 200, "second": "glove_file/late.csv", "warns": "begin at 2 s"}),
    (EDF, {"rows": 5000, "glove": 250, "second": "glove_file/long.csv", "warns": "2 s longer"}),
    (EDF, {"rows": 5000, "glove": 240, "second": f"{BIDS}physio.tsv.gz", "warns": "at 0.4 s"}),
    ("two_times.txt", {"rows": 1000, "glove": 1000}),
    ("brainvision/greek_mu.vhdr", MARKER),
    ("brainvision/renamed.eeg", MARKER | {"warns": "renamed"}),
    ("brainvision/repeated.vhdr", MARKER | {"warns": "G2#2"}),
    ("brainvision/utf16.vhdr", MARKER),
    ("brainvision/cp1252.vhdr", {"events": {t: f"Comment/{note}" for t, note in NOTES.items()}}),
    ("trials-epo.fif", EPOCHS),
    ("trials.set", EPOCHS),
    ("bids", {"rows": 5000, "channels": 3, "glove": 240}),
    ("vendors/persyst.lay", {"events": {1: "go"}}),
    ("vendors/persyst.dat", {"events": {1: "go"}}),
    ("vendors/blackrock.ns2", {"rows": 4000}),
    ("vendors/blackrock.ns3", {"rows": 8000}),
    ("vendors/nihon.EEG", {}),
    ("vendors/gtec.hdf5", {"rows": 2400}),
]


@pytest.fixture
def folder(real_data):
    return real_data / "awkward"


@pytest.mark.parametrize(("name", "right"), CASES, ids=[name for name, _ in CASES])
def test_the_right_result(folder, name, right):
    second = folder / right["second"] if "second" in right else None
    with warnings.catch_warnings(record=True, action="always") as caught:
        recording = read(folder / name, target_path=second, **right.get("options", {}))
    said = " ".join(str(warning.message) for warning in caught)
    assert right["warns"] in said if "warns" in right else not said
    starts = right.get("starts", {0: 0})
    assert list(recording.breaks) == list(starts)[1:]
    assert recording.bad_spans == right.get("bad", ())

    def true(times):
        shifts = np.array([true - shown for shown, true in starts.items()])
        return times + shifts[np.searchsorted(list(starts), times + 1e-6) - 1]

    assert recording.signal.shape == (right.get("rows", 2000), right.get("channels", 4))
    for start, stop in recording.usable():
        signal = recording.crop(start, stop).signal
        times = true(start + np.arange(len(signal)) / recording.sfreq)
        assert_allclose(signal, signal_at(times, signal.shape[1]), atol=0.13)
    assert (recording.targets is not None) == ("glove" in right)
    if "glove" in right:
        rows = np.flatnonzero(np.isfinite(recording.targets).all(1))
        times = true(recording.target_start + rows / recording.target_sfreq)
        assert len(rows) == right["glove"]
        expected = glove_at(times, len(recording.target_names))
        assert_allclose(recording.targets[rows], expected, atol=0.0051)
    events = recording.events
    found = dict(zip(events.onsets.round(4).tolist(), events.labels, strict=True)) if events else {}
    assert found == right.get("events", {})


def test_a_series_is_addressed_by_its_path(folder):
    assert read(folder / "same_name.nwb", signal="processing/ecephys/LFP/ECoG").sfreq == 250
    with pytest.raises(InputError, match=r"ambiguous.*acquisition/ECoG"):
        read(folder / "same_name.nwb", signal="ECoG")


def test_a_data_set_inherits_and_lists_its_recordings(folder, tmp_path):
    shutil.copytree(folder / "bids", tmp_path / "bids", copy_function=shutil.copyfile)
    recording = read(tmp_path / "bids")
    assert (recording.mains, recording.bad_channels) == (50, ["G2"])
    shutil.copyfile(tmp_path / f"{BIDS}ieeg.edf", tmp_path / f"{BIDS}run-2_ieeg.edf")
    with pytest.raises(InputError, match=r"2 recordings: .*flex_ieeg\.edf, .*run-2"):
        read(tmp_path / "bids")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("blackrock.ns2", "blackrock.ns2"),
        ("nihon.EEG", "nihon.EEG"),
        ("persyst.lay", "persyst.dat"),
    ],
)
def test_a_vendors_file_cut_short(folder, tmp_path, name, data):
    for path in (folder / "vendors").iterdir():
        content = path.read_bytes()
        (tmp_path / path.name).write_bytes(content[:-3001] if path.name == data else content)
    with pytest.warns(DataWarning, match="cut short"):
        signal = read(tmp_path / name).signal
    assert len(signal) > 1600
    assert_allclose(signal, read(folder / "vendors" / name).signal[: len(signal)])


def test_a_renamed_persyst_pair_with_a_pause(folder, tmp_path):
    layout = (folder / "vendors/persyst.lay").read_text().replace(",go", ",Hände")
    times = "\n[SampleTimes]\n0=86399\n1000=1\n1500=60\n"
    (tmp_path / "new.lay").write_text(layout.replace("G3=", "G2=") + times, "cp1252")
    shutil.copyfile(folder / "vendors/persyst.dat", tmp_path / "new.dat")
    with pytest.warns(DataWarning):
        recording = read(tmp_path / "new.dat")
    assert (recording.breaks, recording.events.labels) == ([3], ("Hände",))
    assert recording.channel_names == ["G1", "G2", "G2#2", "G4"]


def test_a_blackrock_pause_is_a_bad_span(folder, tmp_path):
    content = (folder / "vendors/blackrock.ns2").read_bytes()
    header, samples = content[:-32009], content[-32000:]
    first, second = (struct.pack("<BII", 1, tick, 2000) for tick in (0, 90000))
    (tmp_path / "a.ns2").write_bytes(header + first + samples[:16000] + second + samples[16000:])
    with pytest.warns(DataWarning, match="as bad"):
        assert read(tmp_path / "a.ns2").bad_spans == ((2, 3),)
