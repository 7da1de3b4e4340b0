"""Calibrating on cues."""

from dataclasses import replace

import numpy as np
import pytest

import flextorch


def without_glove(recording):
    return replace(recording, targets=None, target_names=[])


def moved(recording):
    return replace(recording, signal=np.roll(recording.signal, 2, 1))


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_cues_win_back_a_moved_grid(decoder, cued, later):
    new = flextorch.calibrate(decoder, without_glove(moved(later)))
    assert new.about["cues"] == decoder.about["cues"]
    old_r, new_r = (own.evaluate(moved(cued))["mean_r"] for own in (decoder, new))
    assert new_r > old_r + 0.1


def test_cues_do_not_replace_what_a_glove_has_taught(cued, later):
    old = flextorch.fit(replace(cued, cues=None), "linear", overrides=["model.folds=2"])
    new = flextorch.calibrate(old, without_glove(later))
    assert new.about["calibrations"][0]["renewed"] in ("nothing", "scales")
