"""Every model on a device and on the CPU: whether they agree, and how long each takes."""

import time
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.decoding.decoder import Decoder
from flextorch.evaluation.task import Cell, Table
from flextorch.recording import Recording
from flextorch.runs.experiment import runner_for, train
from flextorch.system.importing import failure

MODELS = sorted(path.stem for path in Path(__file__).parents[1].glob("conf/model/*.yaml"))
# The most that two trainings may differ in score. It is wide, since other rounding sends a gradient
# descent along another path.
SCORE_TOLERANCE = 0.05
# The most that one decoder's outputs may differ between two devices, in standard deviations.
OUTPUT_TOLERANCE = 0.02
AGREES = "agrees"


class Timed(NamedTuple):
    """One training, with its test score or else its validation score."""

    decoder: Decoder
    score: float
    seconds: float
    device: torch.device


def device_table(models: Sequence[str], accelerator: str) -> Table:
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
    cpu = _timed(recordings, options, "cpu")
    try:
        other = _timed(recordings, options, accelerator)
        expected = cpu.decoder.predict(recordings[0])
        found = deepcopy(cpu.decoder).to(other.device).predict(recordings[0])
    except (RuntimeError, TypeError, NotImplementedError) as error:
        return [model, cpu.score, None, cpu.seconds, None, None, f"fails: {failure(error)}"]
    distance = float(np.abs(found - expected).max() / expected.std())
    agrees = abs(other.score - cpu.score) <= SCORE_TOLERANCE and distance <= OUTPUT_TOLERANCE
    verdict = AGREES if agrees else "differs"
    return [model, cpu.score, other.score, cpu.seconds, other.seconds, distance, verdict]


def _timed(recordings: Sequence[Recording], options: list[str], accelerator: str) -> Timed:
    config = compose_config([*options, f"trainer.accelerator={accelerator}"])
    runner, started = runner_for(config, None), time.perf_counter()
    # Scoring reads the outputs back, which waits for the device.
    outcome = train(recordings, config, runner)
    score = (outcome.test or outcome.validation)[outcome.decoder.task.headline]
    return Timed(outcome.decoder, score, time.perf_counter() - started, runner.device)
