"""A small simulated subject in the layout of BCI Competition III's data set IVa."""

import numpy as np
from scipy.io import savemat

from flextorch.datasets.imagery import simulate


def write_subject(folder, subject="aa", sfreq=100.0, tested=range(16, 24), labels=True):
    """Write 24 trials of 8 channels, and the true labels if asked. Returns the simulation."""
    recording = simulate(121.0, 8, sfreq, seed=0)
    true_y = np.array([1.0 + (label == "left_hand") for label in recording.events.labels])
    y = true_y.copy()
    y[list(tested)] = np.nan
    mrk = {
        "pos": (recording.events.onsets * sfreq).round() + 1,
        "y": y,
        "className": np.array(["right", "foot"], object),
    }
    nfo = {"fs": sfreq, "clab": np.array(recording.channel_names, object), "name": subject}
    nfo |= {"xpos": np.linspace(-1, 1, 8)[:, None], "ypos": np.zeros((8, 1))}
    cnt = (10 * recording.signal).round().astype(np.int16)
    savemat(folder / f"data_set_IVa_{subject}.mat", {"cnt": cnt, "mrk": mrk, "nfo": nfo})
    if labels:
        truth = {"true_y": true_y, "test_idx": np.array(tested) + 1}
        savemat(folder / f"true_labels_{subject}.mat", truth)
    return recording
