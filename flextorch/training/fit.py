"""What fitting a model gives."""

from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.evaluation.findings import Findings
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.task import Task
from flextorch.frames import Frames
from flextorch.stage import Stage


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model.

    Attributes:
        held_out: The stage's output for each training frame from a fold that did not see it, laid
            out as the stage's own output. These give the validation score, and fit later stages.
        findings: What the report shows of it.
        chosen: What `metrics.json` says of it under that key.
        choices: The values of the model's options that were left automatic.
    """

    stage: Stage
    held_out: Tensor
    findings: Findings = field(default_factory=dict)
    task: Task = field(default_factory=Regression)
    chosen: dict[str, Any] = field(default_factory=dict)
    choices: Choices = field(default_factory=Choices)

    def on(self, frames: Frames) -> "Fit":
        """With the outputs for other frames as its held-out ones: no fold has seen those."""
        outputs = frames.to(torch.device("cpu")).through(self.stage).x
        return replace(self, held_out=outputs.where(frames.labelled.cpu()[:, None], torch.nan))


def by_name(names: list[str], values: Tensor) -> dict[str, Any]:
    return dict(zip(names, values.tolist(), strict=True))
