"""Ordinary training on a new session: from the old weights, and from nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import torch

from flextorch.calibration.filters import SourceRefit
from flextorch.calibration.options import network_of, training_options
from flextorch.configuration.building import Config, build
from flextorch.configuration.choices import Choices
from flextorch.decoding.about import About
from flextorch.decoding.chains import conditioning_of, in_order
from flextorch.decoding.decoder import Decoder
from flextorch.features.conditioning import SquareRoot
from flextorch.frames import FOLDS, WHOLE_SPAN, Axes, Frames
from flextorch.postprocessing.side_by_side import SideBySide
from flextorch.recording import Recording
from flextorch.system.console import quietly
from flextorch.system.importing import registered
from flextorch.training.engine.runner import Runner
from flextorch.training.inputs.preprocessing import (
    GROUPS,
    Inputs,
    Preprocessing,
    Trained,
    preprocess,
    usable_parts,
)
from flextorch.training.model import Model
from flextorch.training.transfer import EarlierRun, Layout, Transfer

# What describes a decoder's own training, and so is not handed on to a fresh fit.
OF_THE_TRAINING = "amplitude", "ranges", "mains", "lines", "change", "sources"


@dataclass(frozen=True, eq=False)
class Retraining:
    """Trains decoders that can take the place of `start`.

    Attributes:
        pieces: With the channels of `start`, and with targets in the order of its outputs.
        still: (outputs,), true for each whose target did not move.
    """

    start: Decoder
    pieces: Sequence[Recording]
    still: torch.Tensor

    def fine_tuned(self) -> Trained | None:
        """The model goes on from its weights, behind the stages that it has. None if it cannot.

        A target that is `still` is taught what the decoder gives already, so it is not forgotten.
        """
        start, still = self.start, self.still
        with self._training():
            model = self._model.for_fine_tuning(start)
            if model is None or any(isinstance(s, SideBySide) for s in start.modules()):
                return None
            blank = deepcopy(start).cpu()
            given = self._frames(blank, model).x if still.any() else None
            blank.model = conditioning_of(blank.model)
            frames = self._frames(blank, model)
            if given is not None:
                given = given[..., 0] if start.model.details else given
                frames = replace(frames, y=frames.y.where(~still, given + 0 * frames.y))
            if "sources" in blank.about:
                blank, frames = self._with_new_filters(blank, frames, model)
            transfer = EarlierRun("the decoder", deepcopy(start).cpu()).transfer_to(blank)
            transfer = replace(transfer, mixes=True)
            return self._fitted(model, self._around(blank, model), frames, transfer)

    def fresh(self, quick: bool) -> Trained:
        """As `flextorch.fit` trains with the decoder's options, or if `quick` nearly as well."""
        with self._training():
            model, inputs = self._model.quick() if quick else self._model, self._inputs
            trained = self._fitted(model, inputs.preprocessing, inputs.frames)
        if "cues" in self.start.about and trained.decoder.usual and self.start.usual:
            trained.decoder.usual.targets[:2] = self.start.usual.targets[:2]
            trained.decoder.usual.below = self.start.usual.below
        return trained

    @property
    def is_hurried(self) -> bool:
        """Whether a quick fresh fit is another than the full one."""
        return self._model.quick() != self._model

    @cached_property
    def _inputs(self) -> Inputs:
        about = {k: v for k, v in deepcopy(self.start.about).items() if k not in OF_THE_TRAINING}
        return preprocess(self.pieces, self._config, self._model, cast(About, about), labelled=True)

    @cached_property
    def _config(self) -> Config:
        return training_options(self.start)

    @cached_property
    def _model(self) -> Model:
        model: Model = build(self._config["model"], "model")
        return model

    @contextmanager
    def _training(self) -> Iterator[None]:
        """A candidate may well lose, so what its training would say is of no interest."""
        network = network_of(self.start)
        with registered([network.architecture] if network else []), quietly(), torch.enable_grad():
            yield

    def _fitted(
        self, model: Model, around: Preprocessing, frames: Frames, transfer: Transfer | None = None
    ) -> Trained:
        device = next(self.start.buffers()).device
        fit = model.fit(frames.to(device), Runner.on(device), transfer)
        trained = around.assemble(fit, frames.without_features())
        return replace(trained, decoder=trained.decoder.to(device))

    def _around(self, blank: Decoder, model: Model) -> Preprocessing:
        groups = {group: self._config[group] for group in GROUPS}
        return Preprocessing(blank, groups, Choices(), {}, model.folds, "")

    def _frames(self, decoder: Decoder, model: Model) -> Frames:
        """What the decoder's stages make of the pieces."""
        channels, taps, kinds = Layout.of(decoder, "principal")
        counts = any(isinstance(stage, SquareRoot) for stage in in_order(decoder.model))
        names = decoder.output_names
        axes = Axes(decoder.frame_rate, channels, kinds, names, taps=len(taps), counts=counts)
        return self._around(decoder, model).frames_of(self.pieces, axes)

    def _with_new_filters(
        self, blank: Decoder, frames: Frames, model: Model
    ) -> tuple[Decoder, Frames]:
        """As in training, each frame comes from supervised filters that did not see its targets."""
        parts = [p for p in usable_parts(self.pieces) if len(p.data) >= blank.extractor.window]
        rows = [blank.rows(part) for part in parts if part.targets is not None]
        refit, folds = SourceRefit(blank, rows, frames, self.still), frames.folds(model.folds)
        each = torch.stack([self._frames(refit.on(own), model).x for own in folds.train[FOLDS]])
        x = each[folds.owner, torch.arange(each.shape[1], device=each.device)]
        return refit.on(folds.train[WHOLE_SPAN]), replace(frames, x=x)
