"""Solvers that take the folds one at a time."""

from dataclasses import replace

from flextorch.frames import Folds
from flextorch.training.driver import Driver
from flextorch.training.learner import Solver


class FoldSolver(Solver):
    """Each epoch solves one fold, and the last one the whole span."""

    def __init__(self, folds: Folds) -> None:
        super().__init__()
        self.folds = folds

    def run(self, name: str, driver: Driver) -> None:
        """Solve them all, whatever `trainer.max_epochs` says."""
        unlimited = replace(driver, options=driver.options | {"max_epochs": None})
        unlimited.fit(name, self, len(self.folds) + 1)
