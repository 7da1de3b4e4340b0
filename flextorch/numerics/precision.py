"""Double precision where the mathematics needs it, on devices that may lack it."""

from torch import Tensor


def double(x: Tensor) -> Tensor:
    """`x` in float64: on its own device, or on the CPU where that is MPS, which has none."""
    return (x.cpu() if x.device.type == "mps" else x).double()
