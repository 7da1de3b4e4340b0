"""What the three classifiers of Liu et al. share: labels from the glove, and a lag."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat
from torch import Tensor

from flextorch.errors import InputError, warn
from flextorch.evaluation.findings import AucByLag
from flextorch.evaluation.labels import LabelRule
from flextorch.frames import FOLD_GAP, Frames
from flextorch.models.delay import Delay
from flextorch.numerics.losses import Design
from flextorch.numerics.movement import speed
from flextorch.numerics.statistics import deviation
from flextorch.recipes.detector.lag_scan import LagScan
from flextorch.recipes.detector.problem import Problem, Regulariser
from flextorch.recipes.recipe import Fit, Recipe, by_name
from flextorch.recipes.shared.motion import Motion
from flextorch.recording import find_names
from flextorch.stage import Chain
from flextorch.training.driver import Driver


@dataclass(frozen=True, kw_only=True)
class Classifier(Regulariser, Recipe):
    """Labels the frames from the glove, chooses a lag, and lets a subclass `learn` linear scores.

    Attributes:
        labels: Whether a finger moves by its flexion ("bouts") or by its speed.
        leave_out: Targets that are neither learned nor scored.
        lags: The candidates, in seconds from brain to movement.
    """

    labels: Literal["bouts", "velocity"]
    motion: Motion
    leave_out: list[str]
    # A longer lag would carry labels across the gap between the folds.
    lags: Annotated[list[Annotated[NonNegativeFloat, Field(le=FOLD_GAP)]], Field(min_length=1)]

    def check(self, rule: LabelRule, frames: Frames) -> None:
        """Refuse labels that leave nothing to learn, and warn of fingers that have none."""
        labels = moving_labels(rule, frames)
        changing = ((labels == 1).any(0) & (labels == 0).any(0)).tolist()
        advice = (
            "Check the targets, model.leave_out, model.motion.threshold and model.motion.merge."
        )
        if not any(changing):
            raise InputError(f"No finger both moves and rests on the training span. {advice}")
        flags = zip(
            frames.target_names, rule.used, changing, (labels == 1).any(0).tolist(), strict=True
        )
        if never_resting := [
            name for name, used, changes, moves in flags if used and moves and not changes
        ]:
            names = ", ".join(never_resting)
            warn(f"The labels of {names} never rest on the training span. {advice}")

    def learn(self, problem: Problem, rule: LabelRule, frames: Frames, driver: Driver) -> Fit:
        """Fit to a design that is already delayed."""
        raise NotImplementedError

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        rule, names = self.label_rule(frames), frames.target_names
        self.check(rule, frames)
        labels = moving_labels(rule, frames)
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
        findings = fit.findings
        if areas is not None:
            chosen["lag_scan"] = {"lags": seconds, **auc_curves(names, areas)}
            scanned = AucByLag(seconds, areas, lag / frames.rate)
            findings = findings | {"Lag scan, on held-out training folds": scanned}

        # Delaying the scores is the same as delaying the features, with far less to remember.
        stage = Chain([fit.stage, Delay(lag)])
        return replace(fit, stage=stage, findings=findings, chosen=chosen | fit.chosen)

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


def moving_labels(rule: LabelRule, frames: Frames) -> Tensor:
    """`LabelRule.moving` on each unbroken piece of the frames."""
    return frames.by_piece(lambda y: rule.moving(y, frames.rate), frames.y)


def auc_curves(names: list[str], areas: Tensor) -> dict[str, Any]:
    """Each finger's AUC and their mean as JSON, from (points on a curve, fingers)."""
    return {"auc": by_name(names, areas.T), "mean_auc": areas.nanmean(1).tolist()}
