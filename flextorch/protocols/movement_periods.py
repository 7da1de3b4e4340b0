"""The protocol of Wang, Schalk and Ji: each finger's movement periods alone, cross-validated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat
from scipy import stats
from torch import Tensor

from flextorch.configuration.building import Config, build
from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError
from flextorch.evaluation.splits import MIN_TRAIN, offsets
from flextorch.evaluation.task import Cell, Predictions, Scores, Table
from flextorch.features.extraction import Extractor
from flextorch.frames import Frames
from flextorch.models.snds.options import SNDSOptions
from flextorch.numerics.movement import frames_since, frames_until
from flextorch.postprocessing.side_by_side import SideBySide
from flextorch.protocols.outcome import Outcome
from flextorch.recording import Recording, rows_within
from flextorch.report.findings import Figures, draw
from flextorch.stage import Chain
from flextorch.training.engine.runner import Runner
from flextorch.training.fit import Fit
from flextorch.training.inputs.conditioning import resolved
from flextorch.training.inputs.extraction import extract
from flextorch.training.inputs.preprocessing import blank_decoder, completed
from flextorch.training.motion import Motion
from flextorch.training.survey.checks import Survey


@dataclass(frozen=True, kw_only=True)
class MovementPeriods:
    """A period runs from `margin` seconds before a movement to as long after it."""

    motion: Motion
    margin: NonNegativeFloat
    folds: Annotated[int, Field(ge=2)]

    def run(self, recordings: Sequence[Recording], config: Config, runner: Runner) -> Outcome:
        alone = "_target_" not in config["postfilter"] and config.get("init_from") is None
        if (
            not isinstance(build(config["model"], "model"), SNDSOptions)
            or not alone
            or runner.n_devices > 1
        ):
            raise InputError(
                "This protocol compares SNDS with its observation. It needs model=snds, "
                "postfilter=none, trainer.devices=1 and no init_from."
            )
        if any(recording.cues is not None for recording in recordings):
            raise InputError(
                "This protocol cuts out the movements that a glove shows, so it takes no cues. "
                "Leave data.cues out, or train model=snds without the experiment."
            )
        surveyed, choices = Survey.of(config).whole(recordings), Choices()
        starts, pieces = _usable(surveyed.training())
        extractor, frames = features_of(pieces, config, choices.within("features"))
        periods, names = (
            self.periods(frames, choices.within("protocol.motion")),
            frames.target_names,
        )
        fingers = [_one_finger(frames, periods, i) for i in range(len(names))]
        for finger in fingers:
            self._check(finger, recordings[0].source)

        runners = [runner.within(f"finger{i}") for i in range(1, len(names) + 1)]
        fits = [
            _fit(config, extractor, finger, finger.labelled, own)
            for finger, own in zip(fingers, runners, strict=True)
        ]
        model, task = SideBySide([fit.stage for fit in fits]), fits[0].task
        time = _times(starts, pieces, extractor, frames)
        target = torch.cat([finger.y for finger in fingers], 1).cpu().numpy()

        def predictions(outputs: Tensor) -> Predictions:
            values = outputs.cpu().numpy()
            details = {name: values[..., i] for i, name in enumerate(model.details, 1)}
            return Predictions(time, values[..., 0], target, names, details)

        held_out = frames.y.new_full((*frames.y.shape, 1 + len(model.details)), torch.nan)
        for i, fit in enumerate(fits):
            held_out[periods[:, i], i] = fit.held_out[:, 0]
        shown = predictions(held_out)
        validation, tested, test = task.score(shown), None, None
        tables = task.tables(validation, "Validation: held-out folds of the movement periods")
        if config["test"]:
            results = [
                self._test(config, extractor, f, d) for f, d in zip(fingers, runners, strict=True)
            ]
            outputs, errors = zip(*results, strict=True)
            shown = tested = predictions(torch.cat(outputs, 1))
            observation = config["model"]["observation"]
            label = observation if isinstance(observation, str) else observation["name"]
            compared = compare(np.array(errors), label, names)
            test = task.score(tested) | {"movement_periods": compared}
            tables += [*task.tables(test, "Test: movement periods"), _table(compared, label)]

        return Outcome(
            decoder=completed(
                blank_decoder(extractor, model, pieces[0]),
                model,
                Fit(model, held_out, task=task),
                predictions(held_out),
            ),
            choices=choices,
            overview=surveyed.overview(tested=False),
            predictions=tested,
            validation=validation,
            test=test,
            split={"name": "movement_periods"}
            | {key: config["protocol"][key] for key in ("folds", "margin")}
            | {"frames": dict(zip(names, periods.sum(0).tolist(), strict=True))},
            chosen={name: fit.chosen for name, fit in zip(names, fits, strict=True)},
            tables=tables,
            figures=lambda: _figures(fits, shown, frames.rate),
            notes=[
                "Fitted and scored on movement periods only: not comparable with a whole recording."
            ],
        )

    def periods(self, frames: Frames, choices: Choices) -> Tensor:
        """(frames, fingers): true within each finger's movement periods."""

        def widened(moving: Tensor) -> Tensor:
            distance = frames_since(moving).minimum(frames_until(moving))
            return distance <= frames.count(self.margin)

        moving = self.motion.labels(frames, self.motion.thresholds(frames, choices))
        return frames.by_piece(widened, moving) & frames.labelled[:, None]

    def _check(self, finger: Frames, source: str) -> None:
        seconds = int(finger.labelled.sum()) / finger.rate
        if seconds < 2 * MIN_TRAIN or seconds * finger.rate < 8 * self.folds:
            raise InputError(
                f"{source}: the movement periods of {finger.target_names[0]} last {seconds:.3g} s, "
                f"too little for protocol.folds={self.folds}. Use a longer recording, leave that "
                "target out, or lower protocol.motion.threshold."
            )

    def _test(
        self, config: Config, extractor: Extractor, finger: Frames, runner: Runner
    ) -> tuple[Tensor, list[list[float]]]:
        """Cross-validate one finger: every frame's outputs, and each fold's two MSEs.

        The MSEs are those of the observation and of SNDS. Each fold's model decodes up to the start
        of the next fold, so that the pauses have outputs too. Each period and each pause starts
        from a fresh state.
        """
        folds, outputs, errors = finger.folds(self.folds), [], []
        decoding_fold = folds.owner
        for k, held_out in enumerate(folds.held_out):
            fit = _fit(config, extractor, finger, folds.train[k], runner.within(f"fold{k + 1}"))
            span = _take(finger, decoding_fold == k)
            outputs.append(span.through(fit.stage).x)
            error = outputs[-1][held_out[decoding_fold == k], 0] - finger.y[held_out]
            # Output 0 is the estimate of SNDS, and output 1 its observation.
            errors.append(error[:, [1, 0]].square().mean(0).tolist())
        return torch.cat(outputs), errors


def compare(errors: np.ndarray, observation: str, names: list[str]) -> Scores:
    """The paper's table 1, from the MSE (fingers, folds, 2) of the observation and of SNDS.

    The t-test pairs the fingers' means and not the folds, which share their training data.
    """
    scores: Scores = {}
    for model, own in zip((observation, "snds"), np.moveaxis(errors, -1, 0), strict=True):
        each = [
            {"min": min(row), "max": max(row), "mean": sum(row) / len(row), "folds": row}
            for row in own.tolist()
        ]
        scores[model] = {"mse": dict(zip(names, each, strict=True)), "mean_mse": float(own.mean())}
    before, after = errors.mean(1).T
    t, p = stats.ttest_rel(before, after) if np.ptp(before - after) else (math.nan, math.nan)
    ratio = float(after.mean() / before.mean())
    return scores | {"ratio": ratio, "t_test": {"t": float(t), "p": float(p), "pairs": len(names)}}


def _table(scores: Scores, observation: str) -> Table:
    models, figures = (observation, "snds"), ("min", "max", "mean")
    rows: list[list[Cell]] = [
        [name, *(scores[model]["mse"][name][figure] for model in models for figure in figures)]
        for name in scores["snds"]["mse"]
    ]
    rows.append(["mean", *(c for model in models for c in ("", "", scores[model]["mean_mse"]))])
    note = f"SNDS has {scores['ratio']:.2f} of the error of {observation}."
    if math.isfinite((test := scores["t_test"])["p"]):
        note += f" Paired t-test over the fingers: t = {test['t']:.2f}, p = {test['p']:.2g}."
    columns = ["", *(f"{model} {figure}" for model in models for figure in figures)]
    return Table("MSE across the folds", columns, rows, note)


def _figures(fits: Sequence[Fit], shown: Predictions, rate: float) -> Figures:
    """Each finger's own figures, over its periods end to end."""
    figures: Figures = {}
    for i, (name, fit) in enumerate(zip(shown.names, fits, strict=True)):
        rows = np.isfinite(shown.target[:, i])
        own = Predictions(
            np.arange(rows.sum()) / rate,
            shown.prediction[rows, i : i + 1],
            shown.target[rows, i : i + 1],
            [name],
            {detail: values[rows, i : i + 1] for detail, values in shown.details.items()},
        )
        figures |= {
            f"{name}: {caption}": figure for caption, figure in draw(fit.findings, own).items()
        }
    return figures


def _one_finger(frames: Frames, periods: Tensor, i: int) -> Frames:
    """The frames with finger `i` as the only target, which is NaN outside its periods."""
    axes = replace(frames.axes, target_names=[frames.target_names[i]])
    return replace(frames, y=frames.y.where(periods, torch.nan)[:, i : i + 1], axes=axes)


def _take(frames: Frames, rows: Tensor) -> Frames:
    """The frames in a mask, with a new piece after every break and at each end of a period."""
    piece = torch.cat(
        [rows.new_full((n,), i, dtype=torch.long) for i, n in enumerate(frames.lengths)]
    )
    key = torch.stack([piece, (~rows).cumsum(0), frames.labelled], 1)[rows]
    lengths = key.unique_consecutive(dim=0, return_counts=True)[1]
    return Frames(frames.x[rows], frames.y[rows], tuple(lengths.tolist()), frames.axes)


def _fit(config: Config, extractor: Extractor, finger: Frames, rows: Tensor, runner: Runner) -> Fit:
    """Fit on the masked `rows` of one finger. The stage includes the conditioning."""
    frames, magnitudes = _take(finger, rows), extractor.magnitudes
    options = resolved(build(config["conditioning"], "conditioning"), frames, magnitudes, Choices())
    conditioning, frames = options.fit(frames, magnitudes)
    fit = build(config["model"], "model").fit(frames.to(runner.device), runner)
    return replace(fit, stage=Chain([conditioning, fit.stage]))


def features_of(
    pieces: Sequence[Recording], config: Config, choices: Choices
) -> tuple[Extractor, Frames]:
    """The extractor and its frames. This protocol cuts its test folds from those."""
    features, cache = (build(config[group], group) for group in ("features", "cache"))
    if isinstance(features.electrodes, int):
        raise InputError(
            f"features.electrodes={features.electrodes} would choose on the frames that this "
            "protocol tests on. Give the electrodes' names instead."
        )
    if features.spatial == "supervised":
        raise InputError(
            "features.spatial=supervised would fit its filters to the frames that this "
            "protocol tests on. Choose none or whiten."
        )
    none = Choice("none", "choosing would look at the frames that this protocol tests on")
    features = replace(features, spatial=choices.resolve("spatial", features.spatial, none, "auto"))
    found = extract(features, pieces, config["model"]["folds"], cache, choices)
    return found.extractor, found.frames


def _usable(recordings: Sequence[Recording]) -> tuple[list[float], list[Recording]]:
    """The start of each stretch between the bad spans, in seconds, and those stretches."""
    starts, pieces = [], []
    for offset, recording in zip(offsets(recordings), recordings, strict=True):
        for span in recording.usable():
            starts.append(offset + rows_within(*span, recording.sfreq).start / recording.sfreq)
            pieces.append(recording.crop(*span))
    if not pieces:
        raise InputError(f"All of {recordings[0].source} is marked as bad.")
    return starts, pieces


def _times(
    starts: list[float], pieces: list[Recording], extractor: Extractor, frames: Frames
) -> np.ndarray:
    """Each frame's time. A piece that is too short or has no targets gave no frames."""
    starts = [
        start
        for start, piece in zip(starts, pieces, strict=True)
        if len(piece.data) >= extractor.window and piece.targets is not None
    ]
    each = zip(starts, frames.lengths, strict=True)
    return np.concatenate([start + extractor.times(n, pieces[0].sfreq) for start, n in each])
