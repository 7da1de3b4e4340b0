"""`data=physionet_mi`: PhysioNet's EEG Motor Movement/Imagery Dataset, 109 subjects."""

from dataclasses import replace
from importlib.resources import files
from typing import Annotated

from pydantic import Field

from flextorch.datasets.download import DataSet, Remote
from flextorch.datasets.imagery import require_trial_model
from flextorch.errors import InputError
from flextorch.io import read
from flextorch.io.cues import cued
from flextorch.io.joining import harmonise
from flextorch.recording import Recording

DATA_SET = DataSet(
    "physionet_mi",
    "Schalk et al. 2004, IEEE TBME 51(6), and PhysioNet.",
    "ODC-By; read them at https://physionet.org/content/eegmmidb/1.0.0/",
)
ADDRESS = "https://physionet.org/files/eegmmidb/1.0.0"
# Hertz. The files do not state it.
MAINS = 60.0
# What the codes mean: in runs 3, 4, 7, 8, 11 and 12, and in the others.
ONE_FIST = {"T0": "T0/rest", "T1": "T1/left_fist", "T2": "T2/right_fist"}
FISTS_OR_FEET = {"T0": "T0/rest", "T1": "T1/both_fists", "T2": "T2/both_feet"}

# Runs 1 and 2 are baselines, without trials.
Run = Annotated[int, Field(ge=3, le=14)]


def load(
    subject: Annotated[int, Field(ge=1, le=109)],
    runs: Annotated[list[Run], Field(min_length=1)] | Run,
    root: str | None,
    paradigm: str,
    cues: bool = False,
) -> list[Recording]:
    """A recording for each run."""
    if not cues:
        require_trial_model(DATA_SET.name, paradigm, ", or data.cues=true")
    runs = runs if isinstance(runs, list) else [runs]
    if len(set(runs)) < len(runs):
        raise InputError(
            "data.runs names a run twice, so its trials would be tested and trained on."
        )
    return harmonise([_run(subject, run, root, cues) for run in runs])


def checksum(place: str) -> str:
    """Of a file such as S001/S001R04.edf, from the list that MNE ships."""
    lines = files("mne").joinpath("data", "eegbci_checksums.txt").read_text("utf-8").splitlines()
    return "sha256:" + dict(line.split() for line in lines if line.strip())[place]


def _run(subject: int, run: int, root: str | None, cues: bool) -> Recording:
    name = f"S{subject:03}R{run:02}.edf"
    place = f"S{subject:03}/{name}"
    path = DATA_SET.file(name, Remote(f"{ADDRESS}/{place}", checksum(place)), root)
    recording = read(path)
    if recording.events is None:
        raise InputError(f"{path} has lost its annotations. Download it again.")
    meanings = ONE_FIST if run % 4 in (3, 0) else FISTS_OR_FEET
    labels = [meanings.get(label, label) for label in recording.events.labels]
    recording = replace(recording, events=replace(recording.events, labels=labels), mains=MAINS)
    names = {code: meaning.partition("/")[2] for code, meaning in meanings.items()}
    return cued(recording, names) if cues else recording
