"""Whether code may look at a tensor's values in order to skip work."""

import torch
from torch import Tensor


def can_look(x: Tensor) -> bool:
    """Looking is free on a CPU, but would stall any other device, and an export cannot."""
    return x.is_cpu and not torch.compiler.is_compiling() and not torch.jit.is_tracing()
