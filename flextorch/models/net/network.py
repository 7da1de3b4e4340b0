"""Any `nn.Module` as a stage, and the small network that `model=net` trains by default."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.stage import Saved, Stage, State
from flextorch.system.importing import failure
from flextorch.system.randomness import seeded

# A network gets at most about this many input values at once, which is 8 MB. Overlapping windows
# are copied out for it, so a whole recording would not fit in memory.
BATCH_VALUES = 1 << 21
# `Convolutional` averages its window down to at most this many steps, so that the size of its
# read-out does not grow with the window or the rate.
POOLED_STEPS = 16
# The prefix of a stored tensor that is no part of its network's `state_dict`.
LOOSE = "loose:"


class Convolutional(Saved):
    """Spatial filters, temporal filters, GELU, a mean over each step of time, and a linear map.

    (batch, n_chans, n_times) -> (batch, n_outputs). `kernel` is in samples.
    """

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        n_times: int,
        width: int = 32,
        kernel: int = 5,
        dropout: float = 0.3,
    ) -> None:
        super().__init__()
        step = -(-n_times // POOLED_STEPS)
        steps = -(-n_times // step)
        self.layers = nn.Sequential(
            nn.Conv1d(n_chans, width, 1, bias=False),
            nn.ConstantPad1d((steps * step - n_times + kernel - 1, 0), 0.0),
            nn.Conv1d(width, width, kernel, bias=False),
            nn.BatchNorm1d(width),
            nn.GELU(),
            nn.AvgPool1d(step),
            nn.Flatten(),
            nn.Dropout(dropout),
            nn.Linear(width * steps, n_outputs),
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)


def constructed(architecture: type[nn.Module], arguments: Mapping[str, Any]) -> nn.Module:
    """Make a network under a fixed seed, so that its random draws are the same in every process."""
    with seeded(0), torch.device("cpu"):
        return architecture(**arguments)


def tensors_of(network: nn.Module) -> dict[str, Tensor]:
    """Its `state_dict`, and also its non-persistent buffers and its plain tensor attributes."""
    stored = dict(network.state_dict())
    loose = {name: getattr(*place) for name, place in _tensor_attributes(network).items()}
    return stored | {LOOSE + n: tensor.detach() for n, tensor in loose.items() if n not in stored}


def restored(
    architecture: type[nn.Module], arguments: Mapping[str, Any], tensors: Mapping[str, Tensor]
) -> nn.Module:
    """The inverse of `tensors_of`. A tensor that only `forward` makes is left for it to make."""
    network = constructed(architecture, arguments)
    network.load_state_dict({n: t for n, t in tensors.items() if not n.startswith(LOOSE)})
    for name, place in _tensor_attributes(network).items():
        made, stored = getattr(*place), tensors.get(LOOSE + name)
        if stored is not None and stored.shape == made.shape:
            setattr(*place, stored.to(made, copy=True))
    return network


def _tensor_attributes(network: nn.Module) -> dict[str, tuple[nn.Module, str]]:
    """The module and the attribute of each tensor that is no parameter, by its dotted name."""
    return {
        f"{prefix}.{name}".lstrip("."): (module, name)
        for prefix, module in network.named_modules()
        for name, value in (*module.named_buffers(recurse=False), *vars(module).items())
        if isinstance(value, Tensor) and value.layout == torch.strided
    }


class Network(Stage):
    """rest + scale × the mean of several networks of one class.

    A plain module maps each window, (batch, rows, `n_times`), to the output of its last frame.
    Before the start, the input counts as 0. A `Stage` maps (batch, time, rows) and its own state
    to an output for each time.

    Attributes:
        architecture, arguments: The networks' class, and what its constructor gets.
        weights: What `tensors_of` gives for each network.
        samples: The times in a frame: 1, or the hop where the kinds are raw samples.
        gated: Whether the second half of a network's outputs are logits that gate the first.
    """

    def __init__(
        self,
        architecture: type[nn.Module],
        arguments: Mapping[str, Any],
        weights: Sequence[Mapping[str, Tensor]],
        n_times: int,
        samples: int,
        gated: bool,
        rest: Tensor,
        scale: Tensor,
    ) -> None:
        super().__init__()
        self.architecture, self.arguments = architecture, dict(arguments)
        self.n_times, self.samples, self.gated = n_times, samples, gated
        self.rest, self.scale = nn.Buffer(rest), nn.Buffer(scale)
        self.members: Any = nn.ModuleList(map(self._member, weights)).to(rest.device)
        self.stateful = issubclass(architecture, Stage)
        self.eval()

    def _member(self, weights: Mapping[str, Tensor]) -> nn.Module:
        try:
            return restored(self.architecture, self.arguments, weights)
        except Exception as error:
            raise InputError(
                f"{self.architecture.__name__} does not fit the stored network: {failure(error)}. "
                "Use the code that it was trained with."
            ) from error

    @property
    def weights(self) -> list[dict[str, Tensor]]:
        return [tensors_of(member) for member in self.members]

    def __reduce__(self) -> tuple[type["Network"], tuple[Any, ...]]:
        """Pickle the arguments, since a module with a parametrised weight cannot be pickled."""
        sizes = self.n_times, self.samples, self.gated, self.rest, self.scale
        return Network, (self.architecture, self.arguments, self.weights, *sizes)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        series = self.as_series(x.reshape(-1, *x.shape[-3:]))
        outputs, state = self.member_outputs(self.members, series, state)
        mean = torch.stack(outputs).mean(0).reshape(*x.shape[:-2], -1)
        return self.rest + self.scale * mean, state

    def as_series(self, x: Tensor) -> Tensor:
        """(batch, frames, channels, kinds) -> (batch, time, rows)."""
        return x.flatten(2).unflatten(2, (-1, self.samples)).mT.flatten(1, 2)

    def member_outputs(
        self, members: Sequence[nn.Module], series: Tensor, state: State = None
    ) -> tuple[list[Tensor], State]:
        """Each member's (batch, frames, outputs), and the state."""
        if self.stateful:
            pairs = zip(members, state or [None] * len(members), strict=True)
            results = [self.on_sequence(member, series, own) for member, own in pairs]
            return [self.gate(y) for y, _ in results], [own for _, own in results]
        batch, time, rows = series.shape
        past = series.new_zeros(batch, self.n_times, rows) if state is None else state
        joined = torch.cat([past, series], 1)
        windows = joined[:, self.samples :].unfold(1, self.n_times, self.samples)
        outputs: list[list[Tensor]] = [[] for _ in members]
        for some in windows.split(max(1, BATCH_VALUES // (batch * rows * self.n_times)), 1):
            flat = some.flatten(0, 1).contiguous()
            for own, member in zip(outputs, members, strict=True):
                own.append(self.on_windows(member, flat).unflatten(0, (batch, -1)))
        return [self.gate(torch.cat(own, 1)) for own in outputs], joined[:, time:]

    def on_windows(self, member: nn.Module, windows: Tensor) -> Tensor:
        """A plain module's (batch, heads) for the last time of each (batch, rows, n_times)."""
        heads = len(self.rest) * (1 + self.gated)
        return member(windows).reshape(len(windows), heads, -1)[..., -1]

    def on_sequence(
        self, member: nn.Module, series: Tensor, state: State = None
    ) -> tuple[Tensor, State]:
        """A `Stage`'s (batch, frames, heads), at the last time of each frame, and its state."""
        outputs, state = member(series.contiguous(), state)
        return outputs[:, self.samples - 1 :: self.samples], state

    def gate(self, heads: Tensor) -> Tensor:
        """(..., heads) -> (..., outputs): flexion × sigmoid(logit) if `gated`."""
        if not self.gated:
            return heads
        flexion, logits = heads.chunk(2, -1)
        return flexion * logits.sigmoid()
