"""What lies beside a recording in BIDS, and what marks the joins between its runs."""

import gzip
import json
from datetime import UTC, datetime

import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose

from flextorch import InputError, read
from flextorch.io.contents import Contents
from flextorch.numerics.alignment import values_at

pytestmark = pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
STEM = "sub-01_task-flex_"
SIGNAL = np.random.default_rng(0).standard_normal((10_000, 3)).astype("<f4")


def brainvision(folder, markers=()):
    SIGNAL.tofile(folder / f"{STEM}ieeg.eeg")
    lines = [f"Mk{i}={marker}" for i, marker in enumerate(markers, 1)]
    (folder / f"{STEM}ieeg.vmrk").write_text(
        "\n".join(["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]", *lines])
    )
    (folder / f"{STEM}ieeg.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        f"DataFile={STEM}ieeg.eeg\nMarkerFile={STEM}ieeg.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=3\nSamplingInterval=10000\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        "[Channel Infos]\nCh1=G1,,1,uV\nCh2=G2,,1,uV\nCh3=G3,,1,uV\n"
    )
    return folder / f"{STEM}ieeg.vhdr"


def nwb(folder):
    """Its electrodes have no names, and it starts 12 s into its session."""
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    group = file.create_electrode_group("grid", "grid", "cortex", file.create_device("amplifier"))
    for _ in range(3):
        file.add_electrode(group=group, location="cortex")
    electrodes = file.create_electrode_table_region([0, 1, 2], "all")
    timing = {"rate": 100.0, "starting_time": 12.0}
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="ECoG", data=SIGNAL, electrodes=electrodes, **timing)
    )
    with pynwb.NWBHDF5IO(folder / f"{STEM}ieeg.nwb", "w") as writer:
        writer.write(file)
    return folder / f"{STEM}ieeg.nwb"


def table(folder, name, *rows):
    (folder / f"{STEM}{name}.tsv").write_text("\n".join(row.replace(",", "\t") for row in rows))


def physio(folder, start):
    """100 s of a glove whose value is its own time on the signal's clock."""
    rows = "\n".join(map(str, start + np.arange(1000) / 10))
    (folder / f"{STEM}physio.tsv.gz").write_bytes(gzip.compress(rows.encode()))
    stated = {"Columns": ["thumb"], "SamplingFrequency": 10, "StartTime": start}
    (folder / f"{STEM}physio.json").write_text(json.dumps(stated))


def test_the_joins_that_mne_bids_lists_as_events_are_breaks(tmp_path):
    path = brainvision(tmp_path, ["Stimulus,S  1,4001,1,0", "Stimulus,S  2,4001,1,0"])
    table(tmp_path, "events", "onset,duration,trial_type", "5,0,go")
    assert not read(path).breaks
    joins = "40.0,0.0,BAD boundary", "40.0,0.0,EDGE boundary"
    table(tmp_path, "events", "onset,duration,trial_type", "5,0,go", *joins)
    assert (read(path).breaks, read(path).events.labels) == ([40], ("go",))


def test_joins_among_the_markers_are_breaks(tmp_path):
    markers = "Comment,BAD boundary,4001,1,0", "Comment,EDGE boundary,4001,1,0"
    recording = read(brainvision(tmp_path, markers))
    assert (recording.breaks, recording.events) == ([40], None)
    found = Contents("a", [])
    found.mark(1, 0, "Comment/boundary of the grid")
    assert not found.breaks


def test_the_sidecars_of_nwb_are_applied(tmp_path):
    path = nwb(tmp_path)
    assert read(path).channel_names == ["ch1", "ch2", "ch3"]
    table(tmp_path, "channels", "name,type,status", "A,ECOG,good", "B,ECOG,bad", "C,ECG,good")
    table(tmp_path, "events", "onset,duration,trial_type", "5,0,go", "20,2,BAD_cable")
    (tmp_path / f"{STEM}ieeg.json").write_text('{"PowerLineFrequency": 60}')
    found = read(path)
    assert (found.channel_names, found.bad_channels, found.mains) == (["A", "B"], ["B"], 60)
    assert_allclose([*found.events.onsets, *found.bad_spans[0]], [5, 20, 22])


@pytest.mark.parametrize("start", [-70, 0, 70])
@pytest.mark.parametrize("write", [brainvision, nwb])
def test_a_physio_files_start_time_is_obeyed(tmp_path, write, start):
    physio(tmp_path, start)
    recording, times = read(write(tmp_path)), np.arange(5.0, 100, 10)
    found = values_at(recording.targets, 10, times - recording.target_start)[:, 0]
    assert_allclose(found, np.where((times > start) & (times < start + 100), times, np.nan))


def test_a_physio_file_outside_the_signal_is_refused(tmp_path):
    physio(tmp_path, 170)
    with pytest.raises(InputError, match="StartTime, the targets run from 170"):
        read(brainvision(tmp_path))
