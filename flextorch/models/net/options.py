"""The keys of conf/model/net.yaml."""

from dataclasses import dataclass

from pydantic import PositiveFloat, PositiveInt

from flextorch.configuration.nodes import Node
from flextorch.features.conditioning import Standardise
from flextorch.features.raw import samples_in
from flextorch.frames import Frames
from flextorch.training.model import TrainedModel
from flextorch.training.motion import Motion
from flextorch.training.regression import RegressionModel


@dataclass(frozen=True, kw_only=True)
class NetOptions(TrainedModel, RegressionModel):
    """`learning_rate` acts through the `optimizer` node.

    Attributes:
        window: The seconds of input behind each output.
        gate: Whether the network also predicts movement, whose probability scales its output.
    """

    net: Node
    window: PositiveFloat
    gate: bool
    motion: Motion
    loss: Node
    learning_rate: PositiveFloat
    optimizer: Node
    scheduler: Node | None
    batch_size: PositiveInt
    steps: PositiveInt
    epochs: PositiveInt
    patience: PositiveInt

    own_module = "flextorch.lightning.Net"
    is_network = True

    def input_scaling(self, frames: Frames) -> Standardise:
        """The samples of a channel share one mean and one scale, so that its waveform is kept."""
        x, samples = frames.x, samples_in(frames.axes.kind_names)
        rows = x.reshape(len(x), -1, samples)
        mean = rows.mean((0, 2))
        # Counts share a unit already.
        scaled = (rows.amax((0, 2)) > rows.amin((0, 2))) & (not frames.axes.counts)
        spread = rows.std((0, 2), correction=0).where(scaled, 1.0)
        centre, scale = (t.repeat_interleave(samples).view(x.shape[1:]) for t in (mean, spread))
        return Standardise(centre, scale, None)
