"""The motor-imagery sets, on files written to their layout and served from this machine."""

import json
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import mne
import numpy as np
import pooch
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flextorch import DataWarning, InputError
from flextorch.datasets import bci3_iva, physionet_mi
from flextorch.datasets.imagery import simulate
from tests.datasets.iva import write_subject
from tests.support import outcome_of


@pytest.fixture(autouse=True)
def served(monkeypatch, tmp_path):
    """A folder on a local server. Every address points there, so no test reaches the real one."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    (folder := tmp_path / "served").mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=folder)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("FLEXTORCH_CACHE", str(tmp_path / "cache"))
        for module, name in (physionet_mi, "ADDRESS"), (bci3_iva, "SIGNALS"), (bci3_iva, "LABELS"):
            monkeypatch.setattr(module, name, f"http://127.0.0.1:{http.server_port}")
        yield folder
        http.shutdown()


def write_run(folder, run, sfreq=160.0):
    recording = simulate(41.0, 5, sfreq, seed=run)
    info = mne.create_info([name.ljust(4, ".") for name in recording.channel_names], sfreq, "eeg")
    raw = mne.io.RawArray(recording.signal.T * 1e-6, info, verbose="error")
    labels = ["T1" if label == "left_hand" else "T2" for label in recording.events.labels]
    raw.set_annotations(mne.Annotations([0, *recording.events.onsets], 1, ["T0", *labels]))
    (folder / "S001").mkdir(exist_ok=True)
    raw.export(folder / f"S001/S001R{run:02}.edf", verbose="error")


def test_physionet_is_downloaded_and_its_decoder_reads_a_plain_file(
    served, cli, no_figures, monkeypatch
):
    for run in (4, 8, 12):
        write_run(served, run)
    monkeypatch.setattr(physionet_mi, "checksum", lambda place: pooch.file_hash(served / place))
    status, out, _ = cli(
        "train", "model=xcorr", "model.reference=c4", "data=physionet_mi", "run_dir=run"
    )
    assert status == 0
    assert "one run left out" in out
    saved = np.load("run/predictions.npz")
    assert saved["names"].tolist() == ["T1/left_fist", "T2/right_fist"]
    assert_array_equal(saved["fold"], np.repeat([0, 1, 2], 8))
    _, out, errors = cli("evaluate", "run", served / "S001/S001R04.edf", "--json")
    assert json.loads(out)["count"] == 8
    assert "too high" in errors


def test_a_physionet_download_is_checked(served):
    write_run(served, 4)
    with pytest.raises(InputError, match="checksum is wrong"):
        physionet_mi.load(1, 4, None, "imagery")


def test_the_checksum_is_that_of_the_real_file(real_data):
    path = next((real_data / "physionet_mi").rglob("S001R04.edf"))
    assert physionet_mi.checksum("S001/S001R04.edf") == f"sha256:{pooch.file_hash(path)}"


def test_physionet_tells_tasks_apart_and_refuses_mixed_rates(served):
    for run, sfreq in (4, 160.0), (6, 160.0), (8, 128.0):
        write_run(served, run, sfreq)
    runs = physionet_mi.load(1, [4, 6], str(served), "imagery")
    assert len({label for run in runs for label in run.events.labels}) == 5
    with pytest.raises(InputError, match=r"R08\.edf and .*R04\.edf.*128 Hz and 160 Hz"):
        physionet_mi.load(1, [4, 8], str(served), "imagery")
    with pytest.raises(InputError, match="twice"):
        physionet_mi.load(1, [4, 4], str(served), "imagery")


@pytest.mark.parametrize("name", ["physionet_mi", "bci3_iva"])
def test_a_finger_model_is_refused(refused, name):
    assert "model=tangent or model=xcorr" in refused("train", "model=linear", f"data={name}")


def test_iva_is_downloaded_and_split_officially(served, tmp_path, cli, no_figures):
    (folder := tmp_path / "zipped/100Hz").mkdir(parents=True)
    truth = write_subject(folder)
    shutil.move(folder / "true_labels_aa.mat", served)
    shutil.make_archive(served / "data_set_IVa_aa_mat", "zip", folder.parent)
    assert cli("train", "model=tangent", "data=bci3_iva", "run_dir=run")[0] == 0
    saved, metrics = (
        np.load("run/predictions.npz"),
        json.loads(Path("run/metrics.json").read_text()),
    )
    assert saved["names"].tolist() == ["1/right", "2/foot"]
    assert_allclose(saved["time"], truth.events.onsets[16:])
    assert_array_equal(saved["target"], np.array(truth.events.labels[16:]) == "left_hand")
    assert metrics["chosen"]["training_trials"] == 16
    assert cli("predict", "run", folder / "data_set_IVa_aa.mat", "-o", "all.npz")[0] == 0
    assert_allclose(np.load("all.npz")["prediction"][16:], saved["prediction"], atol=1e-5)


def test_iva_without_labels_predicts_and_does_not_score(tmp_path):
    truth = write_subject(tmp_path, sfreq=1000.0, labels=False)
    with pytest.warns(DataWarning, match="separate download"):
        (recording,) = bci3_iva.load("aa", str(tmp_path), "imagery")
    assert (recording.sfreq, recording.channel_names) == (1000, truth.channel_names)
    assert_allclose(recording.signal, truth.signal, atol=0.051)
    outcome = outcome_of(recording, "model=tangent", "split=official")
    assert outcome.test is None
    assert outcome.predictions.target.tolist() == [-1] * 8


def test_iva_with_test_trials_among_the_training_trials(tmp_path):
    truth = write_subject(tmp_path, tested=[0, 5, 6, 20])
    recordings = bci3_iva.load("aa", str(tmp_path), "imagery")
    outcome = outcome_of(recordings, "model=tangent", "split=official")
    expected = np.array(truth.events.labels)[[0, 5, 6, 20]] == "left_hand"
    assert_array_equal(outcome.predictions.target, expected)
    assert outcome.chosen["training_trials"] == 20


def test_siuly_uses_the_training_trials_of_iva(tmp_path):
    write_subject(tmp_path)
    recordings = bci3_iva.load("aa", str(tmp_path), "imagery")
    outcome = outcome_of(recordings, "data=bci3_iva", "experiment=siuly", "protocol.shuffles=1")
    assert outcome.chosen == {"reference": "Fp1", "training_trials": 16}
    assert np.bincount(outcome.predictions.target).tolist() == [7, 8]
    assert len(outcome.test["folds"]) == 10
    assert f"{outcome.test['shuffled_accuracy']:.3f} with the trials' labels" in outcome.notes[0]


def test_on_real_data_the_papers_protocol_scores_high_on_shuffled_labels(real_data):
    recordings = physionet_mi.load(1, [6, 10, 14], str(real_data / "physionet_mi"), "imagery")
    test = outcome_of(recordings, "experiment=siuly", "protocol.shuffles=2").test
    assert test["count"] == 127
    assert test["shuffled_accuracy"] > 0.8
