"""`model=pace`: pace regression, which is also a head for logistic-weighted regression."""

from dataclasses import dataclass

from pydantic import NonNegativeFloat

from flextorch.evaluation.findings import Traces, WeightMaps
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.linear.network import Linear
from flextorch.numerics.losses import FEATURES, Design
from flextorch.numerics.pace import Estimator
from flextorch.training.fit import Fit
from flextorch.training.linear_heads import pace_weights
from flextorch.training.model import Model


@dataclass(frozen=True, kw_only=True)
class Pace(Model):
    """prediction = w·x + b, with w = R⁻¹ σ ã, where X = QR and ã is a = Qᵀy / σ after shrinking.

    This is Wang and Witten's pace regression (see `numerics.pace`), the baseline of
    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.
    """

    estimator: Estimator
    threshold: NonNegativeFloat

    def solve(self, frames: Frames, scope: str) -> Fit:
        design, folds = Design.of(frames.columns, frames.layout), frames.folds(self.folds)
        weights = pace_weights(design, frames.y, folds, scope, self.estimator, self.threshold)
        findings = {
            "Traces": Traces(),
            "Weights": WeightMaps(weights[WHOLE_SPAN, :, FEATURES], frames.axes),
        }
        stage = Linear(*design.unscale(weights[WHOLE_SPAN]))
        return Fit(stage, folds.pool(design.scores(weights)), findings)
