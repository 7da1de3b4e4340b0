"""`init_from`: finding an earlier decoder's weights for today's channels, features and targets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.decoding.chains import before_standardising, in_order
from flextorch.decoding.decoder import Decoder
from flextorch.errors import warn
from flextorch.features.conditioning import (
    Conditioning,
    History,
    Logarithm,
    Project,
    RemoveCommonMode,
    SquareRoot,
)
from flextorch.features.front_end import Features
from flextorch.features.sessions import FLOOR
from flextorch.io.checks import listing
from flextorch.numerics.losses import Design
from flextorch.postprocessing.rescaled import Rescaled
from flextorch.recording import find_names
from flextorch.system.console import say

Found = TypeVar("Found")
REASON = "as in the run that init_from names"
# Of the earlier weights in a mix (Wortsman et al., "Robust fine-tuning of zero-shot models", 2022).
SHARES = 1.0, 0.75, 0.5, 0.25


class Layout(NamedTuple):
    """The names along each axis of a decoder's conditioned frames."""

    channels: list[str]
    taps: list[str]
    kinds: list[str]

    @classmethod
    def of(cls, decoder: Decoder, label: str) -> "Layout":
        """Principal components get the `label`, since no two runs have the same ones."""
        stages, rate = in_order(decoder.model), decoder.frame_rate
        channels = [decoder.channel_names[i] for i in decoder.signature.kept]
        if "sources" in decoder.about:
            channels += [f"supervised filter {slot}" for slot in decoder.about["sources"]["slots"]]
        kinds, taps = decoder.extractor.kind_names, ["now"]
        for stage in stages:
            if isinstance(stage, Project):
                channels = [f"{label} component {i + 1}" for i in range(len(stage.components))]
                kinds = ["score"]
            elif isinstance(stage, History):
                taps += [f"lag of {lag / rate:.3g} s" for lag in stage.lags]
                taps += [f"average over {frames / rate:.3g} s" for frames in stage.time_constants]
        return cls(channels, taps, kinds)


@dataclass(frozen=True, eq=False)
class EarlierRun:
    """The decoder of the run, or in the file, that `init_from` names."""

    path: str
    decoder: Decoder

    def features_like(self, options: Features, choices: Choices) -> Features:
        """Weights only fit features that are made alike, so automatic options follow the run's."""
        if self.decoder.feature_names:
            return options
        mixes = any(getattr(s, "filters", None) is not None for s in self._before_windows())
        used = "supervised" if "sources" in self.decoder.about else "whiten" if mixes else "none"
        return replace(options, **self._inherited(options, {"spatial": used}, choices))

    def conditioning_like(
        self, options: Conditioning, kinds: list[str], choices: Choices
    ) -> Conditioning:
        if kinds != self.decoder.extractor.kind_names:
            return options
        stages, (_, scaling) = (
            in_order(self.decoder.model),
            before_standardising(self.decoder.model),
        )
        has = {"log": Logarithm, "counts": SquareRoot, "common_mode": RemoveCommonMode}
        used: dict[str, Any] = {n: any(isinstance(s, k) for s in stages) for n, k in has.items()}
        used["clip"] = None if scaling is None else scaling.clip
        used["averages"] = [
            round(frames / self.decoder.frame_rate, 6)
            for stage in stages
            if isinstance(stage, History)
            for frames in stage.time_constants
        ]
        return replace(options, **self._inherited(options, used, choices))

    def transfer_to(self, new: Decoder) -> "Transfer":
        """Match the names, and warn of those that only one side has."""
        old = self.decoder
        if set(old.about.get("fingerprints", ())) & set(new.about.get("fingerprints", ())):
            warn(
                f"init_from: {self.path} was trained on this recording. Any span that it has seen "
                "scores too high here, and its training span holds this run's folds."
            )
        before, now = Layout.of(old, "earlier"), Layout.of(new, "principal")
        axes = zip(("channels", "history", "features"), before, now, strict=True)
        channel, tap, kind = (torch.tensor(self._matched(*axis), device="cpu") for axis in axes)
        channel, tap = channel[:, None, None], tap[:, None]
        index = (channel * len(before.taps) + tap) * len(before.kinds) + kind
        columns = index.where((channel >= 0) & (tap >= 0) & (kind >= 0), -1)
        inputs = (channel[:, 0] * len(before.kinds) + kind).where(columns[:, 0] >= 0, -1)
        targets = self._matched("targets", old.output_names, new.output_names)
        gain, shift = (
            torch.ones(len(targets), device="cpu"),
            torch.zeros(len(targets), device="cpu"),
        )
        if old.usual is not None and new.usual is not None:
            (rest, _, scale), (new_rest, _, new_scale) = (
                old.usual.targets[:, targets],
                new.usual.targets,
            )
            gain = (new_scale / scale).where(scale > 0, 1.0)
            shift = new_rest - gain * rest
        for stage in old.modules():  # From the outside in.
            if isinstance(stage, Rescaled):
                gain, shift = gain * stage.factor[targets], shift + gain * stage.offset[targets]
        return Transfer(
            self, columns.flatten(), inputs.flatten(), targets, before == now, gain, shift
        )

    def _before_windows(self) -> Sequence[Any]:
        stages = self.decoder.extractor.stages
        return stages[: next(i for i, stage in enumerate(stages) if hasattr(stage, "window"))]

    def _inherited(self, options: object, used: dict[str, Any], choices: Choices) -> dict[str, Any]:
        return {
            name: choices.resolve(name, getattr(options, name), Choice(value, REASON), "auto")
            for name, value in used.items()
        }

    def _matched(self, what: str, before: list[str], now: list[str]) -> list[int]:
        """Where each of today's names was, or −1."""
        found = [-1 if place is None else place for place in find_names(now, before)]
        if new := [name for name, place in zip(now, found, strict=True) if place < 0]:
            warn(f"init_from: {self.path} has no weights for the {what} {listing(new)}.")
        if gone := [name for place, name in enumerate(before) if place not in found]:
            warn(
                f"init_from: not taken over from {self.path}: its weights for the {what} "
                f"{listing(gone)}, which this run lacks."
            )
        return found


@dataclass(frozen=True, eq=False)
class Transfer:
    """Where today's inputs and targets lay in an earlier decoder; −1 for those that it lacks.

    Attributes:
        columns, inputs: Along (channels × taps × kinds), and along (channels × kinds).
        same_inputs: Whether both have the same ones, in the same order.
        gain, shift: (targets,), from the unit and rest level of the earlier weights to today's.
        mixes: Whether a linear model starts between its earlier weights and a fit of the new data.
    """

    earlier: EarlierRun
    columns: Tensor
    inputs: Tensor
    targets: list[int]
    same_inputs: bool
    gain: Tensor
    shift: Tensor
    mixes: bool = False

    def find(self, kind: type[Found], what: str, in_common: bool = True) -> Found | None:
        """The earlier decoder's stage of this kind. Says if `what` cannot be taken over."""
        decoder = self.earlier.decoder
        found = next((stage for stage in decoder.modules() if isinstance(stage, kind)), None)
        if found is None:
            self.leave(f"{what}, which a decoder of model={decoder.about.get('model')} lacks")
        elif in_common and (max(self.targets) < 0 or self.inputs.max() < 0):
            self.leave(f"{what}, since the runs have no input or no target in common")
            return None
        return found

    def took(self, what: str) -> None:
        say(f"init_from: taken over from {self.earlier.path}: {what}.")

    def leave(self, what: str) -> None:
        warn(f"init_from: not taken over from {self.earlier.path}: {what}.")

    def linear(self, weight: Tensor, bias: Tensor, design: Design) -> Tensor:
        """An earlier linear layer as (targets, columns + 1) on today's design, on the CPU."""
        weight = picked(weight[self.targets], self.columns, 1)
        bias = bias[self.targets] + weight @ design.mean.cpu()
        return torch.cat([weight * design.scale.cpu(), bias[:, None]], 1)

    def mixed(self, earlier: Tensor, fitted: Tensor, error: Callable[[Tensor], Tensor]) -> Tensor:
        """The `earlier` weights or, if it `mixes`, their mix with the least held-out `error`."""
        if not self.mixes:
            return earlier
        mixes = [fitted.lerp(earlier, share) for share in SHARES]
        return mixes[int(torch.stack(list(map(error, mixes))).nan_to_num(torch.inf).argmin())]

    @property
    def has_target(self) -> Tensor:
        return torch.tensor(self.targets, device="cpu") >= 0


def picked(weights: Tensor, places: Tensor, axis: int) -> Tensor:
    """The weights at these places along an axis, and 0 where the place is −1."""
    chosen = weights.movedim(axis, -1)[..., places] * (places >= 0)
    return chosen.movedim(-1, axis)


def scale_floor(transfer: Transfer | None, counts: bool) -> float:
    """The least scale of a feature, as a share of the median one's.

    Under the scales of another day a feature may be nearly constant for a minute, but not for long.
    `counts` share one unit, in which a quiet channel must stay small.
    """
    if transfer is None or not transfer.mixes:
        return 0.0
    return 1.0 if counts else FLOOR
