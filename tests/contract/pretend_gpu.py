"""A GPU that is only a mark on CPU storage, with the rules of MPS and of deterministic CUDA."""

from contextlib import contextmanager
from unittest import mock

import torch
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch import Tensor
from torch.overrides import TorchFunctionMode

from flextorch.training.engine import runner

GPU, CPU = torch.device("mps", 0), torch.device("cpu")
# These may meet tensors of both devices.
BETWEEN_DEVICES = {
    "copy_",
    "expand_as",
    "view_as",
    "__set__",
    "_has_compatible_shallow_copy_type",
    "tensor_split",
}
LACKING = {"cummax", "cummin", "linalg_eigh", "linalg_eigvalsh", "linalg_lstsq", "linalg_pinv"}


class Violation(BaseException):
    """No handler of errors in the product or in Lightning takes it for one of its own."""


def on_gpu(x):
    return getattr(x.untyped_storage(), "pretended", False)


def tensors_in(values):
    found = []
    for value in values:
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, list | tuple):
            found += tensors_in(value)
    return found


def _marked(result):
    for x in tensors_in([result]):
        if x.dtype in (torch.float64, torch.complex128):
            raise Violation("float64 on MPS")
        x.untyped_storage().pretended = True
    return result


class _Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        return super().__new__(cls)

    def __init__(self, device="cpu"):
        self.pretended = torch.device(device).type == GPU.type


class _Rules(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__":
            return self._attribute(function, args[0])
        if name in ("to", "cpu", "type_as"):
            return self._moved(name, args[0], args[1:], kwargs)
        tensors = tensors_in([*args, *kwargs.values()])
        gpu = any(map(on_gpu, tensors))
        if (device := kwargs.get("device")) is not None:
            gpu, kwargs["device"] = torch.device(device).type == GPU.type, CPU
        elif name in BETWEEN_DEVICES or name.startswith("new_"):
            gpu = on_gpu(args[0]) and name != "__set__"
        elif gpu:
            _check_operands(name, args, tensors)
        if (generator := kwargs.get("generator")) and getattr(generator, "pretended", False) != gpu:
            raise Violation(f"{name} with a generator of another device")
        result = function(*args, **kwargs)
        if not gpu:
            return result
        if name == "cumsum" and result.is_floating_point():
            raise Violation("a running sum of floats is not deterministic")
        if name in LACKING or (name in ("median", "nanmedian") and isinstance(result, tuple)):
            raise Violation(f"{name} is lacking, or not deterministic")
        return _marked(result)

    def _attribute(self, getter, x):
        name, value = getter.__self__.__name__, getter(x)
        if not on_gpu(x):
            return value
        return {"device": GPU, "is_cpu": False, "is_mps": True}.get(name, _marked(value))

    def _moved(self, name, x, args, kwargs):
        gpu, dtype = on_gpu(x) and name != "cpu", x.dtype
        for value in (*args, *kwargs.values()):
            if isinstance(value, Tensor):
                gpu, dtype = on_gpu(value), value.dtype
            elif isinstance(value, torch.dtype):
                dtype = value
            elif isinstance(value, str | torch.device):
                gpu = torch.device(value).type == GPU.type
        if on_gpu(x) and dtype == torch.float64:
            raise Violation("a cast to float64 before leaving MPS")
        result = x.to(dtype, copy=gpu != on_gpu(x) or kwargs.get("copy", False))
        return _marked(result) if gpu else result


def _check_operands(name, args, tensors):
    if name in ("numpy", "__array__"):
        raise Violation("NumPy cannot read a GPU's memory")
    if name in ("__getitem__", "__setitem__") and on_gpu(args[0]):
        # An index may come from the CPU, and so may the values for a plain slice.
        tensors = tensors_in(args[2:]) if tensors_in(args[1:2]) else []
    elif name == "__setitem__":
        tensors = [args[0]] * any(map(on_gpu, tensors_in(args[1:2])))
    in_place = name.endswith("_") and not name.endswith("__") and isinstance(args[0], Tensor)
    for x in tensors:
        as_number = x.ndim == 0 and name not in ("stack", "cat") and not (in_place and x is args[0])
        if not on_gpu(x) and not as_number:
            raise Violation(f"{name} mixes a tensor on the CPU with one on the GPU")


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


@contextmanager
def pretend_gpu():
    """Within it, `GPU` is a device, and every Lightning `Trainer` of a run is on it."""
    real = runner.Trainer

    def trainer(**options):
        return real(
            **options | {"accelerator": _Accelerator(), "strategy": SingleDeviceStrategy(GPU)}
        )

    with (
        mock.patch.object(runner, "Trainer", trainer),
        mock.patch("torch.Generator", _Generator),
        mock.patch("torch.mps._get_default_mps_generator", return_value=torch.default_generator),
        _Rules(),
    ):
        yield
