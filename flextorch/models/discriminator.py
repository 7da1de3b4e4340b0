"""`model=discriminator`: which finger is moving?"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.errors import InputError
from flextorch.evaluation.discrimination import Discrimination
from flextorch.evaluation.findings import Confusion, weight_findings
from flextorch.evaluation.labels import LabelRule
from flextorch.evaluation.weights import WeightAnalysis
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.detector.classifier import Classifier
from flextorch.models.detector.objectives import Multiclass
from flextorch.models.linear.network import Linear
from flextorch.training.fit import Fit
from flextorch.training.penalty import as_option, solve_path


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

    def solve(self, frames: Frames, scope: str) -> Fit:
        choices = Choices()
        labelling = self.labelling(frames, choices, scope)
        problem, leading = self.problem(frames, labelling), _leading(labelling.rule, frames)
        labels = leading.where((leading == 1).any(1, keepdim=True), torch.nan)
        objective = Multiclass(replace(problem, labels=labels), self, "hinge")
        solved = solve_path(objective, f"{scope}discriminator")
        solved.record(choices)
        weights = objective.finger_weights(solved.weights)
        task = Discrimination(labelling.rule, objective.active[WHOLE_SPAN].tolist())
        analysis = WeightAnalysis.of(problem.design, weights[WHOLE_SPAN])
        findings = {"Confusion matrix": Confusion(task), **weight_findings(analysis, frames.axes)}
        fit = Fit(
            Linear(*problem.design.unscale(weights[WHOLE_SPAN])),
            problem.held_out(weights),
            findings | labelling.findings(frames),
            task,
            {"strength": as_option(solved.strengths), "top_features": analysis.listed(frames.axes)},
            choices,
        )
        return labelling.applied(fit, frames)


def _leading(rule: LabelRule, frames: Frames) -> Tensor:
    return frames.by_piece(lambda y: rule.leading(y, frames.rate), frames.y)
