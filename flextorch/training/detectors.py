"""`model=detector`, `multitask` and `discriminator` (Liu et al. 2010)."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor

from flextorch.errors import InputError, warn
from flextorch.evaluation.detection import Detection
from flextorch.evaluation.discrimination import Discrimination
from flextorch.evaluation.labels import LabelRule
from flextorch.evaluation.task import Predictions
from flextorch.evaluation.weights import WeightAnalysis, auc_by_feature_count
from flextorch.frames import FOLD_GAP, Frames
from flextorch.models.delay import Delay
from flextorch.models.linear import Linear
from flextorch.numerics.losses import Design
from flextorch.numerics.movement import speed
from flextorch.numerics.ranking import best_threshold
from flextorch.numerics.statistics import deviation
from flextorch.recording import find_names
from flextorch.report import detection as draw
from flextorch.stage import Chain
from flextorch.training.classifiers import (
    DetectorPath,
    MulticlassPath,
    MultitaskPath,
    Problem,
    Regulariser,
)
from flextorch.training.driver import Driver
from flextorch.training.lag_scan import LagScan
from flextorch.training.motion import Motion
from flextorch.training.recipe import Figures, Fit, Recipe, by_name


@dataclass(frozen=True, kw_only=True)
class Classifier(Regulariser, Recipe):
    """Labels from the glove, a lag, and then a linear score for each finger."""

    labels: Literal["bouts", "velocity"]
    motion: Motion
    leave_out: list[str]
    # A longer lag would carry labels across the gap between the folds.
    lags: Annotated[list[Annotated[NonNegativeFloat, Field(le=FOLD_GAP)]], Field(min_length=1)]

    def check(self, rule: LabelRule, frames: Frames) -> None:
        """Refuse labels that leave nothing to learn, and warn of fingers that have none."""
        labels = frames.by_piece(lambda y: rule.moving(y, frames.rate), frames.y)
        changing = ((labels == 1).any(0) & (labels == 0).any(0)).tolist()
        advice = (
            "Check the targets, model.leave_out, model.motion.threshold and model.motion.merge."
        )
        if not any(changing):
            raise InputError(f"No finger both moves and rests on the training span. {advice}")
        flags = zip(
            frames.target_names, rule.used, changing, (labels == 1).any(0).tolist(), strict=True
        )
        if restless := [
            name for name, used, changes, moves in flags if used and moves and not changes
        ]:
            warn(f"The labels of {', '.join(restless)} never rest on the training span. {advice}")

    def learn(self, problem: Problem, rule: LabelRule, frames: Frames, driver: Driver) -> Fit:
        """Fit to a design that is already delayed."""
        raise NotImplementedError

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        rule, names = self.label_rule(frames), frames.target_names
        self.check(rule, frames)
        labels = frames.by_piece(lambda y: rule.moving(y, frames.rate), frames.y)
        problem = Problem(
            Design.of(frames.columns, frames.layout), labels, frames.folds(self.folds), names
        )

        lags = sorted({frames.count(seconds) for seconds in self.lags})
        lag, seconds, areas = lags[0], [lag / frames.rate for lag in lags], None
        if len(lags) > 1:
            scan = LagScan(problem, frames, lags, self.focus)
            lag, areas = scan.run(driver), scan.areas
        if lag:
            delayed = frames.by_piece(Delay(lag).run, frames.columns)
            problem = replace(problem, design=Design.of(delayed, frames.layout))
        fit = self.learn(problem, rule, frames, driver)

        chosen: dict[str, Any] = {"lag": lag / frames.rate}
        chosen["motion_threshold"] = dict(zip(names, rule.thresholds, strict=True))
        if areas is not None:
            chosen["lag_scan"] = {"lags": seconds, **_curves(names, areas)}

        def figures(shown: Predictions) -> Figures:
            if areas is None:
                return fit.figures(shown)
            scanned = draw.lag_scan(seconds, areas, names, lag / frames.rate)
            return fit.figures(shown) | {"Lag scan, on held-out training folds": scanned}

        # Delaying the scores is the same as delaying the features, with far less to remember.
        stage = Chain([fit.stage, Delay(lag)])
        return replace(fit, stage=stage, figures=figures, chosen=chosen | fit.chosen)

    def label_rule(self, frames: Frames) -> LabelRule:
        left_out = find_names(self.leave_out, frames.target_names)
        if None in left_out:
            raise InputError(
                f"model.leave_out names {self.leave_out[left_out.index(None)]!r}, which is not a "
                f"target. Choose from {', '.join(frames.target_names)}."
            )
        if velocity := self.labels == "velocity":
            frames = replace(frames, y=frames.by_piece(lambda y: speed(y, frames.rate), frames.y))
        return LabelRule(
            velocity,
            self.motion.thresholds(frames).tolist(),
            deviation(frames.y[frames.labelled]).tolist(),
            self.motion.merge,
            [i not in left_out for i in range(len(frames.target_names))],
        )


@dataclass(frozen=True, kw_only=True)
class Detector(Classifier):
    loss: Literal["logistic", "hinge"]
    balanced: bool

    phase: ClassVar[str] = "detector"

    def path(self, problem: Problem) -> DetectorPath:
        return DetectorPath(problem, self, self.loss)

    def learn(self, problem: Problem, rule: LabelRule, frames: Frames, driver: Driver) -> Fit:
        problem = replace(problem, balanced=self.balanced)
        path, design, names = self.path(problem), problem.design, problem.names
        weights = path.run(self.phase, driver)
        held_out = problem.held_out(weights)
        thresholds = [
            best_threshold(scores, labels) if active else None
            for scores, labels, active in zip(
                held_out.T, problem.labels.T, path.active[-1].tolist(), strict=True
            )
        ]
        analysis = WeightAnalysis.of(design, weights[-1])
        counts, areas = auc_by_feature_count(design, weights, problem.labels, problem.folds)

        def figures(shown: Predictions) -> Figures:
            return {
                "ROC and precision-recall curves": draw.curves(shown, thresholds),
                "Scores and decision thresholds": draw.detections(shown, thresholds),
                **draw.weight_figures(analysis, frames.axes),
                "AUC against the number of features, on held-out training folds": (
                    draw.feature_counts(counts, areas, names)
                ),
            }

        chosen = path.chosen() | {
            "decision_threshold": dict(zip(names, thresholds, strict=True)),
            "weights_in_use": by_name(names, (weights[-1, :, :-1] != 0).sum(1)),
            "auc_by_feature_count": {"counts": counts, **_curves(names, areas)},
            "top_features": analysis.listed(frames.axes),
        }
        stage = Linear(*design.unscale(weights[-1]))
        return Fit(stage, held_out, figures, Detection(rule, thresholds), chosen)


@dataclass(frozen=True, kw_only=True)
class Multitask(Detector):
    shared_strength: PositiveFloat | None

    phase = "multitask"

    def path(self, problem: Problem) -> DetectorPath:
        return MultitaskPath(problem, self, self.loss, self.shared_strength)


@dataclass(frozen=True, kw_only=True)
class Discriminator(Classifier):
    def check(self, rule: LabelRule, frames: Frames) -> None:
        if (count := int((_leading(rule, frames) == 1).any(0).sum())) < 2:
            raise InputError(
                "model=discriminator needs at least two fingers that move on the training span, "
                f"but there are {count}. Check the targets and model.leave_out, or use "
                "model=detector."
            )

    def learn(self, problem: Problem, rule: LabelRule, frames: Frames, driver: Driver) -> Fit:
        leading = _leading(rule, frames)
        labels = leading.where((leading == 1).any(1, keepdim=True), torch.nan)
        path = MulticlassPath(replace(problem, labels=labels), self, "hinge")
        weights = path.run("discriminator", driver)
        task = Discrimination(rule, path.active[-1].tolist())
        analysis = WeightAnalysis.of(problem.design, weights[-1])

        def figures(shown: Predictions) -> Figures:
            matrix = draw.confusion(task.score(shown), shown.names)
            return {"Confusion matrix": matrix, **draw.weight_figures(analysis, frames.axes)}

        chosen = path.chosen() | {"top_features": analysis.listed(frames.axes)}
        stage = Linear(*problem.design.unscale(weights[-1]))
        return Fit(stage, problem.held_out(weights), figures, task, chosen)


def _leading(rule: LabelRule, frames: Frames) -> Tensor:
    return frames.by_piece(lambda y: rule.leading(y, frames.rate), frames.y)


def _curves(names: list[str], areas: Tensor) -> dict[str, Any]:
    """(points, fingers) as JSON."""
    return {"auc": by_name(names, areas.T), "mean_auc": areas.nanmean(1).tolist()}
