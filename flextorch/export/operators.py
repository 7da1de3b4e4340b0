"""Tracing a stage with the operators that ONNX Runtime is quickest at."""

from collections.abc import Callable
from typing import Any

from torch import Tensor
from torch.overrides import TorchFunctionMode


class QuickOperators(TorchFunctionMode):
    """A square becomes a product, and a mean over the rows a matrix product.

    At the size of a hop, its Pow and its ReduceMean take several times as long as those.
    """

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in (Tensor.square, Tensor.square_):
            return args[0] * args[0]
        if func is Tensor.mean and args[1:] == (-2,):
            x, rows = args[0], args[0].shape[-2]
            mean = x.new_full((1, rows), 1 / rows) @ x
            return mean if kwargs.get("keepdim") else mean.squeeze(-2)
        return func(*args, **kwargs)
