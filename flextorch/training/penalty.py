"""The penalty on a linear model's weights, and the one path along which its strength is chosen."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError
from flextorch.system.console import progress

Share = Annotated[float, Field(gt=0, le=1)]
# A path ends when no candidate has bettered its own best for this many steps.
PATIENCE = 2


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """strength × Σj fj (ρ |wj| + (1 − ρ) wj² / 2), on standardised columns and targets.

    Attributes:
        penalty: ρ is 1 for `lasso`, 0 for `ridge`, and `l1_ratio` for `elastic_net`. `l1` and `l2`
            are aliases of the first two. `pace` is pace regression with its `eb` estimator, which
            takes none of the other options.
        strength: One, or one for each target. None is chosen on the folds.
        focus: At 0 every factor f is 1. Above that, they are smaller for the electrodes and kinds
            of feature that covary with the targets.
        solver: Both reach the same optimum of a sparse penalty, `newton` much sooner.
    """

    penalty: Literal["elastic_net", "lasso", "ridge", "none", "pace", "l1", "l2"]
    l1_ratio: Share
    strength: PositiveFloat | list[PositiveFloat] | None
    focus: NonNegativeFloat
    solver: Literal["newton", "fista"] = "fista"

    @property
    def is_absent(self) -> bool:
        return self.penalty in ("none", "pace")

    @property
    def sparsity(self) -> float:
        """ρ."""
        return {"elastic_net": self.l1_ratio, "lasso": 1.0, "l1": 1.0}.get(self.penalty, 0.0)

    @property
    def by_newton(self) -> bool:
        return self.solver == "newton" and self.sparsity > 0

    def given(self, like: Tensor) -> Tensor | None:
        """Each target's strength, shaped `like` one row of them, unless it is to be chosen."""
        if self.is_absent:
            return torch.zeros_like(like)
        return None if self.strength is None else for_each_target("strength", self.strength, like)

    def refuse_pace(self) -> None:
        if self.penalty == "pace":
            raise InputError(
                "penalty=pace is for a regression, as in model.regression.penalty=pace. For a "
                "gate or a detector choose elastic_net, lasso, ridge or none."
            )


def for_each_target(option: str, value: float | list[float], like: Tensor) -> Tensor:
    """An option that has one value or one for each target, as (targets,)."""
    given = like.new_tensor(value).flatten()
    if len(given) not in (1, len(like)):
        raise InputError(
            f"{option}={value} has {len(given)} values for {len(like)} targets. Give one, or one "
            "for each target."
        )
    return given.expand(len(like)).clone()


def as_option(values: Tensor) -> Any:
    """The inverse of `for_each_target`."""
    listed = values.tolist()
    return listed[0] if len(set(listed)) == 1 else listed


class Point(NamedTuple):
    """Weights (folds + 1, rows, columns + 1), and what else the solver carries to its next step."""

    weights: Tensor
    carried: Tensor | None = None


class Objective:
    """A loss of linear models under a penalty, for all folds at once. A row is mostly a target."""

    # What `score` measures, for the record of the choice.
    criterion: str

    def grid(self) -> Tensor:
        """The strengths to search, (steps, candidates, rows), the strongest first."""
        raise NotImplementedError

    def given(self) -> Tensor | None:
        """(rows,): the strengths, if there is nothing to search."""
        raise NotImplementedError

    def start(self) -> Point:
        raise NotImplementedError

    def minimise(self, start: Point, strengths: Tensor) -> Point:
        """The optimum, as precisely as it takes to rank the strengths."""
        raise NotImplementedError

    def polish(self, point: Point, strengths: Tensor) -> Tensor:
        """The weights to keep, from what `minimise` gave."""
        raise NotImplementedError

    def score(self, weights: Tensor) -> Tensor:
        """On the held-out frames. Higher is better."""
        raise NotImplementedError

    def has_begun(self, weights: Tensor) -> bool:
        """Whether a score that does not improve is a reason to stop."""
        return True


class Solved(NamedTuple):
    """Weights (folds + 1, rows, columns + 1), each row's strength, and why if it was searched."""

    weights: Tensor
    strengths: Tensor
    reason: str | None = None

    def record(
        self, choices: Choices, key: str = "strength", rows: slice = slice(None)
    ) -> "Solved":
        if self.reason is not None:
            choices.record(key, Choice(as_option(self.strengths[rows]), self.reason))
        return self


@torch.no_grad()
def solve_path(objective: Objective, label: str) -> Solved:
    """Solve each strength in turn from the optimum of the one before, and keep the best.

    All targets stop at the same step: with a few movements a finger, a step chosen for each finger
    alone is mostly noise. Given strengths are reached along the same path, without any scoring.
    That is quicker than a cold start, and gives the very weights that a search would keep.
    """
    grid, given = objective.grid(), objective.given()
    if given is not None:
        nearest = (grid / given).log().abs().sum(-1).amin(0).argmin()
        steps = grid[:, nearest]
        steps = torch.cat([steps[((steps > given) & (given > 0)).all(-1)], given[None]])
        point = objective.start()
        with progress(label, len(steps)) as advance:
            for strengths in steps:
                point = objective.minimise(point, strengths)
                advance()
            return Solved(objective.polish(point, given), given)
    points = [objective.start()] * grid.shape[1]
    scores, stale = grid.new_full(grid.shape[:2], -torch.inf), 0
    with progress(label, len(grid)) as advance:
        for step, candidates in enumerate(grid):
            # Candidates use different columns, so solving them apart keeps the working sets small.
            points = list(map(objective.minimise, points, candidates))
            scores[step] = torch.stack([objective.score(point.weights) for point in points])
            best_step, best = divmod(int(scores.argmax()), len(points))
            if best_step == step:
                kept = points[best]
            improved = bool((scores.argmax(0) == step).any())
            stale = 0 if improved else stale + objective.has_begun(points[best].weights)
            advance()
            if stale >= PATIENCE:
                break
        strengths = grid[best_step, best]
        reason = f"the best {objective.criterion} among {(step + 1) * len(points)} on the path"
        return Solved(objective.polish(kept, strengths), strengths, reason)
