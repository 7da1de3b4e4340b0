"""`model=net`: any `nn.Module` with braindecode's constructor."""

from dataclasses import dataclass, replace
from typing import ClassVar

import torch
from pydantic import PositiveFloat
from torch import Tensor

from flextorch.configuration.nodes import Node
from flextorch.errors import InputError
from flextorch.evaluation.findings import Traces
from flextorch.features.conditioning import Standardise
from flextorch.features.raw import samples_in
from flextorch.frames import Frames
from flextorch.models.net import Network
from flextorch.numerics.movement import rest_level
from flextorch.numerics.statistics import deviation, varies
from flextorch.recipes.net.architecture import Architecture
from flextorch.recipes.net.learner import DescentOptions, NetLearner
from flextorch.recipes.recipe import Fit
from flextorch.recipes.shared.motion import Motion
from flextorch.recipes.shared.regression import RegressionRecipe
from flextorch.stage import Chain
from flextorch.system.console import say
from flextorch.training.data import global_seed
from flextorch.training.driver import Driver


@dataclass(frozen=True, kw_only=True)
class Net(DescentOptions, RegressionRecipe):
    """Trains the user's network on each fold, and decodes with the mean of those networks.

    Attributes:
        window: The seconds of input behind each output.
        gate: Whether the network also predicts movement, whose probability scales its output.
    """

    net: Node
    window: PositiveFloat
    gate: bool
    motion: Motion

    distributed: ClassVar[bool] = True
    is_network: ClassVar[bool] = True

    def learn(self, frames: Frames, driver: Driver) -> Fit:
        if self.window * frames.rate > len(frames.x):
            raise InputError(
                f"model.window={self.window:g} is longer than the training span, which has "
                f"{len(frames.x) / frames.rate:.3g} s. It is in seconds."
            )
        folds, known = frames.folds(self.folds), frames.y[frames.labelled]
        rest, scale = rest_level(known) if self.gate else known.mean(0), deviation(known)
        samples = samples_in(frames.axes.kind_names)
        standardise = _standardise_rows(frames.x, samples)
        if frames.axes.counts:
            standardise.scale.fill_(1.0)
        standard = replace(frames.through(standardise), y=(frames.y - rest) / scale)

        sfreq = round(frames.rate * samples, 6)
        rows, n_times = frames.x[0].numel() // samples, max(1, round(self.window * sfreq))
        architecture = Architecture(self.net, rows, len(rest) * (1 + self.gate), n_times, sfreq)

        def network(weights: list[dict[str, Tensor]], rest: Tensor, scale: Tensor) -> Network:
            kind, arguments = self.net.target, architecture.arguments
            return Network(kind, arguments, weights, n_times, samples, self.gate, rest, scale)

        start = [architecture.initial_weights(driver.seed, 1, i) for i in range(len(folds))]
        plain = network(start, torch.zeros_like(rest), torch.ones_like(scale))
        learner = NetLearner(plain, standard, folds, self, driver.seed)
        moving = self.motion.labels(frames, self.motion.thresholds(frames))
        with global_seed(driver.device, driver.seed):
            data = learner.data(
                moving, self.batch_size, self.steps, self.change.transforms(samples == 1)
            )
            driver.fit("net", learner, self.epochs, data)
        learner.restore_best()
        if not learner.best["epoch"]:
            say("warning: no epoch beat the untrained network on the folds, so that one is kept.")
        # A finger that never moved stays where it was, whatever the networks make of it.
        scale = scale * varies(known)
        return Fit(
            Chain([standardise, network(learner.float().network.weights, rest, scale)]),
            rest + scale * learner.held_out(),
            {"Traces": Traces()},
            chosen={"epoch": learner.best["epoch"]},
        )


def _standardise_rows(x: Tensor, samples: int) -> Standardise:
    """The samples of a channel share one mean and one deviation, so its waveform is kept."""
    rows = x.reshape(len(x), -1, samples)
    mean = rows.mean((0, 2))
    spread = rows.std((0, 2), correction=0).where(rows.amax((0, 2)) > rows.amin((0, 2)), 1.0)
    centre, scale = (t.repeat_interleave(samples).view(x.shape[1:]) for t in (mean, spread))
    return Standardise(centre, scale, None)
