"""MNE's own reader is the judge of what was recorded."""

import errno
import io
import shutil
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest
from mne_lsl.lsl import local_clock

import flextorch
from flextorch.live import brainvision, lsl
from flextorch.live.command import Live
from flextorch.live.description import Layout
from flextorch.live.markers import MarkerStreams
from flextorch.live.recorder import Marker, Recorder, unused_header
from tests.live.streams import amplifier, wait_until

LAYOUT = Layout(100.0, ["a,b", "", "x\ny", "a,b"], ["", "", "", "trigger"], [1e6, 1.0, 1.0, 1.0])
ROWS = np.random.default_rng(0).standard_normal((300, 4)).astype(np.float32)
STAMPS = 50 + np.r_[:200, 500:600] / 100


def opened(header):
    return mne.io.read_raw_brainvision(header, verbose="error")


def record(folder):
    recorder = Recorder(unused_header(folder, "live"), LAYOUT, [], "")
    recorder.mark(Marker("Stimulus", "early, <b>µ\n", 50.5, 51.0))
    for start in range(0, 300, 10):
        part = slice(start, start + 10)
        recorder.append(lsl.Chunk(ROWS[part], STAMPS[part], ROWS[part]), None)
    recorder.mark(Marker("Stimulus", "late", 55.2, 55.2))
    return recorder


def test_what_is_on_the_disk_opens_at_any_moment_as_after_a_kill(tmp_path):
    recorder = record(tmp_path / "a")
    markers = tmp_path / "a/live1_outputs.vmrk"
    wait_until(lambda: markers.exists() and b"late" in markers.read_bytes())
    shutil.copytree(tmp_path / "a", tmp_path / "killed")
    recorder.close()
    raw = opened(tmp_path / "killed/live1.vhdr")
    assert raw.ch_names == ["a,b", "ch2", "x y", "a,b#2"]
    np.testing.assert_allclose(raw.get_data().T, ROWS * [1, 1e-6, 1e-6, 1], rtol=1e-6)
    notes = raw.annotations
    assert list(notes.description) == ["Stimulus/early, <b>µ", "New Segment/", "Stimulus/late"]
    np.testing.assert_allclose([*notes.onset, notes.duration[0]], [0.5, 2.0, 2.2, 0.5])
    times = opened(tmp_path / "killed/live1_outputs.vhdr").get_data("time")[0]
    np.testing.assert_allclose(times, STAMPS - 50, atol=1e-5)
    assert unused_header(tmp_path / "a", "live").name == "live2.vhdr"


@pytest.mark.parametrize(("file", "room", "rows"), [(".eeg", 2005, 125), (".vmrk", 150, 110)])
def test_a_full_disk_leaves_whole_rows_and_markers(tmp_path, monkeypatch, file, room, rows):
    class Filling(io.FileIO):
        def write(self, content):
            free = room - self.tell() if self.name.name == f"live1{file}" else len(content)
            if free <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content[:free])

    monkeypatch.setattr(brainvision, "FileIO", Filling)
    recorder = record(tmp_path)
    recorder.close()
    assert "live1.vhdr: No space left" in str(recorder.error)
    np.testing.assert_allclose(opened(recorder.header).get_data()[0], ROWS[:rows, 0], rtol=1e-6)
    assert (tmp_path / "live1.eeg").stat().st_size == 16 * rows


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_a_real_recording_comes_back_sample_for_sample(real_data, name, tmp_path, monkeypatch):
    """Beside it are the outputs, and another program's marker."""
    day = flextorch.read(real_data / "armband/person1_session1.npz")
    decoder = flextorch.fit(day.crop(0, 80), "linear", overrides=["model.folds=2"])
    signal, heard, pull = day.signal[:3200], [], MarkerStreams.pull
    monkeypatch.setattr(MarkerStreams, "pull", lambda m: (new := pull(m), heard.extend(new))[0])
    outlet, task = amplifier(name, day.channel_names, day.sfreq), lsl.open_marker_outlet(f"{name}m")
    options = {"scale": None, "timeout": 30, "duration": 60, "samples": 3200, "record": tmp_path}
    with ThreadPoolExecutor() as pool:
        running = pool.submit(Live(decoder=decoder, stream=name, output=f"{name}o", **options).run)
        wait_until(lambda: outlet.has_consumers and task.has_consumers)
        stamps = local_clock() + np.arange(3200) / day.sfreq
        lsl.publish_marker(task, name, stamps[3000])
        wait_until(lambda: any(marker.label == name for marker in heard))
        outlet.push_chunk(signal, stamps)
        running.result(60)

    recorded = flextorch.read(tmp_path / "live1.vhdr")
    np.testing.assert_array_equal(recorded.signal, signal)
    assert (recorded.sfreq, recorded.channel_names) == (day.sfreq, day.channel_names)
    onset = recorded.events.onsets[recorded.events.labels.index(f"Stimulus/{name}")]
    assert onset == pytest.approx(15, abs=0.011)
    outputs, expected = opened(tmp_path / "live1_outputs.vhdr"), decoder.predict(signal)
    rows = np.round(decoder.frame_times(len(expected)) * day.sfreq).astype(int)
    np.testing.assert_allclose(outputs.get_data(day.target_names).T[rows], expected, atol=1e-4)
    assert outputs.get_data("status")[0, rows].all()


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(flextorch.InputError, match="Cannot write"):
        unused_header(tmp_path / "file/below", "live")
