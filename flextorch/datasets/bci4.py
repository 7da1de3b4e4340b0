"""`data=bci4`: data set 4 of BCI Competition IV, three subjects flexing five fingers."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pooch

from flextorch.datasets.download import DataSet, Remote, UnavailableError
from flextorch.errors import InputError, warn
from flextorch.io import read
from flextorch.recording import FINGERS, Recording

DATA_SET = DataSet(
    "bci4",
    "Schalk et al. 2007, J Neural Eng 4:264-275. Recorded by Kai Miller and Gerwin Schalk.",
    "those of BCI Competition IV; read them at https://www.bbci.de/competition/iv/",
)
SIGNALS = Remote(
    "https://www.bbci.de/competition/download/competition_iv/BCICIV_4_mat.zip",
    "sha256:cf734300ad415f81350b75d1606fea42d9e552543fb42b0a8c09754ea522cbc6",
)
LABELS = Remote("https://www.bbci.de/competition/iv/results/ds4/true_labels.zip")
# These are known from one source only, so a mismatch is no reason to refuse.
LABEL_HASHES = {
    1: "f4dd37941f0d878e87d9d7297ada0493b5a44874dbaa659472d048d4b7555dea",
    2: "fb902a3b63f7f53b41d6d548bbdd00f2164a239bd4e205e82042e3ffa3e3e8a4",
    3: "8216229b86f04e9b25648a11f431a735fabc777e7e308c0445e5c391525c4897",
}
# Hertz: the sampling rate and the mains. The files state neither.
SFREQ, MAINS = 1000.0, 60.0
# The channels that a paper leaves out, by subject.
DROPPED_BY_PAPER = {"chen2014": {1: ["ch55"], 2: ["ch21", "ch38"]}}


def load(subject: Literal[1, 2, 3], root: str | None, paper: str | None) -> list[Recording]:
    """The training data followed by the test data, which begin at `test_start`."""
    path = DATA_SET.file(f"sub{subject}_comp.mat", SIGNALS, root)
    train = read(path, signal="train_data", targets="train_dg", sfreq=SFREQ)
    test = read(path, signal="test_data", targets=[], sfreq=SFREQ)
    assert train.targets is not None
    if test.n_channels != train.n_channels or train.targets.shape != (len(train.data), 5):
        raise InputError(
            f"{path} is not laid out as the competition's file: train_data is {train.data.shape}, "
            f"train_dg {train.targets.shape} and test_data {test.data.shape}. Download it again."
        )
    labels = _test_labels(path, subject, root, len(test.data))
    recording = replace(
        train,
        signal=np.concatenate([train.data, test.data]),
        targets=np.concatenate([train.targets, labels]),
        bad_channels=DROPPED_BY_PAPER.get(paper or "", {}).get(subject, []),
        mains=MAINS,
        test_start=train.duration,
    )
    return [recording]


def _test_labels(signals: Path, subject: int, root: str | None, length: int) -> np.ndarray:
    try:
        path = DATA_SET.file(f"sub{subject}_testlabels.mat", LABELS, root)
    except UnavailableError as error:
        warn(f"The test labels are a separate download, so the test span is not scored. {error}")
        return np.full((length, len(FINGERS)), np.nan, np.float32)
    labels = read(signals, signal="test_data", sfreq=SFREQ, target_path=path).targets
    if labels is None or labels.shape != (length, len(FINGERS)):
        raise InputError(f"{path} must hold test_dg of shape ({length}, 5). Download it again.")
    if pooch.file_hash(str(path)) != LABEL_HASHES[subject]:
        warn(f"{path} does not have the checksum known for the official test labels.")
    return labels
