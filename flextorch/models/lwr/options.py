"""The keys of conf/model/lwr.yaml."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from flextorch.decoding.decoder import Decoder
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

    def for_fine_tuning(self, earlier: Decoder) -> Self:
        return replace(self.unperturbed(), stop_epoch=None)

    @property
    def exact_estimator(self) -> str | None:
        return (
            f"regression.penalty={self.regression.penalty}" if self.regression.is_absent else None
        )
