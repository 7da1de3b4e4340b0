"""From recordings to a module's batches."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from flextorch.configuration.building import Config, build
from flextorch.configuration.composing import composed, resolve, unresolved
from flextorch.configuration.effect import warn_without_effect
from flextorch.configuration.overrides import key_of, override
from flextorch.decoding.about import About
from flextorch.decoding.cues import with_cue_targets
from flextorch.decoding.storage import load
from flextorch.errors import InputError
from flextorch.io.joining import as_sessions
from flextorch.recording import Recording
from flextorch.system.console import progress
from flextorch.training.batches import BatchData, OneBatch
from flextorch.training.engine.runner import Runner
from flextorch.training.inputs.preprocessing import Inputs, preprocess, provenance, signature_of
from flextorch.training.module import DecoderModule
from flextorch.training.survey.checks import Survey
from flextorch.training.testing import TestSpan
from flextorch.training.transfer import EarlierRun

# The options of `flextorch.fit` that are the business of a Trainer, or of a whole run.
NOT_OF_THE_DATA = "trainer", "run_dir", "sweep", "data", "test"


class DataModule(BatchData):
    """Recordings for any of flextorch's modules: split, checked, and turned into features.

    The features are fitted when a Trainer starts, on the training span alone, with the defaults of
    the module's model. A module that has been trained keeps its own features, whatever the data.

    Args:
        recording: From `flextorch.read`, or a list of several of one subject.
        overrides: As on the command line, such as `["features=ar"]`. Those of `model` apply where
            the module has its default.
        options: More overrides, such as `split="none"`, `seed=1` or `init_from="runs/monday"`. The
            split is `holdout` by default, and the seed that of `seed_everything`, or else 0.

    Raises:
        InputError: The recording or an option cannot be used; the message says why.
    """

    def __init__(
        self,
        recording: Recording | Sequence[Recording],
        overrides: Sequence[str] = (),
        **options: Any,
    ) -> None:
        super().__init__()
        self.recordings = as_sessions(recording, "DataModule")
        seed = [f"seed={os.environ['PL_GLOBAL_SEED']}"] if "PL_GLOBAL_SEED" in os.environ else []
        self.overrides = [*seed, *(override(k, v) for k, v in options.items()), *overrides]
        for key in map(key_of, self.overrides):
            if key.partition(".")[0] in NOT_OF_THE_DATA:
                raise InputError(
                    f"{key} is no option of a DataModule. Give a Trainer its own arguments, and "
                    "flextorch.read those for the file."
                )
        self._module: DecoderModule[Any, Any] | None = None
        self._test: TestSpan | None = None

    @classmethod
    def of_a_run(cls) -> Self:
        """For a run, which splits the recordings itself, and calls `prepare`."""
        data = cls.__new__(cls)
        BatchData.__init__(data)
        return data

    def setup(self, stage: str) -> None:
        """This prepares the module too, so that the callbacks find its network in their `setup`."""
        assert self.trainer is not None
        module = self.trainer.lightning_module
        if not isinstance(module, DecoderModule):
            raise InputError(
                f"A DataModule feeds the modules of flextorch.lightning and their subclasses, not "
                f"a {type(module).__name__}. Train a network of your own with Net(net=CLASS)."
            )
        if module is not self._module:
            self._module, self._batches = None, None
            self._set_up_for(module, decodes_only=stage in ("test", "predict"))
        if self._batches is not None:
            super().setup(stage)

    def test_dataloader(self) -> OneBatch:
        if self._test is None:
            raise InputError("With split=none there is no test span. Choose split='holdout'.")
        return OneBatch(self._test)

    def predict_dataloader(self) -> OneBatch:
        """The test span, or without one all of the recordings."""
        return OneBatch(self._test or TestSpan(self.recordings, (0.0, math.inf)))

    def prepare(
        self,
        module: DecoderModule[Any, Any],
        pieces: Sequence[Recording],
        config: Config,
        about: About,
        runner: Runner,
    ) -> Inputs:
        """Make the module's batches from the training `pieces`, which are all that it ever sees."""
        transfer, own = None, module.prepared.preprocessing if module.is_prepared else None
        with progress(f"{runner.scope}features"):
            if own is None:
                earlier = earlier_run(config, module.trusted)
                inputs = preprocess(pieces, config, module.options, about, earlier)
                if earlier is not None:
                    transfer = earlier.transfer_to(inputs.preprocessing.blank)
            elif own.signature == signature_of(pieces):
                # Its decoder's spatial filters have seen every fold, so they are fitted again.
                same = config | own.choices.applied(own.groups)
                inputs = preprocess(pieces, same, module.options, about)
            else:
                if any(piece.cues is not None for piece in pieces):
                    decoder = module.to_decoder()
                    pieces = [with_cue_targets(decoder, piece) for piece in pieces]
                inputs = Inputs(own, own.frames_of(pieces, module.prepared.targets.axes), {}, None)
        frames = inputs.frames.to(runner.device)
        with progress(f"{runner.scope}the model's start", brief=True):
            self._batches = module.prepare(frames, runner, transfer, inputs.preprocessing)
        self._module = module
        return replace(inputs, preprocessing=own or inputs.preprocessing, frames=frames)

    def _set_up_for(self, module: DecoderModule[Any, Any], decodes_only: bool) -> None:
        assert self.trainer is not None
        whole = composed([f"model={module.name}", *self.overrides])
        config: Config = resolve(whole) | {"data": {"name": "python"}}
        _check(config, module.name)
        warn_without_effect(self.overrides, config, self.recordings)
        split = Survey.of(config).split(self.recordings, build(config["split"], "split"))
        if len(split) > 1:
            raise InputError(
                f"split={config['split']['name']} has {len(split)} test spans, and each needs a "
                "module of its own. Choose holdout, official or none, or use flextorch.fit."
            )
        pieces = split[0].training()
        self._test = None if (tested := split[0].test()) is None else TestSpan(*tested)
        if decodes_only and module.is_prepared:
            return
        if not module.is_prepared:
            module.configure(unresolved(whole.model))
        config["model"] = module.configuration
        runner = Runner.beside(self.trainer, config["seed"])
        self.prepare(module, pieces, config, provenance(config, self.recordings), runner)


def earlier_run(config: Config, trusted: Sequence[type] = ()) -> EarlierRun | None:
    if (path := config.get("init_from")) is None:
        return None
    try:
        return EarlierRun(str(path), load(str(path), trust=trusted))
    except InputError as error:
        raise InputError(f"init_from: {error}") from error


def _check(config: Config, model: str) -> None:
    if config["model"]["name"] != model:
        raise InputError(
            f"The DataModule's options choose model={config['model']['name']}, but the module is "
            f"one of model={model}. Leave model out."
        )
    if config["protocol"]["name"] != "continuous":
        raise InputError(
            f"protocol={config['protocol']['name']} trains several models, so it needs a whole "
            "run. Use flextorch.fit or train.py."
        )
