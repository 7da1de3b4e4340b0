"""Tracing a network that rewrites its weights in `forward`, as max-norm layers do."""

from collections.abc import Callable
from typing import Any

from torch import Tensor, nn
from torch.overrides import TorchFunctionMode


class SettledWeights(TorchFunctionMode):
    """A write to a parameter's `.data` goes nowhere.

    A constraint is met after the first call, and so changes nothing in later ones. If a network
    does more than that, the export differs from `predict`, and is refused.
    """

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if getattr(func, "__self__", None) is Tensor.data and isinstance(args[0], nn.Parameter):
            return args[0].detach().clone() if func.__name__ == "__get__" else None
        return func(*args, **(kwargs or {}))
