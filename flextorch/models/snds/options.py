"""The keys of conf/model/snds.yaml."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

from pydantic import Field, InstanceOf, NonNegativeFloat, PositiveFloat, PositiveInt

from flextorch.decoding.decoder import Decoder
from flextorch.training.model import Model, TrainedModel


@dataclass(frozen=True, kw_only=True)
class SNDSOptions(TrainedModel):
    observation: Literal["deep_lwr", "lwr", "linear", "pace"] | InstanceOf[Model]
    inference: Literal["grid", "particles"]
    particles: PositiveInt
    grid: Annotated[int, Field(ge=8, le=256)]
    lag: NonNegativeFloat | Literal["full"]
    interval: Annotated[float, Field(gt=0, lt=1)]
    correction: bool
    epochs: PositiveInt
    shared: bool = False
    caution: NonNegativeFloat = 0.0
    learning_rate: PositiveFloat = 0.04

    own_module = "flextorch.lightning.SNDS"

    def for_fine_tuning(self, earlier: Decoder) -> Self | None:
        """Its regression is fine-tuned, and the filter is fitted again behind that."""
        if isinstance(self.observation, str):
            return None
        if (tuned := self.observation.for_fine_tuning(earlier)) is None:
            return None
        return replace(self, observation=tuned, epochs=1, stop_epoch=None)

    def quick(self) -> Self:
        own = self.observation
        own = own if isinstance(own, str) else own.quick()
        return replace(self, observation=own, epochs=1, stop_epoch=None)
