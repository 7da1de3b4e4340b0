"""Whether code may look at a tensor's values in order to skip work."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

_blind = ContextVar("blind", default=False)


def can_look(x: Tensor) -> bool:
    """Looking is free on a CPU, but would stall any other device, and an export cannot."""
    tracing = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return x.is_cpu and not tracing and not _blind.get()


@contextmanager
def blindly() -> Iterator[None]:
    """Do the same operations whatever the values, as an export does."""
    token = _blind.set(True)
    try:
        yield
    finally:
        _blind.reset(token)
