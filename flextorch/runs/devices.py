"""Every model on a device and on the CPU: whether they agree, and how long each takes."""

import time
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import numpy as np
import torch

from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.evaluation.task import Cell, Table
from flextorch.protocols.outcome import Outcome
from flextorch.recording import Recording
from flextorch.runs.experiment import driver_for, train
from flextorch.system.importing import failure

MODELS = sorted(path.stem for path in Path(__file__).parents[1].glob("conf/model/*.yaml"))
# Two trainings may differ by this much in score, since rounding sends a descent another way. One
# decoder on two devices may differ by this share of its outputs' deviation.
SCORE_TOLERANCE, OUTPUT_TOLERANCE = 0.05, 0.02
AGREES = "agrees"


def compared(models: Sequence[str], accelerator: str) -> Table:
    """A row for each model, whose last cell is `AGREES` or what went wrong."""
    columns = ["model", "score, CPU", "score, device", "seconds, CPU", "seconds, device"]
    return Table(
        f"The CPU and {accelerator}, on simulated data",
        [*columns, "outputs differ by", ""],
        [_row(model, accelerator) for model in models],
        "The outputs are those of one decoder on both, in deviations. The first times include "
        "starting up.",
    )


def _row(model: str, accelerator: str) -> list[Cell]:
    options = [f"model={model}"]
    recordings = build(compose_config(options)["data"], "data")
    ours, seconds, _ = _timed(recordings, options, "cpu")
    headline = ours.decoder.task.headline
    score = (ours.test or ours.validation)[headline]
    try:
        theirs, their_seconds, device = _timed(recordings, options, accelerator)
        expected = ours.decoder.predict(recordings[0])
        found = deepcopy(ours.decoder).to(device).predict(recordings[0])
    except (RuntimeError, TypeError, NotImplementedError) as error:
        return [model, score, None, seconds, None, None, f"fails: {failure(error)}"]
    their_score = (theirs.test or theirs.validation)[headline]
    distance = float(np.abs(found - expected).max() / expected.std())
    agrees = abs(their_score - score) <= SCORE_TOLERANCE and distance <= OUTPUT_TOLERANCE
    verdict = AGREES if agrees else "differs"
    return [model, score, their_score, seconds, their_seconds, distance, verdict]


def _timed(
    recordings: Sequence[Recording], options: list[str], accelerator: str
) -> tuple[Outcome, float, torch.device]:
    config = compose_config([*options, f"trainer.accelerator={accelerator}"])
    driver, started = driver_for(config, None), time.perf_counter()
    # Scoring reads the outputs back, which waits for the device.
    outcome = train(recordings, config, driver)
    return outcome, time.perf_counter() - started, driver.device
