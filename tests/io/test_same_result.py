"""However a recording was stored, training on it gives the clean file's predictions."""

from functools import cache

import numpy as np
import pytest

from flextorch import read
from tests.support import outcome_of, save_npz, small_recording

CLEAN = small_recording()
SIGNAL, GLOVE = CLEAN.signal, CLEAN.targets
HELD = GLOVE.repeat(16, 0)
STORED = {
    "volts": {"signal": SIGNAL * 1e-6},
    "int16": {"signal": (SIGNAL * (32767 / np.abs(SIGNAL).max())).round().astype(np.int16).T},
    "raw glove": {"targets": (2000 + 400 * GLOVE.astype(float))},
    "held": {"targets": HELD, "target_sfreq": None},
    "padded": {
        "targets": np.where(np.arange(len(HELD))[:, None] % 16, np.nan, HELD),
        "target_sfreq": None,
    },
    "flat and duplicated": {
        "signal": np.column_stack([SIGNAL, SIGNAL[:, 0], np.zeros(len(SIGNAL))]),
        "channel_names": None,
    },
}


def prediction(recording):
    return outcome_of(recording, "model=linear").predictions.prediction


@cache
def clean():
    return prediction(CLEAN)


@pytest.mark.parametrize("way", STORED)
def test_same_predictions(tmp_path, way):
    found = prediction(read(save_npz(tmp_path / "a.npz", CLEAN, **STORED[way])))
    found = (found - 2000) / 400 if way == "raw glove" else found
    assert np.abs(found - clean()).mean() < 0.01 * clean().std()
