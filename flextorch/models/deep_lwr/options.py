"""The keys of conf/model/shared/deep_lwr.yaml."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from flextorch.errors import InputError
from flextorch.frames import FOLD_GAP
from flextorch.models.deep_lwr.sizing import Sizing
from flextorch.models.lwr.options import LWROptions
from flextorch.training.model import TrainedModel
from flextorch.training.penalty import Share
from flextorch.training.regression import RegressionModel


@dataclass(frozen=True, kw_only=True)
class DeepOptions(Sizing, TrainedModel, RegressionModel):
    causal: bool
    kernel: PositiveFloat
    dropout: Annotated[float, Field(ge=0, lt=1)]
    window: PositiveFloat
    batch_size: PositiveInt
    learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    epochs: PositiveInt
    patience: PositiveInt | None
    blend: Share | None
    linear: LWROptions
    averaging: PositiveInt = 50
    uncalibrated_offset: NonNegativeFloat = 0.0
    screening: Annotated[float, Field(ge=0, lt=1)] = 0.0
    plateau: PositiveFloat | None = None
    # A longer delay would carry labels across the gap between the folds.
    horizons: Sequence[Annotated[PositiveFloat, Field(le=FOLD_GAP)]] = ()

    own_module = "flextorch.lightning.DeepLWR"
    is_network = True

    def __post_init__(self) -> None:
        if self.lag and not self.causal:
            raise InputError(
                "model.causal=false already reads the whole recording. Leave out model.lag, or "
                "model.causal=false."
            )
        if self.linear.lag:
            raise InputError("The linear model shares the networks' look-ahead. Set model.lag.")
