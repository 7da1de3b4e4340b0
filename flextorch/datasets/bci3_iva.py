"""`data=bci3_iva`: data set IVa of BCI Competition III, imagery of the right hand or foot."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from pymatreader import read_mat

from flextorch.datasets.download import DataSet, Remote, UnavailableError
from flextorch.datasets.imagery import require_trial_model
from flextorch.errors import InputError, warn
from flextorch.io import read
from flextorch.io.checks import check_file, parsing
from flextorch.recording import Events, Recording

DATA_SET = DataSet(
    "bci3_iva",
    "Dornhege et al. 2004, IEEE TBME 51(6).",
    "those of BCI Competition III; read them at https://www.bbci.de/competition/iii/",
)
SIGNALS = "https://www.bbci.de/competition/download/competition_iii/berlin/100Hz"
LABELS = "https://www.bbci.de/competition/iii/results/berlin_IVa"
CLASSES = {"1": "1/right", "2": "2/foot", "?": "?"}
# Hertz, as in Berlin. The files do not state it.
MAINS = 50.0
# Where training and test trials are cut apart, this much of the pause before a cue goes with its
# trial, so that a window may start before the cue.
PRE_CUE_SECONDS = 1.0


def load(
    subject: Literal["aa", "al", "av", "aw", "ay"], root: str | None, paradigm: str
) -> list[Recording]:
    """The training trials followed by the test trials, which begin at `test_start`."""
    require_trial_model(DATA_SET.name, paradigm)
    stem = f"data_set_IVa_{subject}"
    path = DATA_SET.file(f"{stem}.mat", Remote(f"{SIGNALS}/{stem}_mat.zip"), root)
    recording = read(path, signal="cnt")
    events = recording.events
    codes = [label.partition("/")[0] for label in events.labels] if events else []
    if events is None or not set(codes) <= CLASSES.keys():
        raise InputError(f"{path} must hold mrk.pos, and mrk.y of 1, 2 or NaN. Download it again.")
    tested = np.array(codes) == "?"
    if tested.any():
        try:
            name = f"true_labels_{subject}.mat"
            codes = _true_codes(DATA_SET.file(name, Remote(f"{LABELS}/{name}"), root), codes)
        except UnavailableError as error:
            warn(f"The test labels are a separate download, so the test is not scored. {error}")
    events = Events(events.onsets, [CLASSES[code] for code in codes])
    return _test_last(replace(recording, events=events, mains=MAINS), events.onsets, tested)


def _true_codes(path: Path, given: list[str]) -> list[str]:
    """Every trial's class from the file of true labels, checked against those already known."""
    with parsing(path):
        check_file(path)
        codes = [f"{code:g}" for code in np.ravel(read_mat(str(path)).get("true_y", []))]
    agrees = all(known in ("?", code) for known, code in zip(given, codes, strict=False))
    if len(codes) != len(given) or not agrees or not set(codes) <= {"1", "2"}:
        raise InputError(
            f"{path} must hold true_y, with a 1 or 2 for each of the {len(given)} trials that "
            "agrees with the training labels. Check that it is this subject's file."
        )
    return codes


def _test_last(recording: Recording, onsets: np.ndarray, tested: np.ndarray) -> list[Recording]:
    """Put the test trials after the training trials, cutting the recording where they alternate."""
    changes = np.flatnonzero(np.diff(tested)) + 1
    if not len(changes):
        return [recording]
    if len(changes) == 1 and tested[-1]:
        return [replace(recording, test_start=float(onsets[changes[0]]) - PRE_CUE_SECONDS)]
    edges = pairwise([0.0, *(onsets[changes] - PRE_CUE_SECONDS).tolist(), recording.duration])
    pieces = list(zip(tested[[0, *changes]], (recording.crop(*e) for e in edges), strict=True))
    first, *rest = (piece for is_test, piece in pieces if is_test)
    training = [piece for is_test, piece in pieces if not is_test]
    return [*training, replace(first, test_start=0.0), *rest]
