"""What the three classifiers of Liu et al. share: labels from the glove, and a lag."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError, warn
from flextorch.evaluation.findings import AucByLag, Findings
from flextorch.evaluation.labels import LabelRule
from flextorch.frames import FOLD_GAP, Frames
from flextorch.models.detector.lag_scan import scan_lags
from flextorch.models.detector.problem import Problem
from flextorch.numerics.losses import Design
from flextorch.numerics.movement import speed
from flextorch.numerics.statistics import deviation
from flextorch.postprocessing.delay import Delay
from flextorch.recording import find_names
from flextorch.stage import Chain
from flextorch.training.fit import Fit, by_name
from flextorch.training.model import Model
from flextorch.training.motion import Motion
from flextorch.training.penalty import Penalty


@dataclass(frozen=True, eq=False)
class Labelling:
    """The rule that labels the frames, and the lag in frames from brain to movement.

    Attributes:
        areas: The held-out AUC (`scanned` lags in seconds, fingers), if there was a choice.
    """

    rule: LabelRule
    lag: int
    scanned: list[float]
    areas: Tensor | None

    def delayed(self, frames: Frames) -> Tensor:
        """(frames, columns), each beside the movement that it foretells."""
        return frames.by_piece(Delay(self.lag).run, frames.columns) if self.lag else frames.columns

    def applied(self, fit: Fit, frames: Frames) -> Fit:
        """From a fit to the delayed columns to one for the frames as they come."""
        names, seconds = frames.target_names, self.lag / frames.rate
        chosen: dict[str, Any] = {"lag": seconds}
        chosen["motion_threshold"] = dict(zip(names, self.rule.thresholds, strict=True))
        if self.areas is not None:
            chosen["lag_scan"] = {"lags": self.scanned, **auc_curves(names, self.areas)}
        # Delaying the scores is the same as delaying the features, with far less to remember.
        return replace(fit, stage=Chain([fit.stage, Delay(self.lag)]), chosen=chosen | fit.chosen)

    def findings(self, frames: Frames) -> Findings:
        if self.areas is None:
            return {}
        scan = AucByLag(self.scanned, self.areas, self.lag / frames.rate)
        return {"Lag scan, on held-out training folds": scan}


@dataclass(frozen=True, kw_only=True)
class Classifier(Penalty, Model):
    """The options of a linear classifier, whose labels come from the glove.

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

    def labelling(self, frames: Frames, choices: Choices, scope: str) -> Labelling:
        rule = self.label_rule(frames, choices)
        self.check(rule, frames)
        lags = sorted({frames.count(seconds) for seconds in self.lags})
        seconds, undelayed = [lag / frames.rate for lag in lags], Labelling(rule, 0, [], None)
        if len(lags) == 1:
            return replace(undelayed, lag=lags[0])
        areas = scan_lags(self.problem(frames, undelayed), frames, lags, self.focus, scope)
        best = int(areas.nanmean(1).nan_to_num(0.0).argmax())
        reason = f"the best validation AUC of a sparse detector among {len(lags)}"
        choices.record("lags", Choice([seconds[best]], reason))
        return Labelling(rule, lags[best], seconds, areas)

    def problem(self, frames: Frames, labelling: Labelling) -> Problem:
        design = Design.of(labelling.delayed(frames), frames.layout)
        labels = moving_labels(labelling.rule, frames)
        return Problem(design, labels, frames.folds(self.folds), frames.target_names)

    def label_rule(self, frames: Frames, choices: Choices) -> LabelRule:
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
            self.motion.thresholds(frames, choices.within("motion")).tolist(),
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
