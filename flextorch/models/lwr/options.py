"""The keys of conf/model/lwr.yaml."""

from dataclasses import dataclass
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from flextorch.training.model import TrainedModel
from flextorch.training.motion import Motion
from flextorch.training.penalty import Penalty
from flextorch.training.regression import FramewiseModel


@dataclass(frozen=True, kw_only=True)
class LWROptions(TrainedModel, FramewiseModel):
    method: Literal["end_to_end", "paper"]
    regression: Penalty
    gate: Penalty
    motion: Motion
    rest: Literal["mode", "mean"]
    alpha: PositiveFloat | list[PositiveFloat] | None
    exclusive: bool
    learning_rate: PositiveFloat | None
    anchor: NonNegativeFloat | None
    batch_size: PositiveInt | None
    epochs: PositiveInt
    patience: PositiveInt

    own_module = "flextorch.lightning.LWR"

    @property
    def exact_estimator(self) -> str | None:
        return (
            f"regression.penalty={self.regression.penalty}" if self.regression.is_absent else None
        )
