"""The keys of conf/model/shared/deep_lwr.yaml."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.frames import FOLD_GAP
from flextorch.models.deep_lwr.network import Blend
from flextorch.models.deep_lwr.sizing import Sizing
from flextorch.models.lwr.options import LWROptions
from flextorch.training.model import TrainedModel
from flextorch.training.penalty import Share
from flextorch.training.regression import RegressionModel

# What a calibration trains for: from the old weights, and to see whether a fresh fit does better.
FINE_TUNING_EPOCHS, FINE_TUNING_STEPS, QUICK_EPOCHS = 3, 40, 4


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

    def for_fine_tuning(self, earlier: Decoder) -> Self:
        """A short, gentle descent, without the restraints that find the electrodes from nothing."""
        has_linear = any(isinstance(stage, Blend) for stage in earlier.modules())
        return replace(
            self.unperturbed(),
            members=1,
            width=None,
            schedule="cosine",
            epochs=FINE_TUNING_EPOCHS,
            steps=FINE_TUNING_STEPS,
            patience=None,
            stop_epoch=None,
            learning_rate=self.learning_rate / 4,
            averaging=FINE_TUNING_STEPS // 4,
            weight_decay=0.0,
            sparsity=0.0,
            focus=0.0,
            drift=0.0,
            screening=0.0,
            horizons=(),
            blend=self.blend if has_linear else 1.0,
            linear=self.linear.for_fine_tuning(earlier),
        )

    def quick(self) -> Self:
        return replace(self, members=1, epochs=min(self.epochs, QUICK_EPOCHS), stop_epoch=None)

    def __post_init__(self) -> None:
        if self.lag and not self.causal:
            raise InputError(
                "model.causal=false already reads the whole recording. Leave out model.lag, or "
                "model.causal=false."
            )
        if self.linear.lag:
            raise InputError("The linear model shares the networks' look-ahead. Set model.lag.")
