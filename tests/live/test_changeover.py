import time
from dataclasses import replace

import numpy as np
import pytest

import flextorch
from flextorch.live.changeover import Changeover
from flextorch.live.relay import Relay
from tests.calibration.test_never_worse import session, trained


def relayed(rows, stamps):
    """Pushes in small chunks, and from 25 s on leaves the calibration time to end."""
    said, decoder = [], trained()
    relay = Relay(decoder, said.append, Changeover(decoder, 20, lambda new: new))
    parts = []
    for start in range(0, len(rows), 7):
        parts.append(relay.push(rows[start : start + 7], stamps[start : start + 7]))
        time.sleep(0.05 * (start > 500 and not any("alibrated" in line for line in said)))
    return *map(np.concatenate, zip(*parts, strict=True)), said


def test_the_calibrated_decoder_takes_over_without_losing_a_frame():
    day = session(1, change=1.5)
    stamps = np.arange(len(day.features)) / 20
    outputs, times, said = relayed(day.features, stamps)
    np.testing.assert_array_equal(times, stamps)
    assert "has taken over" in said[-1]
    new = flextorch.calibrate(trained(), replace(day.crop(0, 20), targets=None))
    old, new = (
        np.isclose(outputs[..., 0], d.predict(day), atol=1e-4).all(1) for d in (trained(), new)
    )
    assert old[:400].all()
    assert new[old.argmin() :].all()


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_a_start_that_cannot_be_calibrated_on_leaves_the_old_decoder():
    rows = session(1).features * (np.arange(1200) > 400)[:, None]
    outputs, _, said = relayed(rows, np.arange(1200) / 20)
    assert any("Not calibrated" in line for line in said)
    np.testing.assert_allclose(outputs[..., 0], trained().predict(rows), atol=1e-4)
