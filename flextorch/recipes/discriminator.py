"""`model=discriminator`: which finger is moving?"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from flextorch.errors import InputError
from flextorch.evaluation.discrimination import Discrimination
from flextorch.evaluation.findings import Confusion, weight_findings
from flextorch.evaluation.labels import LabelRule
from flextorch.evaluation.weights import WeightAnalysis
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.linear import Linear
from flextorch.recipes.detector.classifier import Classifier
from flextorch.recipes.detector.paths import MulticlassPath
from flextorch.recipes.detector.problem import Problem
from flextorch.recipes.recipe import Fit
from flextorch.training.driver import Driver


@dataclass(frozen=True, kw_only=True)
class Discriminator(Classifier):
    """Minimises mean Σ(r ≠ y) max(0, 1 + sr − sy) + λ Σk R(wk), with sk = wk·x + bk (eq. 3).

    The mean runs over the frames with movement, and y is the finger that moves.

    Liu, Sharma, Gaona, Breshears, Roland, Freudenburg, Weinberger and Leuthardt, "Decoding
    ipsilateral finger movements from ECoG signals in humans", NIPS 2010.
    """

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
        task = Discrimination(rule, path.active[WHOLE_SPAN].tolist())
        analysis = WeightAnalysis.of(problem.design, weights[WHOLE_SPAN])

        findings = {"Confusion matrix": Confusion(task), **weight_findings(analysis, frames.axes)}
        chosen = path.chosen() | {"top_features": analysis.listed(frames.axes)}
        stage = Linear(*problem.design.unscale(weights[WHOLE_SPAN]))
        return Fit(stage, problem.held_out(weights), findings, task, chosen)


def _leading(rule: LabelRule, frames: Frames) -> Tensor:
    return frames.by_piece(lambda y: rule.leading(y, frames.rate), frames.y)
