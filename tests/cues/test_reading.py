from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import flextorch
from flextorch import DataWarning, Events, InputError, Recording
from flextorch.datasets import miller
from flextorch.io import read_like
from flextorch.io.options import parse_assignments
from flextorch.recording import content_hash
from tests.io import samples

SFREQ, SECONDS = 200, 20
ONSETS, LABELS, CODES = np.array([1.5, 6.0, 10.5, 15.0]), ("thumb", "index") * 2, [1, 2, 1, 2]
NAMES = {1: "thumb", 2: "index"}
SIGNAL = np.random.default_rng(0).normal(0, 20, (SFREQ * SECONDS, 3))
CLEAN = "onset\tduration\ttrial_type\n" + "".join(
    f"{onset}\t2\t{label}\n" for onset, label in zip(ONSETS, LABELS, strict=True)
)


def codes(held, sfreq=SFREQ):
    column = np.zeros(sfreq * SECONDS)
    for onset, code in zip(ONSETS, CODES, strict=True):
        column[round(onset * sfreq) : round((onset + held) * sfreq)] = code
    return column


def assert_clean(recording):
    assert recording.cues.labels == LABELS
    assert_allclose(recording.cues.onsets, ONSETS, atol=0.006)
    assert_allclose(recording.cues.durations, 2, atol=0.006)


@pytest.fixture
def read_table(tmp_path):
    np.savez(tmp_path / "day.npz", signal=SIGNAL, sfreq=SFREQ)

    def read(text, encoding="utf-8", **options):
        (tmp_path / "events.tsv").write_bytes(text.encode(encoding))
        return flextorch.read(tmp_path / "day.npz", cues=tmp_path / "events.tsv", **options)

    return read


def from_annotations(folder):
    marks = [edfio.EdfAnnotation(t, 2, label) for t, label in zip(ONSETS, LABELS, strict=True)]
    signals = [edfio.EdfSignal(x, SFREQ, label=f"G{i}") for i, x in enumerate(SIGNAL.T)]
    rest = edfio.EdfAnnotation(3.5, 2.5, "Rest")
    edfio.Edf(signals, annotations=[*marks, rest]).write(folder / "sub-1_ieeg.edf")
    return folder / "sub-1_ieeg.edf", {}


def from_a_sidecar(folder):
    (folder / "sub-1_events.tsv").write_text(CLEAN.replace("thumb", "a").replace("index", "b"))
    return from_annotations(folder)[0], {"cue_labels": {"a": "thumb", "b": "index"}}


def from_brainvision_markers(folder):
    raw = mne.io.RawArray(SIGNAL.T, mne.create_info(3, SFREQ, "ecog"), verbose="error")
    labels = ["Comment/thumb", "Stimulus/S  2"] * 2
    raw.set_annotations(mne.Annotations(ONSETS, [2, 1 / SFREQ] * 2, labels))
    return raw, {"cue_labels": NAMES, "cue_duration": 2}


def from_pulses(folder):
    np.savez(folder / "a.npz", signal=SIGNAL, sfreq=SFREQ, trigger=codes(0.02))
    return folder / "a.npz", {"cue_labels": NAMES, "cue_duration": 2}


def from_arrays_of_events(folder):
    events = {"event_onsets": ONSETS, "event_labels": LABELS, "event_durations": 2.0}
    np.savez(folder / "a.npz", signal=SIGNAL, sfreq=SFREQ, **events)
    return folder / "a.npz", {}


def from_bci2000(folder):
    states, rate = {"StimulusCode": (16, codes(2).astype(int))}, f"SamplingRate= {SFREQ}"
    parameters = [f"Source int {rate}", "Source floatlist SourceChGain= 3 1 1 1"]
    (folder / "a.dat").write_bytes(samples.bci2000(SIGNAL.astype("int16"), states, parameters))
    return folder / "a.dat", {"cue_labels": NAMES}


def from_xdf(folder):
    stamps = 500 + np.arange(len(SIGNAL)) / SFREQ
    markers = "cues", "Markers", 0, ["cue"], 500 + ONSETS, LABELS
    (folder / "a.xdf").write_bytes(
        samples.xdf(("amp", "EEG", SFREQ, [*"abc"], stamps, SIGNAL), markers)
    )
    return folder / "a.xdf", {"cue_duration": 2}


def from_nwb(folder):
    from pynwb import NWBHDF5IO, TimeSeries
    from pynwb.testing.mock.file import mock_NWBFile

    file = mock_NWBFile()
    series = TimeSeries(name="ecog", data=SIGNAL, unit="uV", rate=200.0, starting_time=7.0)
    file.add_acquisition(series)
    file.add_trial_column("trial_type", "the cue")
    for onset, label in zip(ONSETS, LABELS, strict=True):
        file.add_trial(7 + onset, 9 + onset, trial_type=label)
    with NWBHDF5IO(folder / "a.nwb", "w") as writer:
        writer.write(file)
    return folder / "a.nwb", {"signal": "ecog"}


@pytest.mark.parametrize("write", [v for k, v in list(globals().items()) if k.startswith("from_")])
def test_every_source_gives_the_same_cues(write, tmp_path):
    path, options = write(tmp_path)
    assert_clean(flextorch.read(path, cues=True, **options))


def test_millers_codes_are_the_fingers(tmp_path):
    data, flex = SIGNAL.repeat(5, 0), 1000 + SIGNAL.repeat(5, 0)[:, [0, 1, 2, 0, 1]]
    arrays = {"data": data, "flex": flex, "cue": codes(2, 1000)[:, None]}
    savemat(tmp_path / "bp_fingerflex.mat", arrays)
    with pytest.warns(DataWarning, match="cue_labels names 3, 4, 5"):
        assert_clean(miller.load("bp", str(tmp_path), cues=True)[0])


SAVED_AS = {
    "windows": ("\ufeff" + CLEAN.replace("\n", "\r\n"), "utf-8"),
    "unicode text": (CLEAN, "utf-16"),
    "commas": (CLEAN.replace("\t", ", "), "utf-8"),
    "decimal commas": (CLEAN.replace("\t", ";").replace(".", ","), "utf-8"),
    "titles and blanks": ("Session 3\n\n" + CLEAN.replace("\n", "\t\n\n# note\n"), "utf-8"),
    "capitals": (CLEAN.upper().replace("ONSET", "Onset (s)").replace("_", " "), "utf-8"),
    "a row twice, and out of order": (CLEAN + "1.5\t2\tThumb \n3.5\tn/a\trest\n", "utf-8"),
    "milliseconds that say so": (
        "cue,start,end\n,ms,ms\n"
        + "".join(f"{n},{t}e3,{t + 2}e3\n" for t, n in zip(ONSETS, LABELS, strict=True)),
        "utf-8",
    ),
}


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(saved, read_table):
    assert_clean(read_table(*saved))


def table(onsets, duration=2):
    rows = (f"{t:g}\t{duration}\t{label}\n" for t, label in zip(onsets, LABELS, strict=True))
    return "onset\tduration\ttrial_type\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (CLEAN + "21\t2\tthumb\n", {}, "1 of the 5 cues lie past the recording's end.* cut short"),
        (table(ONSETS * 1000), {}, "seem to be in milliseconds:"),
        (table(ONSETS * SFREQ), {}, "in samples:"),
        (table(ONSETS, 2000), {}, "durations are in milliseconds"),
        (table(ONSETS, "n/a"), {}, "4 of the 4 cues have no duration.*cue_duration"),
        (table(ONSETS, -2), {"cue_duration": 2}, "negative duration"),
        (table(ONSETS, 5), {}, "overlap. 'thumb' lasts from 1.5 to 6.5 s, and 'index' begins at 6"),
        (CLEAN + "n/a\t2\tring\n", {}, "'ring' has no onset"),
        (CLEAN + "18\tlong\tring\n", {}, "line 6, the duration 'long' is not a number"),
        (CLEAN + "18\t1\tn/a\n", {}, "at 18 s has no label"),
        ("onset,duration,trial_type\n1,5,2,thumb\n", {}, "line 2 has 4 cells"),
        ("1.5\t2\tthumb\n", {}, "no column 'onset'"),
        (CLEAN, {"cue_labels": {7: "ring"}}, r"no cue: its events are thumb \(2\), index \(2\)"),
    ],
)
def test_bad_cues_get_one_message_with_the_cause(text, options, cause, read_table):
    with pytest.raises(InputError, match=rf"events\.tsv.*{cause}"):
        read_table(text, **options)


def test_a_files_own_events_in_samples_are_named_too(tmp_path):
    events = {"event_onsets": ONSETS * SFREQ, "event_labels": LABELS}
    np.savez(tmp_path / "a.npz", signal=SIGNAL, sfreq=SFREQ, **events)
    with pytest.warns(DataWarning), pytest.raises(InputError, match="in samples"):
        flextorch.read(tmp_path / "a.npz", cues=True, cue_duration=2)


def test_several_targets_at_once(read_table):
    text = CLEAN + "1.5\t2\tring\n18\t1\tindex + Little\n"
    assert read_table(text).cues.labels == ("thumb+ring", *LABELS[1:], "index+little")
    assert read_table(text, cue_labels=["index"]).cues.labels == ("index",) * 3
    both = parse_assignments(["cue_labels={thumb:a+b, 'index':rest}"])
    assert read_table(CLEAN, **both).cues.labels == ("a+b",) * 2


def test_a_runs_table_serves_only_its_own_recording(read_table, tmp_path):
    read_table(CLEAN)
    other, _ = from_arrays_of_events(tmp_path)
    run = {"name": "file", "path": str(tmp_path / "day.npz"), "cues": str(tmp_path / "events.tsv")}

    def read(path, trained, targets=True):
        return read_like(path, trained, {}, features=False, targets=targets)[0]

    assert_clean(read(tmp_path / "day.npz", run))
    assert read(other, run).cues is None
    assert_clean(read(other, run | {"cues": True}, targets=None))
    assert read(other, run | {"cues": True}, targets=False).cues is None
    assert read(tmp_path / "day.npz", run | {"cues": True, "cue_duration": 2}).cues is None


def test_a_crop_keeps_the_cue_that_is_still_being_followed_and_the_hash_sees_cues():
    recording = Recording(signal=SIGNAL, sfreq=SFREQ, cues=Events(ONSETS, LABELS, 2))
    assert_allclose(recording.crop(8.5, 15).cues.onsets, [-2.5, 2])
    others = replace(recording, cues=None), replace(recording, cues=recording.cues.shifted(1))
    assert len({content_hash([own]) for own in (recording, *others)}) == 3
