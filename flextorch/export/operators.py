"""Tracing a stage with the operators that ONNX Runtime is quickest at."""

from collections.abc import Callable
from typing import Any

from torch import Tensor
from torch.overrides import TorchFunctionMode


class QuickOperators(TorchFunctionMode):
    """A square or a dot product becomes a plain product, and a mean over the rows a matrix product.

    At the size of a hop, the usual operators take several times as long as those. A slice
    or a reshape that changes nothing is left out, since each costs as much as a small product.
    """

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in (Tensor.square, Tensor.square_):
            return args[0] * args[0]
        if func is Tensor.dot:
            return (args[0] * args[1]).sum()
        if func is Tensor.mean and args[1:] == (-2,):
            x, rows = args[0], args[0].shape[-2]
            mean = x.new_full((1, rows), 1 / rows) @ x
            return mean if kwargs.get("keepdim") else mean.squeeze(-2)
        result = func(*args, **kwargs)
        cuts = func is Tensor.__getitem__ and isinstance(args[1], slice)
        if (cuts or func is Tensor.reshape) and result.shape == args[0].shape:
            return args[0]
        return result
