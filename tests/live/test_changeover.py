import os
from concurrent.futures import wait
from dataclasses import replace

import numpy as np
import pytest

import flextorch
from flextorch.live.background import Worker
from flextorch.live.changeover import Changeover
from flextorch.live.relay import Relay
from tests.calibration.test_never_worse import session, trained


def relayed(rows, stamps, worker, folder):
    """Pushes in small chunks, and at 25 s waits for the calibration."""
    said, decoder = [], trained()
    changeover = Changeover(decoder, 20, worker, folder)
    relay = Relay(decoder, said.append, changeover)
    parts = []
    for start in range(0, len(rows), 7):
        parts.append(relay.push(rows[start : start + 7], stamps[start : start + 7]))
        if start > 500:
            wait([changeover.job])
    return *map(np.concatenate, zip(*parts, strict=True)), said


def test_the_calibrated_decoder_takes_over_without_losing_a_frame(worker, tmp_path):
    day = session(1, change=1.5)
    stamps = np.arange(len(day.features)) / 20
    outputs, times, said = relayed(day.features, stamps, worker, tmp_path)
    np.testing.assert_array_equal(times, stamps)
    assert "has taken over" in said[-1]
    new = flextorch.calibrate(trained(), replace(day.crop(0, 20), targets=None))
    saved = flextorch.load(tmp_path / "calibrated1.safetensors")
    np.testing.assert_allclose(saved.predict(day), new.predict(day), atol=1e-4)
    old, new = (
        np.isclose(outputs[..., 0], d.predict(day), atol=1e-4).all(1) for d in (trained(), new)
    )
    assert old[:400].all()
    assert new[old.argmin() :].all()


def test_after_a_gap_the_calibrated_decoder_starts_afresh_too(worker, tmp_path):
    rows, stamps = session(1, change=1.5).features, np.r_[:511, 600:1289] / 20
    outputs, times, said = relayed(rows, stamps, worker, tmp_path)
    np.testing.assert_array_equal(times, stamps)
    assert "has taken over" in said[-1]
    afresh = flextorch.load(tmp_path / "calibrated1.safetensors").predict(rows[511:])
    np.testing.assert_allclose(outputs[520:, :, 0], afresh[9:], atol=1e-4)


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_a_start_that_cannot_be_calibrated_on_leaves_the_old_decoder(worker, tmp_path):
    rows = session(1).features * (np.arange(1200) > 400)[:, None]
    outputs, _, said = relayed(rows, np.arange(1200) / 20, worker, tmp_path)
    assert any("Not calibrated" in line for line in said)
    np.testing.assert_allclose(outputs[..., 0], trained().predict(rows), atol=1e-4)
    assert not list(tmp_path.iterdir())


def test_the_work_is_done_in_another_process_whose_death_is_one_message(worker):
    assert worker.call(os.getpid).value != os.getpid()
    assert worker.call(flextorch.errors.warn, "Noted.").warnings == ["Noted."]
    with Worker() as doomed, pytest.raises(flextorch.InputError, match="ended with status 3"):
        doomed.call(os._exit, 3)
