"""From training recordings to a decoder: features, conditioning, the model, a last filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from flextorch.configuration.building import Config, build
from flextorch.decoding.decoder import Decoder, as_rows, targets_at
from flextorch.decoding.matching import amplitude
from flextorch.errors import InputError
from flextorch.evaluation.task import Predictions, Task
from flextorch.features.cache import FeatureCache
from flextorch.features.conditioning import Conditioning
from flextorch.features.extraction import Extractor, Features
from flextorch.frames import Axes, Frames
from flextorch.recipes.lms import LMS
from flextorch.recipes.recipe import Fit, Recipe
from flextorch.recording import Recording
from flextorch.stage import Chain, Stage
from flextorch.system.console import progress, say
from flextorch.training.driver import Driver


@dataclass(frozen=True, eq=False)
class Trained:
    """A decoder, and the held-out predictions on its training span."""

    decoder: Decoder
    fit: Fit
    validation: Predictions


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
            extractor, frames = self.extract(pieces, driver.device)
            conditioning, frames = self.conditioning.fit(frames, extractor.magnitudes)
        fit = self.model.fit(frames, driver)
        if self.postfilter is not None:
            fit = self.postfilter.extend(fit, frames, frames.folds(self.model.folds))

        validation = held_out_predictions(fit, frames)
        stage = Chain([conditioning, fit.stage])
        decoder = assemble(extractor, stage, fit.task, pieces[0], validation)
        return Trained(decoder, fit, validation)

    def extract(
        self, pieces: Sequence[Recording], device: torch.device
    ) -> tuple[Extractor, Frames]:
        """The fitted extractor, and its frames of the pieces with the targets at their times."""
        first = pieces[0]
        extractor = self.features.fit(pieces).to(device)
        if extractor.dropped:
            dropped = (f"{first.channel_names[i]} ({reason})" for i, reason in extractor.dropped)
            say(f"Bad channels left out: {', '.join(dropped)}")
        pieces = [p for p in pieces if len(p.data) >= extractor.window and p.targets is not None]
        if not pieces:
            raise InputError(
                f"{first.source} has no targets to train on, or is shorter than one window of "
                "features. `flextorch info` shows how the file is read."
            )
        rows = [as_rows(piece.data, piece.signal is None) for piece in pieces]

        def compute() -> list[torch.Tensor]:
            return [extractor.run(piece.to(device)) for piece in rows]

        x = compute() if first.signal is None else self.cache.through(extractor, rows, compute)
        columns = list(range(len(first.target_names)))
        y = np.concatenate(
            [
                targets_at(piece, extractor.times(len(own), piece.sfreq), columns)
                for piece, own in zip(pieces, x, strict=True)
            ]
        )
        kept = extractor.kept(first.n_channels)
        axes = Axes(
            first.sfreq / extractor.hop,
            [first.channel_names[i] for i in kept],
            extractor.kind_names,
            first.target_names,
            None if first.positions is None else first.positions[kept],
        )
        labels = torch.from_numpy(_masked(y, first.source)).to(device)
        return extractor, Frames(torch.cat(x).to(device), labels, tuple(map(len, x)), axes)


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


def _masked(y: np.ndarray, source: str) -> np.ndarray:
    """A target without any value counts as never moving. Any other gap masks its whole frame."""
    absent = np.isnan(y).all(0)
    if absent.all():
        raise InputError(f"{source}: every target is NaN on the training span.")
    y[:, absent] = 0
    y[np.isnan(y).any(1)] = np.nan
    return y
