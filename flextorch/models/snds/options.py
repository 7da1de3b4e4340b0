"""The keys of conf/model/snds.yaml."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, InstanceOf, NonNegativeFloat, PositiveFloat, PositiveInt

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
