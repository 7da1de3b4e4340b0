"""What the `model` group builds: a recipe that fits a stage to training frames."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

from pydantic import Field
from torch import Tensor

from flextorch.evaluation.findings import Findings
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.task import Task
from flextorch.frames import Frames
from flextorch.stage import Stage
from flextorch.training.driver import Driver

Share = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model.

    Attributes:
        held_out: The stage's output for each training frame from a fold that did not see it, laid
            out as the stage's own output. These give the validation score, and fit later stages.
        chosen: What was decided on the folds, as JSON values.
        findings: What the report shows of it.
    """

    stage: Stage
    held_out: Tensor
    findings: Findings
    task: Task = field(default_factory=Regression)
    chosen: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A model's options, as fields without defaults: those are written once, in its YAML."""

    folds: Annotated[int, Field(ge=2)]

    distributed: ClassVar[bool] = False

    @property
    def most_values(self) -> float:
        """A model without a memory of its own may be given evenly spaced frames, this large."""
        return math.inf

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        """Learn from the training span's conditioned frames, in phases that `driver` runs."""
        raise NotImplementedError


def by_name(names: list[str], values: Tensor) -> dict[str, Any]:
    return dict(zip(names, values.tolist(), strict=True))
