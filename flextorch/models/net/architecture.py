"""Making the user's network, and trying it out before any training."""

import inspect
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.configuration.nodes import Node
from flextorch.decoding.reloading import lost_attributes
from flextorch.errors import InputError
from flextorch.models.net.network import restored, tensors_of
from flextorch.stage import Stage
from flextorch.system.importing import failure
from flextorch.system.json_values import flatten
from flextorch.training.batches import global_seed

CPU = torch.device("cpu")
SIZES = "n_chans", "n_outputs", "n_times", "sfreq"
# If a network fails, windows this many times longer are tried, in order to suggest one that works.
WINDOW_FACTORS = (2, 3, 4, 6, 8)


@dataclass(frozen=True)
class Architecture:
    """A network's class, and the sizes that braindecode's convention offers its constructor."""

    node: Node
    n_chans: int
    n_outputs: int
    n_times: int
    sfreq: float

    def __post_init__(self) -> None:
        node = self.node
        if not (isinstance(node.target, type) and issubclass(node.target, nn.Module)):
            raise InputError(
                f"{node.key}._target_ names {node.name}, but it must name a subclass of "
                "torch.nn.Module."
            )
        if taken := sorted(node.arguments.keys() & self._sizes().keys()):
            raise InputError(
                f"{node.key}.{taken[0]} follows from the data and model.window. Leave it out."
            )
        if any(key.endswith("_target_") for key, _ in flatten(node.arguments, ".")):
            raise InputError(
                f"The arguments in {node.key} are stored with the decoder, so they must be "
                "numbers, text, lists or mappings. Make any other object in the constructor."
            )

    def _sizes(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in SIZES}

    @property
    def arguments(self) -> dict[str, Any]:
        return self.node.accepted(**self._sizes()) | self.node.arguments

    def initial_weights(self, *keys: int) -> dict[str, Tensor]:
        """A new network's tensors, after checking that it can be trained, streamed and saved.

        They are drawn on the CPU, so that the seed in `keys` means the same on every device.
        """
        try:
            return self._checked_weights(keys)
        except InputError as error:
            # The usual cause is a window shorter than the network's receptive field.
            for n_times in (factor * self.n_times for factor in WINDOW_FACTORS):
                with suppress(InputError):
                    replace(self, n_times=n_times)._checked_weights(keys)
                    break
            else:
                raise
            seconds = n_times / self.sfreq
            raise InputError(f"{error} It works with model.window={seconds:.3g}.") from error

    @torch.no_grad()
    def _checked_weights(self, keys: tuple[int, ...]) -> dict[str, Tensor]:
        with global_seed(CPU, *keys), CPU:
            network = self._construct().eval()
            if isinstance(network, Stage):
                self._try_sequences(network)
            else:
                self._try_windows(network)
        weights = tensors_of(network)
        if not any(weight.requires_grad for weight in network.parameters()):
            raise InputError(f"{self.node.name} has no parameters to train.")
        if others := [name for name, value in weights.items() if not isinstance(value, Tensor)]:
            raise InputError(
                f"The state_dict of {self.node.name} holds {others[0]}, but a decoder stores only "
                "tensors. Keep it in a buffer."
            )
        self._try_reloading(weights)
        return weights

    def _try_reloading(self, weights: dict[str, Tensor]) -> None:
        """Two copies made from the same tensors must agree, or a saved decoder would differ."""
        with global_seed(CPU, 0), CPU:
            pair = [restored(self.node.target, self.arguments, weights).eval() for _ in range(2)]
            x = torch.randn(2, self.n_chans, self.n_times)
            stateful = isinstance(pair[0], Stage)
            outputs = [own(x.mT.contiguous(), None)[0] if stateful else own(x) for own in pair]
        if not _same(*outputs):
            cause = next(lost_attributes(*pair), "something outside its tensors")
            raise InputError(
                f"{self.node.name} would give other outputs once it is saved and loaded: {cause} "
                "differs each time that it is made. Keep that in a parameter or a buffer."
            )

    def _construct(self) -> nn.Module:
        try:
            return self.node.target(**self.arguments)
        except Exception as error:
            given = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
            names = ", ".join(inspect.signature(self.node.target).parameters)
            raise InputError(
                f"{self.node.name}({given}) failed: {failure(error)}. The constructor gets "
                f"whichever of n_chans, n_outputs, n_times and sfreq it names, and any other "
                f"argument from +{self.node.key}.NAME=VALUE. It names: {names or 'nothing'}."
            ) from error

    def _try_windows(self, network: nn.Module) -> None:
        """A plain module must give the right shape, and treat each window of a batch on its own."""
        # A batch of another size than the outputs, so that the two axes cannot be confused.
        batch = 3 if self.n_outputs == 2 else 2
        x, wanted = torch.randn(batch, self.n_chans, self.n_times), (batch, self.n_outputs)
        requirement = (
            f"It must map (batch, n_chans, n_times) = {tuple(x.shape)} to (batch, n_outputs) = "
            f"{wanted}, which a time axis may follow. model.window sets n_times."
        )
        y = self._call(network, requirement, x)
        shape = (*y.shape, 1) if isinstance(y, Tensor) and y.ndim == 1 else getattr(y, "shape", ())
        if shape[:2] != wanted or not y.numel() or any(size != 1 for size in shape[3:]):
            raise InputError(f"{self.node.name} returned {_described(y)}. {requirement}")
        alone = self._call(network, requirement, x[:1])
        if not _same(alone.flatten(), y[0].flatten()):
            raise InputError(
                f"In eval mode, {self.node.name} gives a window another output alone than in a "
                "batch, so it would see the future offline, or differ live. Look for statistics "
                "over the batch, and for dropout that ignores self.training."
            )

    def _try_sequences(self, network: Stage) -> None:
        """A `Stage` must give the right shape, and the same outputs however its input is cut."""
        x = torch.randn(2, self.n_times + 1, self.n_chans)
        wanted = (*x.shape[:2], self.n_outputs)
        requirement = (
            f"A Stage must map (batch, time, n_chans) = {tuple(x.shape)} and a state, which is "
            f"None at first, to (batch, time, n_outputs) = {wanted} and the next state."
        )
        result = self._call(network, requirement, x, None)
        pair = isinstance(result, tuple) and len(result) == 2
        if not pair or getattr(result[0], "shape", ()) != wanted:
            raise InputError(f"{self.node.name} returned {_described(result)}. {requirement}")
        head, tail = (part.contiguous() for part in x.tensor_split(2, 1))
        first, state = self._call(network, requirement, head, None)
        second, _ = self._call(network, requirement, tail, state)
        if network.lookahead or not _same(torch.cat([first, second], 1), result[0]):
            raise InputError(
                f"{self.node.name} gives other outputs for a sequence in two chunks than in one. "
                "It must not look ahead, and its state must carry all that it needs of the past."
            )

    def _call(self, network: nn.Module, requirement: str, *inputs: Any) -> Any:
        try:
            return network(*inputs)
        except Exception as error:
            raise InputError(f"{self.node.name} failed: {failure(error)}. {requirement}") from error


def _same(a: Tensor, b: Tensor) -> bool:
    """Equal to within 0.1% of the largest value, which allows for another order of summing."""
    tolerance = 1e-3 * float(b.nan_to_num(0.0).abs().max())
    return a.shape == b.shape and torch.allclose(a, b, 0, tolerance, equal_nan=True)


def _described(value: Any) -> str:
    if isinstance(value, tuple):
        return " and ".join(map(_described, value))
    return f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
