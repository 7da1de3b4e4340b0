"""What `net` fits before its descent: the scales, and each network's first weights."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.errors import InputError
from flextorch.features.conditioning import Standardise
from flextorch.features.raw import samples_in
from flextorch.frames import Frames
from flextorch.io.checks import listing
from flextorch.models.net.architecture import Architecture
from flextorch.models.net.network import Network
from flextorch.models.net.options import NetOptions
from flextorch.numerics.movement import rest_level
from flextorch.numerics.statistics import deviation, varies
from flextorch.training.transfer import Transfer


@dataclass(frozen=True, eq=False)
class Start:
    """The arguments of a `Network`, with a member for each fold.

    Attributes:
        rest, scale: Of the targets. The networks learn them standardised.
        varies: For each target, whether it ever moved.
    """

    standardise: Standardise
    arguments: dict[str, Any]
    weights: list[dict[str, Tensor]]
    n_times: int
    samples: int
    rest: Tensor
    scale: Tensor
    varies: Tensor
    thresholds: Tensor


def networks_start(
    options: NetOptions, frames: Frames, choices: Choices, seed: int, transfer: Transfer | None
) -> Start:
    options, frames = options.resolved(frames, choices)
    if options.window * frames.rate > len(frames.x):
        raise InputError(
            f"model.window={options.window:g} is longer than the training span, which has "
            f"{len(frames.x) / frames.rate:.3g} s. It is in seconds."
        )
    known, samples = frames.y[frames.labelled], samples_in(frames.axes.kind_names)
    rest, sfreq = (
        rest_level(known) if options.gate else known.mean(0),
        round(frames.rate * samples, 6),
    )
    rows, n_times = frames.x[0].numel() // samples, max(1, round(options.window * sfreq))
    architecture = Architecture(options.net, rows, len(rest) * (1 + options.gate), n_times, sfreq)
    members = range(len(frames.folds(options.folds)))
    weights = [architecture.initial_weights(seed, 1, member) for member in members]
    if transfer is not None and (earlier := transfer.find(Network, "the network", False)):
        weights = _taken_over(earlier, transfer, options.net.target, weights)
    return Start(
        options.input_scaling(frames),
        architecture.arguments,
        weights,
        n_times,
        samples,
        rest,
        deviation(known),
        varies(known),
        options.motion.thresholds(frames, choices.within("motion")),
    )


def _taken_over(
    earlier: Network, transfer: Transfer, architecture: type, weights: list[dict[str, Tensor]]
) -> list[dict[str, Tensor]]:
    """Each tensor that has the same name and shape. The earlier networks are taken in turn."""
    if earlier.architecture.__name__ != architecture.__name__:
        transfer.leave(f"its network, which is a {earlier.architecture.__name__}")
        return weights
    old, fresh = earlier.weights, weights[0]
    same = [name for name in fresh if name in old[0] and old[0][name].shape == fresh[name].shape]
    if others := [name for name in fresh if name not in same]:
        transfer.leave(f"the tensors {listing(others)}, whose shapes are others")
    if not transfer.same_inputs or transfer.targets != list(range(len(earlier.rest))):
        transfer.leave("which input or target is which: a network's tensors are taken as they lie")
    transfer.took(f"{len(same)} of the network's {len(fresh)} tensors")
    return [own | {n: old[i % len(old)][n] for n in same} for i, own in enumerate(weights)]
