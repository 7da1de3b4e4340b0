"""Whether code may look at a tensor's values in order to skip work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

# (a condition, what to give if it holds, what to give otherwise) -> one of the two.
Choice = Callable[[Tensor, Tensor, Tensor], Tensor]

_exporting: ContextVar[Choice | None] = ContextVar("exporting", default=None)


def can_look(x: Tensor) -> bool:
    """Looking is free on a CPU, but would stall any other device, and an export cannot."""
    tracing = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return x.is_cpu and not tracing and _exporting.get() is None


def unless_spared(spared: Tensor, given: Tensor, result: Tensor) -> Tensor:
    """The `result`, which equals what was `given` if `spared` is true. An export skips it then."""
    choice = _exporting.get()
    return result if choice is None else choice(spared, given, result)


@contextmanager
def exporting(choice: Choice = torch.where) -> Iterator[None]:
    """Do the same operations whatever the values, and leave to `choice` what could be spared."""
    token = _exporting.set(choice)
    try:
        yield
    finally:
        _exporting.reset(token)
