"""`model=detector`: is this finger moving?"""

from dataclasses import dataclass, replace
from typing import Literal, cast

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.evaluation.detection import Detection
from flextorch.evaluation.findings import (
    AucByFeatureCount,
    Detections,
    OperatingCurves,
    weight_findings,
)
from flextorch.evaluation.weights import WeightAnalysis, auc_by_feature_count
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.detector.classifier import Classifier, Labelling, auc_curves, moving_labels
from flextorch.models.detector.objectives import SingleTask
from flextorch.models.detector.problem import Problem
from flextorch.models.detector.switching import fit_switch
from flextorch.models.linear.network import Linear
from flextorch.numerics.losses import FEATURES
from flextorch.numerics.ranking import best_threshold
from flextorch.stage import Chain
from flextorch.training.fit import Fit, by_name
from flextorch.training.penalty import as_option, solve_path


@dataclass(frozen=True, kw_only=True)
class Detector(Classifier):
    """Minimises mean L(w·x + b, y) + λ R(w) for each finger (eq. 1).

    y is ±1 for movement and rest, L the logistic or the hinge loss, and R the `Penalty`.
    A `Switch` follows, with at most `false_alarms` a minute for each finger on the folds.

    Liu, Sharma, Gaona, Breshears, Roland, Freudenburg, Weinberger and Leuthardt, "Decoding
    ipsilateral finger movements from ECoG signals in humans", NIPS 2010.
    """

    loss: Literal["logistic", "hinge"]
    balanced: bool
    false_alarms: NonNegativeFloat | None = None

    def solve(self, frames: Frames, scope: str) -> Fit:
        choices = Choices()
        labelling = self.labelling(frames, choices, scope)
        problem = self.problem(frames, labelling)
        objective = SingleTask(problem, self, self.loss)
        solved = solve_path(objective, f"{scope}detector")
        solved.record(choices)
        weights = objective.finger_weights(solved.weights)
        fit = Fit(
            Linear(*problem.design.unscale(weights[WHOLE_SPAN])),
            problem.held_out(weights),
            chosen={"strength": as_option(solved.strengths)},
            choices=choices,
        )
        fit = self.deciding(fit, objective.active[WHOLE_SPAN], labelling, frames)
        return analysed(fit, problem, weights, labelling, frames)

    def problem(self, frames: Frames, labelling: Labelling) -> Problem:
        return replace(super().problem(frames, labelling), balanced=self.balanced)

    def deciding(self, fit: Fit, active: Tensor, labelling: Labelling, frames: Frames) -> Fit:
        """A fit of scores, with its lag, and the thresholds and the switch that they call for."""
        labels, names = moving_labels(labelling.rule, frames), frames.target_names
        each = zip(fit.held_out.T, labels.T, active.tolist(), strict=True)
        thresholds = [best_threshold(scores, own) if on else None for scores, own, on in each]
        chosen = fit.chosen | {"decision_threshold": dict(zip(names, thresholds, strict=True))}
        task = Detection(labelling.rule, thresholds)
        fit = labelling.applied(replace(fit, task=task, chosen=chosen), frames)
        if self.false_alarms is None:
            return fit
        folds = frames.folds(self.folds)
        switch, on = fit_switch(fit.held_out, labels, thresholds, frames, folds, self.false_alarms)
        levels = {
            "on_at": by_name(names, switch.upper),
            "off_below": by_name(names, switch.lower),
            "least_duration": (switch.frames - 1) / frames.rate,
        }
        return replace(
            fit,
            stage=Chain([fit.stage, switch]),
            held_out=torch.stack([fit.held_out, on], -1),
            chosen=fit.chosen | {"switch": levels},
        )


def analysed(
    fit: Fit, problem: Problem, weights: Tensor, labelling: Labelling, frames: Frames
) -> Fit:
    """With the paper's analyses of `weights`, which are (folds + 1, fingers, columns + 1)."""
    design, names, thresholds = problem.design, problem.names, cast(Detection, fit.task).thresholds
    analysis = WeightAnalysis.of(design, weights[WHOLE_SPAN])
    counts, areas = auc_by_feature_count(design, weights, problem.labels, problem.folds)
    by_count = AucByFeatureCount(counts, areas)
    findings = {
        "ROC and precision-recall curves": OperatingCurves(thresholds),
        "Scores and decision thresholds": Detections(thresholds),
        **weight_findings(analysis, frames.axes),
        "AUC against the number of features, on held-out training folds": by_count,
        **labelling.findings(frames),
    }
    chosen = {
        "weights_in_use": by_name(names, (weights[WHOLE_SPAN, :, FEATURES] != 0).sum(1)),
        "auc_by_feature_count": {"counts": counts, **auc_curves(names, areas)},
        "top_features": analysis.listed(frames.axes),
    }
    return replace(fit, findings=findings, chosen=fit.chosen | chosen)
