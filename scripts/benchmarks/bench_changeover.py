"""`live --calibrate --engine onnx --record --view`, on 64 simulated channels at 1 kHz."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np
from harness import Row
from rig import participant, timed

import flextorch
from flextorch.datasets.participant import cued_block
from flextorch.recording import FINGERS


def run() -> Iterator[Row]:
    day, person = cued_block(participant(0), 80.0, np.random.default_rng(0)), participant(1)
    for trial in range(60):
        person.cue(FINGERS[trial % len(FINGERS)], 2.0, 4.0 * trial)
    with TemporaryDirectory() as folder:
        flextorch.fit(day).save(folder)
        options = "--calibrate", 30, "--engine", "onnx", "--record", folder, "--view"
        timings = timed("live", folder, *options, person=person, until="taken over|Not calibrated")
    span = timings.when("Calibrating"), timings.when("taken over") + 1
    yield timings.lateness("`live`'s frames, while it calibrates, exports and changes over", *span)
