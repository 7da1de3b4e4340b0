"""The keys of conf/model/multitask.yaml."""

from dataclasses import dataclass

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from flextorch.models.detector.model import Detector
from flextorch.training.model import TrainedModel


@dataclass(frozen=True, kw_only=True)
class MultitaskOptions(TrainedModel, Detector):
    shared_strength: PositiveFloat | None
    learning_rate: PositiveFloat = 1e-3
    batch_size: PositiveInt = 1024
    epochs: NonNegativeInt = 0
    patience: PositiveInt = 2

    own_module = "flextorch.lightning.Multitask"
