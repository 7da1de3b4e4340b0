"""A refusal names its real cause, and the right channels are picked."""

import sys

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from flextorch import DataWarning, InputError, read
from flextorch.io.checks import parsing
from tests.io.samples import GLOVE, NAMES, SFREQ, SIGNAL


@pytest.mark.parametrize("error", ["ImportError", "ValueError", "EOFError"])
def test_a_failed_import_is_no_damaged_file(tmp_path, monkeypatch, error):
    (tmp_path / "pymatreader.py").write_text(f"raise {error}('binary incompatibility')")
    savemat(tmp_path / "a.mat", {"signal": SIGNAL, "sfreq": SFREQ})
    monkeypatch.syspath_prepend(tmp_path)
    for module in ("pymatreader", "flextorch.io.formats.matlab"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    with pytest.raises(InputError, match=r"cannot be imported \(binary.*not at fault"):
        read(tmp_path / "a.mat")


def test_a_parsers_error_is_passed_on():
    with pytest.raises(InputError, match=r"^a cannot be read.*\(version 9\)"), parsing("a"):
        raise NotImplementedError("version 9")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a.TRC", "Micromed"), ("a.ncs", "Neuralynx"), ("a.eeg", r"a\.vhdr"), ("a.edf", "EDF or BDF")],
)
def test_refusals(tmp_path, name, cause):
    (tmp_path / name).write_bytes(b"something else" * 50)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


def test_contacts_are_input_and_a_monitors_channels_are_not(tmp_path):
    contacts = [f"POL ACC{i}" for i in range(1, 5)] + ["PR1", "HR2", "DCing1"]
    others = [f"DC{i}" for i in range(1, 9)] + ["Pulse Rate", "SpO2", "MKR2+", "$A2", "L acc1"]
    signal = np.tile(SIGNAL, 5)
    np.savez(tmp_path / "a.npz", signal=signal, sfreq=SFREQ, channel_names=contacts + others)
    assert read(tmp_path / "a.npz").channel_names == contacts


def test_the_brain_channels_set_the_rate(tmp_path):
    columns = zip(SIGNAL.T.astype(float), NAMES, strict=True)
    signals = [edfio.EdfSignal(x, SFREQ, label=name) for x, name in columns]
    fast = np.arange(8000.0) % 97
    signals += [edfio.EdfSignal(fast, 2000, label=name) for name in ("Speech", "force")]
    signals.append(edfio.EdfSignal(7.0 * (np.arange(8000) == 3001), 2000, label="TTL"))
    edfio.Edf(signals).write(tmp_path / "a.edf")
    with pytest.warns(DataWarning, match="Speech are stored faster"):
        recording = read(tmp_path / "a.edf")
    assert_allclose(recording.signal, SIGNAL, atol=0.01)
    assert (recording.sfreq, recording.target_sfreq) == (SFREQ, 2000)
    assert_allclose(recording.events.onsets, [1.5005])


def test_a_rate_is_not_borrowed_from_another_recording(tmp_path):
    sound = {"data": np.sin(np.arange(32000)), "fs": 8000}
    hand = {"data": GLOVE[:, :2], "Fs": 25, "labels": np.array(["a", "b"], object)}
    savemat(tmp_path / "a.mat", {"beep": sound, "ecog": {"data": SIGNAL}, "glove": hand})
    with pytest.raises(InputError, match="does not state its sampling rate"):
        read(tmp_path / "a.mat")
    recording = read(tmp_path / "a.mat", sfreq=SFREQ)
    assert (recording.target_names, recording.target_sfreq) == (["a", "b"], 25)
