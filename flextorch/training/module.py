"""The base class of the models' LightningModules."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import torch
from torch import Tensor

from flextorch.configuration.building import Config, build
from flextorch.configuration.choices import Choice, Choices
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.frames import Axes, Frames
from flextorch.numerics.statistics import correlation
from flextorch.system.importing import importing_nothing, registered
from flextorch.system.json_values import flatten
from flextorch.system.randomness import seeded
from flextorch.training import hyperparameters
from flextorch.training.batches import Batches
from flextorch.training.engine.packing import pack, unpack
from flextorch.training.engine.runner import Runner
from flextorch.training.engine.trainable import Trainable, Validated
from flextorch.training.fit import Fit
from flextorch.training.inputs.preprocessing import Preprocessing
from flextorch.training.testing import TestSpan
from flextorch.training.transfer import Transfer

Options = TypeVar("Options")
Start = TypeVar("Start")


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that a module has from its data, but for its weights. It holds no brain signal.

    Attributes:
        start: The model's own part, from which its network is built.
        targets: The training frames without their features.
        preprocessing: None for a module that is a part of another model.
    """

    start: Any
    choices: Choices
    targets: Frames
    seed: int
    preprocessing: Preprocessing | None


class DecoderModule(Trainable, Generic[Options, Start]):
    """A model as a LightningModule, which takes its sizes from a `DataModule`.

    A model says where its descent starts (`find_start`), makes its network from that (`build`),
    and has its `batches`, its steps, and `fitted`, which turns the weights into a decoder's stage.

    Args:
        options: The keys of the model's YAML. A nested one may be a mapping or a dotted name.

    Attributes:
        options: The `hparams`, checked, and once the module has met its data with a value for each
            automatic one.
    """

    # As in `model=NAME`.
    name: ClassVar[str]
    # The dataclass that `find_start` gives, and any of the model's own that it holds.
    start_type: ClassVar[type]
    other_types: ClassVar[tuple[type, ...]] = ()
    options: Options

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._classes = [*hyperparameters.classes_in(options)]
        node = hyperparameters.with_defaults(self.name, options)
        self.save_hyperparameters(node)
        self._keys = list(node)
        self._prepared: Prepared | None = None
        self.configure()

    def find_start(
        self, frames: Frames, choices: Choices, runner: Runner, transfer: Transfer | None
    ) -> Start:
        """Choose the automatic options, and fit all that comes before the descent."""
        raise NotImplementedError

    def build(self, start: Start) -> None:
        """Make the network and the buffers, on the CPU."""
        raise NotImplementedError

    def parts_on(self, frames: Frames) -> Start:
        """The start for other data than it was found on, if it holds an output for each frame."""
        return self.start

    def batches(self, frames: Frames) -> Batches:
        raise NotImplementedError

    def loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        """One number from two (frames, targets): the frames that count, standardised."""
        return torch.nn.functional.mse_loss(prediction, target)

    def fitted(self) -> Fit:
        """The model with the weights that it has now, on the CPU."""
        raise NotImplementedError

    def analysed(self, fit: Fit, frames: Frames) -> Fit:
        """With what a run's report shows, which may need the features."""
        raise NotImplementedError

    def to_decoder(self) -> Decoder:
        """A `Decoder` with the weights that the module has now, on the CPU.

        What is tuned on held-out outputs, such as a detector's thresholds, follows the latest
        validation.
        """
        if (preprocessing := self.prepared.preprocessing) is None:
            raise InputError(
                f"This {self.name} is a part of another model. Load that model's checkpoint."
            )
        with torch.inference_mode(False), torch.no_grad(), self.full_precision():
            return preprocessing.assemble(self.fitted(), self.prepared.targets).decoder

    def test_step(self, batch: TestSpan, batch_idx: int = 0) -> None:
        """Score the test span as a run does: the decoder, from the recording as it was read."""
        with self.full_precision():
            scores = batch.scores(self.to_decoder())
        numbers = {f"test/{k}": v for k, v in flatten(scores, "/") if isinstance(v, float)}
        self.log_dict(numbers, **self._log_options())

    def predict_step(self, batch: TestSpan, batch_idx: int = 0) -> Tensor:
        """(frames, targets) of the test span, in the targets' own units."""
        with self.full_precision():
            return torch.from_numpy(batch.decoded(self.to_decoder()).prediction)

    @property
    def learning_rate(self) -> Any:
        """Where it is automatic, None until the module has met its data."""
        return self.hparams["learning_rate"] or self._options.learning_rate

    @learning_rate.setter
    def learning_rate(self, rate: float) -> None:
        self.hparams["learning_rate"] = float(rate)
        self.configure()

    @property
    def choices(self) -> Mapping[str, Choice]:
        """The `value` and the `reason` of each option of the model that was left automatic."""
        return self.fitted().choices.made

    @property
    def configuration(self) -> Config:
        """The `model` node that its `hparams` stand for."""
        return hyperparameters.filled_in({key: self.hparams[key] for key in self._keys})

    @property
    def trusted(self) -> list[type]:
        """The user's classes that its decoder holds, and so that of `init_from` may hold too."""
        return []

    @property
    def is_prepared(self) -> bool:
        return self._prepared is not None

    @property
    def prepared(self) -> Prepared:
        if self._prepared is None:
            raise InputError(
                f"This {type(self).__name__} has not met any data. Call trainer.fit(module, data) "
                "with a flextorch.lightning.DataModule first, or load it from a checkpoint."
            )
        return self._prepared

    @property
    def start(self) -> Start:
        start: Start = self.prepared.start
        return start

    @property
    def _options(self) -> Any:
        return self.options

    def configure(self, configured: Config | None = None) -> None:
        """Make `options` from `hparams`. `configured` is the `model` node of a DataModule."""
        # A subclass may have saved arguments of its own, or ours again as they were given.
        node = {key: self.hparams[key] for key in self._keys}
        if configured is not None:
            node = hyperparameters.overridden(node, self.name, configured)
        self.hparams.update(node)
        self._keys = list(node)
        if self._prepared is not None:
            rate = node["learning_rate"]
            node = self._prepared.choices.applied(node) | ({"learning_rate": rate} if rate else {})
        with registered([*self._classes, type(self)]):
            self.options = build(hyperparameters.filled_in(node), "model")

    def prepare(
        self,
        frames: Frames,
        runner: Runner,
        transfer: Transfer | None = None,
        preprocessing: Preprocessing | None = None,
    ) -> Batches:
        """The batches of these frames. The first that a module meets give it its network."""
        is_new, targets = not self.is_prepared, frames.without_features()
        if is_new:
            choices = Choices()
            with torch.no_grad(), registered(self._classes):
                start = self.find_start(frames, choices, runner, transfer)
            # What is packed has left the device, and is what a checkpoint would give.
            self._restore(
                self._unpacked(pack(Prepared(start, choices, targets, runner.seed, None)))
            )
            self._prepared = replace(self.prepared, preprocessing=preprocessing)
        known = self.prepared.targets.y
        is_other = known.shape != targets.y.shape or not known.allclose(targets.y, equal_nan=True)
        with torch.no_grad():
            if is_other:
                self._prepared = replace(
                    self.prepared, start=self.parts_on(frames), targets=targets
                )
            batches = self.to(frames.y.device).batches(frames)
        if is_new or is_other:
            self.revalidate(batches.validation, quick=True)
        return batches

    def regression_scores(self, prediction: Tensor, target: Tensor) -> dict[str, float]:
        """The validation curves of (frames, targets), over the frames where both are known."""
        known = (prediction + target).isfinite().all(1)
        known |= ~known.any()  # After a descent that has diverged, every score is NaN.
        prediction, target = prediction[known].float(), target[known].float()
        loss = {"validation_loss": float(self.loss(prediction, target))}
        return loss | self.each_target("validation_r", correlation(prediction, target))

    def each_target(self, metric: str, values: Tensor) -> dict[str, float]:
        each = zip(self.prepared.targets.target_names, values.tolist(), strict=True)
        return {f"mean_{metric}": float(values.nanmean())} | {f"{metric}/{n}": v for n, v in each}

    def setup(self, stage: str) -> None:
        """Refuse data other than a `DataModule`'s, which prepares the module before this."""
        if not self.is_prepared:
            raise InputError(
                f"{type(self).__name__} takes its sizes from its data, so it trains on a "
                "flextorch.lightning.DataModule. For a loop of your own, see flextorch.nn."
            )

    def get_extra_state(self) -> Tensor:
        return pack([self._prepared, self.validated])

    def set_extra_state(self, state: Tensor) -> None:
        prepared, self.validated = self._unpacked(state)
        if not self.is_prepared and prepared is not None:
            self._restore(prepared)

    def load_state_dict(
        self, state_dict: Mapping[str, Any], *arguments: Any, **options: Any
    ) -> Any:
        """A module that has not met any data is first built as the state describes it."""
        if not self.is_prepared and "_extra_state" in state_dict:
            self.set_extra_state(state_dict["_extra_state"])
        return super().load_state_dict(state_dict, *arguments, **options)

    @classmethod
    def load_from_checkpoint(cls, *arguments: Any, **options: Any) -> Self:
        """As Lightning's, with `weights_only`. It imports no module that the file names."""
        with importing_nothing():
            options.setdefault("weights_only", True)
            return super().load_from_checkpoint(*arguments, **options)

    def _unpacked(self, state: Tensor) -> Any:
        kinds = Prepared, Validated, Preprocessing, Fit, Choices, Choice, Frames, Axes
        return unpack(state, [*kinds, self.start_type, *self.other_types])

    def _restore(self, prepared: Prepared) -> None:
        self._prepared = prepared
        self.configure()
        # Layers draw their first weights from the global generator, which is the user's.
        with seeded(0), torch.no_grad(), torch.device("cpu"):
            self.build(prepared.start)
        self.train()
