"""Skipping work that a tensor's values make needless, on any device and in an export."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar

import torch
from torch import Tensor

from flextorch.context import set_to

# (a condition, the tensors to give if it holds, those to give otherwise) -> one of the two.
Choice = Callable[[Tensor, Sequence[Tensor], Sequence[Tensor]], Sequence[Tensor]]

_exporting: ContextVar[Choice | None] = ContextVar("exporting", default=None)
_transcribing: ContextVar[bool] = ContextVar("transcribing", default=False)


def can_branch_on(x: Tensor) -> bool:
    """Reading a value is free on a CPU, but stalls any other device, and a trace misses it."""
    tracing = torch.compiler.is_compiling() or torch.jit.is_tracing() or _transcribing.get()
    return x.is_cpu and not tracing and _exporting.get() is None


def unless(
    needless: Tensor, kept: Sequence[Tensor], compute: Callable[[], Sequence[Tensor]]
) -> Sequence[Tensor]:
    """`kept` if the condition holds, or else what `compute` gives, which has the same shapes.

    A CPU and an exported file skip the computation. Any other device does it, and then selects.
    """
    if can_branch_on(needless) or _transcribing.get():
        return kept if needless else compute()
    return (_exporting.get() or _select)(needless, kept, compute())


def _select(condition: Tensor, yes: Sequence[Tensor], no: Sequence[Tensor]) -> list[Tensor]:
    return [a.where(condition, b) for a, b in zip(yes, no, strict=True)]


def exporting(choice: Choice = _select) -> AbstractContextManager[object]:
    """Do the same operations whatever the values, and leave every `unless` to `choice`."""
    return set_to(_exporting, choice)


def transcribing() -> AbstractContextManager[object]:
    """Read no value but the condition of an `unless`, which a `Transcript` sees."""
    return set_to(_transcribing, True)
