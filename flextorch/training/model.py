"""What the `model` group builds: a model's options, and the way to fit it."""

import inspect
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, NonNegativeInt

from flextorch.configuration.building import as_config
from flextorch.configuration.choices import Choices
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.frames import Frames
from flextorch.stage import Chain, Stage
from flextorch.system.importing import failure, import_object
from flextorch.training.batches import BatchData
from flextorch.training.engine.runner import Runner
from flextorch.training.fit import Fit
from flextorch.training.module import DecoderModule
from flextorch.training.transfer import Transfer


@dataclass(frozen=True, kw_only=True)
class Model:
    """A model's options, as fields without defaults: those are written once, in its YAML.

    A field that has a default came with a later release, and has what the earlier ones did.
    """

    folds: Annotated[int, Field(ge=2)]

    @property
    def most_values(self) -> float:
        """A model without a memory of its own may be given evenly spaced frames, this large."""
        return math.inf

    def input_scaling(self, frames: Frames) -> Stage:
        """The stage with which the model's own begins, if it standardises the frames itself."""
        return Chain([])

    def for_fine_tuning(self, earlier: Decoder) -> Self | None:
        """The options with which a calibration goes on from a decoder; None if it cannot."""
        return None

    def quick(self) -> Self:
        """Options that tell in a few seconds how well a minute trains this model from nothing."""
        return self

    def fit(self, frames: Frames, runner: Runner, transfer: Transfer | None = None) -> Fit:
        """Learn from the training span's conditioned frames."""
        if transfer is not None:
            transfer.leave(f"the weights of {type(self).__name__}, which has a closed form")
        return self.solve(frames, runner.scope)

    def solve(self, frames: Frames, scope: str) -> Fit:
        """For a model that needs no Trainer. `scope` begins the names of its progress bars."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class TrainedModel(Model):
    """A model that is a LightningModule.

    Attributes:
        module: The dotted name of that module, or of a subclass.
        stop_epoch: Train this many epochs, and keep the last. None leaves that to the folds.
        extra_options: Those that only the subclass's constructor names.
    """

    module: str | None = None
    stop_epoch: NonNegativeInt | None = None
    extra_options: dict[str, Any] = field(default_factory=dict)

    own_module: ClassVar[str]

    @classmethod
    def extra_keys(cls, node: Mapping[str, Any]) -> Collection[str]:
        return inspect.signature(cls._module_class(node.get("module"))).parameters.keys() - {
            "options"
        }

    @classmethod
    def _module_class(cls, name: object) -> type[DecoderModule[Any, Any]]:
        own = import_object(cls.own_module)
        found = import_object(name) if isinstance(name, str) else own
        if not (isinstance(found, type) and issubclass(found, own)):
            raise InputError(
                f"model.module={name} must name a subclass of {cls.own_module}. For a subclass of "
                "another module, choose its model as well, as in model=deep_lwr."
            )
        return found

    def for_fine_tuning(self, earlier: Decoder) -> Self | None:
        return replace(self, stop_epoch=None)

    def make_module(self) -> DecoderModule[Any, Any]:
        kind, options = self._module_class(self.module), as_config(self)
        try:
            return kind(**options)
        except TypeError as error:
            raise InputError(
                f"model.module={self.module} cannot be made: {failure(error)}. Its constructor "
                "must take **options, and pass them on to its base class."
            ) from error

    def fit(self, frames: Frames, runner: Runner, transfer: Transfer | None = None) -> Fit:
        module = self.make_module()
        runner.restore(module)
        return train_module(
            module, BatchData(module.prepare(frames, runner, transfer)), frames, runner
        )


def train_module(
    module: DecoderModule[Any, Any], data: BatchData, frames: Frames, runner: Runner
) -> Fit:
    """Fit a prepared module with the run's Trainer, and keep its best epoch."""
    kept = runner.fit(module, data)
    fit = module.analysed(module.fitted(), frames)
    choices = Choices(dict(fit.choices.made))
    choices.resolve("stop_epoch", module.options.stop_epoch, kept)
    return replace(fit, chosen={"epoch": kept.value} | fit.chosen, choices=choices)
