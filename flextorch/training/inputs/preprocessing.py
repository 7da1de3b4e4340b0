"""The stages in front of a model: fitting them, and making a decoder of them and the model."""

import hashlib
import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import torch

from flextorch.configuration.building import Config, build
from flextorch.configuration.choices import Choices
from flextorch.decoding.about import About
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.matching import amplitude, fingerprint, match
from flextorch.decoding.stream import as_rows
from flextorch.decoding.training_statistics import training_statistics
from flextorch.errors import InputError
from flextorch.evaluation.findings import Findings
from flextorch.evaluation.regression import Regression, regression_scores
from flextorch.evaluation.repeats import landmarks
from flextorch.evaluation.task import Predictions
from flextorch.features.extraction import Extractor
from flextorch.features.supervised import Sources
from flextorch.frames import Axes, Frames
from flextorch.recording import Recording, cues_as_bytes
from flextorch.stage import Chain, Stage
from flextorch.system.json_values import strict
from flextorch.system.version import VERSION
from flextorch.training.fit import Fit
from flextorch.training.inputs import conditioning, controls
from flextorch.training.inputs.cues import CueOptions
from flextorch.training.inputs.electrodes import chosen_electrodes
from flextorch.training.inputs.extraction import extract, targets_of_frames
from flextorch.training.transfer import EarlierRun

GROUPS = "features", "conditioning", "postfilter"


class Learner(Protocol):
    """What the preprocessing must know of the model that follows it."""

    @property
    def folds(self) -> int: ...

    @property
    def most_values(self) -> float: ...

    def input_scaling(self, frames: Frames) -> Stage: ...


@dataclass(frozen=True, eq=False)
class Trained:
    """A decoder, and the held-out predictions on its training span.

    The choices of `fit` are by their keys in the whole configuration.
    """

    decoder: Decoder
    fit: Fit
    validation: Predictions


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """All that was fitted in front of a model.

    Attributes:
        blank: A decoder whose model is only the conditioning.
        groups: The `GROUPS` of the configuration, as they were given.
        chosen: What `metrics.json` says of them under that key.
        signature: Tells the training span from other data.
    """

    blank: Decoder
    groups: Config
    choices: Choices
    chosen: dict[str, Any]
    folds: int
    signature: str

    def assemble(self, fit: Fit, targets: Frames) -> Trained:
        """The decoder of a model that was fitted to the frames of these `targets`."""
        choices = Choices(dict(self.choices.made))
        choices.within("model").include(fit.choices)
        fit = replace(fit, stage=fit.stage.cpu(), held_out=fit.held_out.cpu(), choices=choices)
        if "_target_" in (node := self.groups["postfilter"]):
            fit = build(node, "postfilter").extend(fit, targets, targets.folds(self.folds))
        validation = held_out_predictions(fit, targets)
        decoder = completed(
            self.blank, Chain([deepcopy(self.blank.model), fit.stage]), fit, validation
        )
        return Trained(decoder, replace(fit, chosen=self.chosen | fit.chosen), validation)

    def frames_of(self, pieces: Sequence[Recording], like: Axes) -> Frames:
        """What these stages make of other recordings."""
        blank, matched = self.blank, []
        for piece in usable_parts(pieces):
            if piece.targets is not None and len(piece.data) >= blank.extractor.window:
                order = match(blank.output_names, piece.target_names, "targets", piece.source)
                targets = {"targets": piece.targets[:, order], "target_names": blank.output_names}
                matched.append(replace(piece, **targets))  # type: ignore[arg-type]
        if not matched:
            raise InputError(f"{pieces[0].source} has no targets to train or validate on.")
        rows = (as_rows(blank.signature.matched(p), p.signal is None) for p in matched)
        x = torch.cat([blank.model.run(blank.extractor.run(own)) for own in rows])
        axes = replace(like, rate=blank.frame_rate)
        return replace(targets_of_frames(blank.extractor, matched, axes), x=x)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The conditioned frames of the training span, and what made them.

    Attributes:
        electrodes_by_fold: Those that each fold would choose, if electrodes were chosen.
    """

    preprocessing: Preprocessing
    frames: Frames
    findings: Findings
    sources: Sources | None
    electrodes_by_fold: Sequence[list[str]] = ()


def preprocess(
    pieces: Sequence[Recording],
    config: Config,
    model: Learner,
    about: About,
    earlier: EarlierRun | None = None,
    labelled: bool = False,
) -> Inputs:
    """Fit the features and their conditioning. `pieces` is the training span and nothing else.

    If they are `labelled`, any cues have been made their targets already.
    """
    features, options, cache = (build(config[g], g) for g in ("features", "conditioning", "cache"))
    choices, usable = Choices(), usable_parts(pieces)
    if earlier is not None and pieces[0].signal is not None:
        features = earlier.features_like(features, choices.within("features"))
    cued = None
    if not labelled:
        usable, cued = CueOptions.of(config).labelled(usable, features, choices.within("cues"))
    mixed = config.get("split", {}).get("interleave", False)
    of_features = choices.within("features")
    used = chosen_electrodes(features, usable, model.folds, of_features, options.sessions, mixed)
    features = used.features
    found = extract(features, usable, model.folds, cache, of_features, options.sessions, mixed)
    if features.electrodes is not None or features.kinds is not None:
        axes = replace(found.frames.axes, picked=True)
        found = replace(found, frames=replace(found.frames, axes=axes))
    extractor, own = found.extractor, choices.within("conditioning")
    if earlier is not None:
        options = earlier.conditioning_like(options, extractor.kind_names, own)
    options = conditioning.resolved(options, found.frames, extractor.magnitudes, own)
    # A last filter learns from frame to frame.
    most = math.inf if "_target_" in config["postfilter"] else model.most_values
    if extractor.window >= 2 * extractor.hop:
        most /= 2  # Every second frame still covers every sample.
    stage, frames = options.fit(found.frames, extractor.magnitudes, most)

    blank = blank_decoder(extractor, stage, pieces[0])
    blank.output_names = frames.target_names
    rows = [torch.from_numpy(piece.data) for piece in usable if len(piece.data) > 1]
    blank.usual = training_statistics(
        rows, found.frames, Chain([stage, model.input_scaling(frames)])
    )
    blank.about |= about
    blank.about["landmarks"] = landmarks(usable)
    if cued is not None:
        blank.about["cues"] = cued
        # However seldom or often a target is cued, it rests at 0 and has a range of 1.
        blank.usual.targets[:2] = torch.tensor([[0.0], [1.0]], device="cpu")
        blank.usual.below = torch.zeros_like(blank.usual.targets[0])
    if "notch" in found.chosen:
        blank.about |= {"mains": found.mains, "lines": found.lines}
    if found.sources is not None:
        blank.about["sources"] = {"bands": found.chosen["bands"], "slots": found.sources.slots}
    chosen = found.chosen | {
        key.removeprefix(own.prefix): choice.value
        for key, choice in choices.made.items()
        if key.startswith(own.prefix)
    }
    groups = {group: config[group] for group in GROUPS}
    if cued is not None:
        chosen["cues"], groups["cues"] = cued, config["cues"]
    # A calibration keeps the electrodes: they may be the only ones that are still recorded.
    kept = {"features": config["features"] | {"electrodes": features.electrodes}}
    blank.about["options"] = strict(groups | kept | {"model": config["model"]})
    preprocessing = Preprocessing(blank, groups, choices, chosen, model.folds, signature_of(pieces))
    probed = controls.probe_inputs(usable, extractor, found.frames, cued is not None)
    findings = found.findings | ({} if probed is None else {controls.CAPTION: probed})
    return Inputs(preprocessing, frames, findings, found.sources, used.by_fold)


def usable_parts(pieces: Sequence[Recording]) -> list[Recording]:
    return [piece.crop(*span) for piece in pieces for span in piece.usable()] or list(pieces)


def signature_of(pieces: Sequence[Recording]) -> str:
    """A hash of the targets and cues, and of each piece's size and beginning."""
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(repr((piece.data.shape, piece.bad_spans)).encode() + cues_as_bytes(piece))
        for array in (piece.data[:1000], piece.targets):
            digest.update(b"" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()


def provenance(config: Config, recordings: Sequence[Recording]) -> About:
    return {
        "model": config["model"]["name"],
        "simulated": any(recording.simulated for recording in recordings),
        "data": {key: value for key, value in config["data"].items() if key != "_target_"},
        "fingerprints": [fingerprint(recording) for recording in recordings],
        "flextorch": VERSION,
    }


def blank_decoder(extractor: Extractor, stage: Stage, like: Recording) -> Decoder:
    """For recordings `like` the first training piece, and as yet without a model."""
    return Decoder(
        extractor,
        stage,
        Regression(),
        like.sfreq,
        like.data.shape[1:],
        like.channel_names,
        like.feature_names if like.signal is None else [],
        like.target_names,
        about={"amplitude": amplitude(like.data)},
    )


def completed(blank: Decoder, model: Stage, fit: Fit, validation: Predictions) -> Decoder:
    """A copy of a `blank_decoder` with its model, and with the range of that model's outputs."""
    decoder, outputs = deepcopy(blank), validation.prediction
    decoder.model, decoder.task = model, fit.task
    ranges = np.stack([np.fmin.reduce(outputs), np.fmax.reduce(outputs)], 1)
    decoder.about["ranges"] = ranges.tolist() if np.isfinite(ranges).all() else None
    if isinstance(fit.task, Regression):
        r2 = regression_scores(outputs, validation.target, validation.names)["mean_r2"]
        decoder.about.setdefault("validation_r2", round(r2, 3) if math.isfinite(r2) else 0.0)
    if "change" in fit.chosen:
        decoder.about["change"] = fit.chosen["change"]
    if decoder.usual is not None:
        y = torch.from_numpy(outputs)
        spread = (y - y.nanmean(0)).square().nanmean(0).sqrt()
        decoder.usual.output_deviation.copy_(spread.nan_to_num(0.0))
    return decoder.eval().requires_grad_(False)


def held_out_predictions(fit: Fit, frames: Frames) -> Predictions:
    outputs = fit.held_out.reshape(*frames.y.shape, -1).cpu().numpy()
    truth = frames.by_piece(lambda y: fit.task.truth(y, frames.rate), frames.y).cpu().numpy()
    details = {name: outputs[..., i] for i, name in enumerate(fit.stage.details, 1)}
    time = np.arange(len(truth)) / frames.rate
    return Predictions(time, outputs[..., 0], truth, frames.target_names, details)
