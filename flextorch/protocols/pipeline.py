"""From training recordings to a decoder: features, conditioning, the model, a last filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from flextorch.configuration.building import Config, build
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.matching import amplitude
from flextorch.decoding.usual import fit_usual
from flextorch.errors import InputError
from flextorch.evaluation.findings import Findings
from flextorch.evaluation.task import Predictions, Task
from flextorch.features.cache import FeatureCache
from flextorch.features.conditioning import Conditioning
from flextorch.features.extraction import Extractor
from flextorch.features.front_end import Features
from flextorch.frames import Frames
from flextorch.protocols.electrode_findings import on_a_brain
from flextorch.protocols.extraction import extract
from flextorch.recipes.lms import LMS
from flextorch.recipes.recipe import Fit, Recipe
from flextorch.recording import Recording
from flextorch.stage import Chain, Stage
from flextorch.system.console import progress
from flextorch.training.driver import Driver


@dataclass(frozen=True, eq=False)
class Trained:
    """A decoder, and the held-out predictions on its training span."""

    decoder: Decoder
    fit: Fit
    validation: Predictions
    front_end: Findings


@dataclass(frozen=True)
class Pipeline:
    features: Features
    conditioning: Conditioning
    model: Recipe
    postfilter: LMS | None
    cache: FeatureCache

    @classmethod
    def of(cls, config: Config) -> "Pipeline":
        groups = ("features", "conditioning", "model", "postfilter", "cache")
        built: list[Any] = [
            build(config[g], g) if "_target_" in config[g] else None for g in groups
        ]
        return cls(*built)

    def train(self, pieces: Sequence[Recording], driver: Driver) -> Trained:
        """Fit every stage. `pieces` is the training span and nothing else."""
        if driver.n_devices > 1 and not self.model.distributed:
            raise InputError(
                "This model trains on one device: its solver works on the whole training span at "
                "once. Set trainer.devices=1, and use more devices for parallel runs instead."
            )
        with progress(f"{driver.scope}features"):
            usable = [piece.crop(*span) for piece in pieces for span in piece.usable()] or pieces
            found = extract(
                self.features,
                usable,
                self.model.folds,
                self.cache,
                driver.device,
                self.conditioning.sessions,
            )
            extractor = found.extractor
            choice = self.conditioning.choice(found.frames, extractor.magnitudes)
            chosen = replace(self.conditioning, **choice)
            # A last filter learns from frame to frame.
            most = self.model.most_values if self.postfilter is None else math.inf
            if extractor.window >= 2 * extractor.hop:
                most /= 2  # Every second frame still covers every sample.
            conditioning, frames = chosen.fit(found.frames, extractor.magnitudes, most)
        fit = self.model.fit(frames, driver)
        if self.postfilter is not None:
            fit = self.postfilter.extend(fit, frames, frames.folds(self.model.folds))

        validation = held_out_predictions(fit, frames)
        del frames  # With their history they are the largest thing here, beside the recording.
        stage = Chain([conditioning, fit.stage])
        decoder = assemble(extractor, stage, fit.task, pieces[0], validation)
        if "notch" in found.chosen:
            decoder.about |= {"mains": found.mains, "lines": found.lines}
        rows = [torch.from_numpy(piece.data) for piece in usable if len(piece.data) > 1]
        decoder.usual = fit_usual(
            rows, found.frames, stage, torch.from_numpy(validation.prediction)
        )
        if "change" in fit.chosen:
            decoder.about["change"] = fit.chosen["change"]
        if (sources := found.sources) is not None:
            # What `calibrate` needs in order to fit the same filters again.
            decoder.about["sources"] = {"bands": found.chosen["bands"], "slots": sources.slots}
        fit = replace(fit, chosen=found.chosen | choice | fit.chosen)
        brain = on_a_brain(found.findings | fit.findings, pieces[0].to_mni, found.sources)
        return Trained(decoder, fit, validation, found.findings | brain)

    def extract(
        self, pieces: Sequence[Recording], device: torch.device
    ) -> tuple[Extractor, Frames]:
        """The extractor and its frames, for a protocol that cuts folds of its own from them."""
        if self.features.spatial == "supervised":
            raise InputError(
                "features.spatial=supervised would fit its filters to the frames that this "
                "protocol tests on. Choose none or whiten."
            )
        spatial = "none" if self.features.spatial == "auto" else self.features.spatial
        features = replace(self.features, spatial=spatial)
        found = extract(features, pieces, self.model.folds, self.cache, device)
        return found.extractor, found.frames


def assemble(
    extractor: Extractor, model: Stage, task: Task, like: Recording, validation: Predictions
) -> Decoder:
    """The decoder for recordings `like` the first training piece."""
    return Decoder(
        extractor,
        model,
        task,
        like.sfreq,
        like.data.shape[1:],
        like.channel_names,
        like.feature_names if like.signal is None else [],
        like.target_names,
        about={"amplitude": amplitude(like.data), "ranges": _ranges(validation.prediction)},
    )


def held_out_predictions(fit: Fit, frames: Frames) -> Predictions:
    outputs = fit.held_out.reshape(*frames.y.shape, -1).cpu().numpy()
    truth = frames.by_piece(lambda y: fit.task.truth(y, frames.rate), frames.y).cpu().numpy()
    details = {name: outputs[..., i] for i, name in enumerate(fit.stage.details, 1)}
    time = np.arange(len(truth)) / frames.rate
    return Predictions(time, outputs[..., 0], truth, frames.target_names, details)


def _ranges(outputs: np.ndarray) -> list[list[float]] | None:
    """The least and the greatest value of each output, for the bars of the live display."""
    ranges = np.stack([np.fmin.reduce(outputs), np.fmax.reduce(outputs)], 1)
    return ranges.tolist() if np.isfinite(ranges).all() else None
