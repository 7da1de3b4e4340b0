"""`model=detector`: is this finger moving?"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, cast

import torch
from pydantic import NonNegativeFloat

from flextorch.evaluation.detection import Detection
from flextorch.evaluation.findings import (
    AucByFeatureCount,
    Detections,
    OperatingCurves,
    weight_findings,
)
from flextorch.evaluation.labels import LabelRule
from flextorch.evaluation.weights import WeightAnalysis, auc_by_feature_count
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.linear import Linear
from flextorch.numerics.losses import FEATURES
from flextorch.numerics.ranking import best_threshold
from flextorch.recipes.detector.classifier import Classifier, auc_curves
from flextorch.recipes.detector.paths import DetectorPath
from flextorch.recipes.detector.problem import Problem
from flextorch.recipes.detector.switching import fit_switch
from flextorch.recipes.recipe import Fit, by_name
from flextorch.stage import Chain
from flextorch.training.driver import Driver


@dataclass(frozen=True, kw_only=True)
class Detector(Classifier):
    """Minimises mean L(w·x + b, y) + λ R(w) for each finger (eq. 1).

    y is ±1 for movement and rest, L the logistic or the hinge loss, and R the `Regulariser`.
    A `Switch` follows, with at most `false_alarms` a minute for each finger on the folds.

    Liu, Sharma, Gaona, Breshears, Roland, Freudenburg, Weinberger and Leuthardt, "Decoding
    ipsilateral finger movements from ECoG signals in humans", NIPS 2010.
    """

    loss: Literal["logistic", "hinge"]
    balanced: bool
    false_alarms: NonNegativeFloat | None = None

    phase: ClassVar[str] = "detector"

    def path(self, problem: Problem) -> DetectorPath:
        return DetectorPath(problem, self, self.loss)

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        fit = super().fit(frames, driver)
        if self.false_alarms is None:
            return fit
        labels = frames.by_piece(lambda y: fit.task.truth(y, frames.rate), frames.y)
        thresholds, folds = cast(Detection, fit.task).thresholds, frames.folds(self.folds)
        switch, on = fit_switch(fit.held_out, labels, thresholds, frames, folds, self.false_alarms)
        chosen = {
            "on_at": by_name(frames.target_names, switch.upper),
            "off_below": by_name(frames.target_names, switch.lower),
            "least_duration": (switch.frames - 1) / frames.rate,
        }
        return replace(
            fit,
            stage=Chain([fit.stage, switch]),
            held_out=torch.stack([fit.held_out, on], -1),
            chosen=fit.chosen | {"switch": chosen},
        )

    def learn(self, problem: Problem, rule: LabelRule, frames: Frames, driver: Driver) -> Fit:
        problem = replace(problem, balanced=self.balanced)
        path, design, names = self.path(problem), problem.design, problem.names
        weights = path.run(self.phase, driver)
        held_out = problem.held_out(weights)
        thresholds = [
            best_threshold(scores, labels) if active else None
            for scores, labels, active in zip(
                held_out.T, problem.labels.T, path.active[WHOLE_SPAN].tolist(), strict=True
            )
        ]
        analysis = WeightAnalysis.of(design, weights[WHOLE_SPAN])
        counts, areas = auc_by_feature_count(design, weights, problem.labels, problem.folds)

        findings = {
            "ROC and precision-recall curves": OperatingCurves(thresholds),
            "Scores and decision thresholds": Detections(thresholds),
            **weight_findings(analysis, frames.axes),
            "AUC against the number of features, on held-out training folds": (
                AucByFeatureCount(counts, areas)
            ),
        }
        chosen = path.chosen() | {
            "decision_threshold": dict(zip(names, thresholds, strict=True)),
            "weights_in_use": by_name(names, (weights[WHOLE_SPAN, :, FEATURES] != 0).sum(1)),
            "auc_by_feature_count": {"counts": counts, **auc_curves(names, areas)},
            "top_features": analysis.listed(frames.axes),
        }
        stage = Linear(*design.unscale(weights[WHOLE_SPAN]))
        return Fit(stage, held_out, findings, Detection(rule, thresholds), chosen)
