"""Calibrating on a minute of 64 simulated channels at 1 kHz, with targets and without."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from harness import Row, ten_minutes

import flextorch


def run() -> Iterator[Row]:
    recording = ten_minutes()
    minute = recording.crop(300, 360)
    gains = np.random.default_rng(0).lognormal(0, 0.1, minute.n_channels)
    minute = replace(minute, signal=minute.data * gains)
    for model in ("lwr", "deep_lwr"):
        started = time.perf_counter()
        decoder = flextorch.fit(recording.crop(0, 298), model)
        training = time.perf_counter() - started
        for way, given in (("without", replace(minute, targets=None)), ("with", minute)):
            started = time.perf_counter()
            flextorch.calibrate(decoder, given)
            seconds = time.perf_counter() - started
            yield Row(
                f"`{model}`, calibrated on a minute {way} targets",
                f"{seconds:.3g} s",
                f"its training on 5 minutes: {training:.3g} s",
                f"{training / seconds:.1f}x",
            )
