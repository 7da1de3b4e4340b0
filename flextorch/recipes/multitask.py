"""`model=multitask`: detectors that share weights between the fingers."""

from dataclasses import dataclass

from pydantic import PositiveFloat

from flextorch.recipes.detector.paths import DetectorPath, MultitaskPath
from flextorch.recipes.detector.problem import Problem
from flextorch.recipes.detector.recipe import Detector


@dataclass(frozen=True, kw_only=True)
class Multitask(Detector):
    """Minimises Σk [mean L((w0 + wk)·x + bk, yk) + λ R(wk)] + λ0 R(w0) over fingers k (eq. 4).

    λ0 is `shared_strength`; the rest is as for `Detector`.

    Liu, Sharma, Gaona, Breshears, Roland, Freudenburg, Weinberger and Leuthardt, "Decoding
    ipsilateral finger movements from ECoG signals in humans", NIPS 2010.
    """

    shared_strength: PositiveFloat | None

    phase = "multitask"

    def path(self, problem: Problem) -> DetectorPath:
        return MultitaskPath(problem, self, self.loss, self.shared_strength)
