"""Writing down the operators that some torch code runs, as calls that repeat it on new values."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from flextorch.numerics.numpy_operators import Call, calls_for
from flextorch.numerics.torch_private import DispatchMode, is_in_place

# What these give cannot be told from their arguments' shapes and values.
UNREPEATABLE = {torch.Tag.nondeterministic_seeded, torch.Tag.dynamic_output_shape}
# Scratch memory, by its size and its number among those of that size.
Scratch = dict[tuple[int, int], np.ndarray]


class OtherBranchError(Exception):
    """A value on which the code branched is now another, so its calls do not apply."""


class Transcript(DispatchMode):
    """While it is active, it notes each operator whose result depends on the `inputs`.

    A view needs no call, and neither does what is made of constants alone. The other results lie in
    `scratch`, which transcripts may share, so that it stays in cache.

    Attributes:
        calls: They read the inputs' own memory.
        is_whole: False if anything cannot be repeated.
    """

    def __init__(self, inputs: Sequence[Tensor], scratch: Scratch) -> None:
        super().__init__()
        self.calls: list[Call] = []
        self.is_whole, self._scratch = True, scratch
        self._memory = {_place(x): _bytes_of(x) for x in inputs if x.numel()}
        self._inputs = set(self._memory)
        self._taken: Counter[int] = Counter()
        # No tensor is freed meanwhile, since a later one would take its place.
        self._seen: list[Any] = []
        self._left_out: set[int] = set()

    def array(self, x: Tensor) -> np.ndarray:
        """Where the calls have a tensor's values. A constant cannot be written to."""
        values = x.numpy()
        if not self._varies(x):
            values.flags.writeable = False
            return values
        self.is_whole &= _place(x) not in self._left_out
        start = int(x.storage_offset()) * values.itemsize
        return np.ndarray(
            values.shape, values.dtype, self._memory[_place(x)], start, values.strides
        )

    def apart(self, x: Tensor) -> Tensor:
        """A copy, if it lies in an input, which `assign` may write over."""
        with self:
            return x.clone() if _place(x) in self._inputs else x

    def assign(self, moves: Sequence[tuple[Tensor, Tensor]]) -> None:
        """Copy the second of each pair into the first, all as if at once."""
        sources = [self.apart(source) for _, source in moves]
        for (target, _), source in zip(moves, sources, strict=True):
            self.calls.append((target.numpy().__setitem__, (..., self.array(source))))
            target.numpy()[...] = source.numpy()

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        result = func(*args, **kwargs)
        self._seen += [args, result]
        given = _tensors_in([*args, *kwargs.values()])
        if torch.Tag.inplace_view in func.tags:
            return result
        if UNREPEATABLE & set(func.tags) or (is_in_place(func) and not self._varies(args[0])):
            self.is_whole = False
        elif any(map(self._varies, given)):
            self._note(func, args, kwargs, result, set(map(_place, given)))
        return result

    def _note(self, func: Any, args: Any, kwargs: Any, result: Any, given: set[int]) -> None:
        made = _tensors_in([result])
        if not made:
            self.is_whole &= len(args) == 1
            self.calls.append((_expect, (self.array(args[0]).item, result)))
            return
        if not is_in_place(func):
            if not made[0].numel() or _place(made[0]) in given:
                return
            self._memory |= {_place(x): self._new_memory(x) for x in made}
        arrays, options = _converted(args, self.array), _converted(kwargs, self.array)
        try:
            calls = calls_for(func.overloadpacket.__name__, self.array(made[0]), *arrays, **options)
        except TypeError:  # It has an argument that the NumPy form lacks.
            calls = None
        if calls is None:
            own = _converted([args, kwargs, [] if is_in_place(func) else made], self._tensor)
            self.calls.append((_in_torch, (func, *own)))
        else:
            self.calls += calls
            self._left_out |= set(map(_place, made[1:]))

    def _varies(self, x: Tensor) -> bool:
        return _place(x) in self._memory

    def _tensor(self, x: Tensor) -> Tensor:
        return torch.from_numpy(self.array(x)) if self._varies(x) else x

    def _new_memory(self, x: Tensor) -> np.ndarray:
        size = x.untyped_storage().nbytes()
        self._taken[size] += 1
        return self._scratch.setdefault((size, self._taken[size]), np.empty(size, np.uint8))


def _tensors_in(values: Sequence[Any]) -> list[Tensor]:
    each = (own if isinstance(own, list | tuple) else [own] for own in values)
    return [x for own in each for x in own if isinstance(x, Tensor)]


def _converted(value: Any, convert: Callable[[Tensor], Any]) -> Any:
    if isinstance(value, list | tuple):
        return [_converted(own, convert) for own in value]
    if isinstance(value, dict):
        return {name: _converted(own, convert) for name, own in value.items()}
    return convert(value) if isinstance(value, Tensor) else value


def _place(x: Tensor) -> int:
    return x.untyped_storage().data_ptr()


def _bytes_of(x: Tensor) -> np.ndarray:
    return x.numpy().reshape(-1).view(np.uint8)


def _expect(read: Any, value: object) -> None:
    if read() != value:
        raise OtherBranchError


def _in_torch(func: Any, args: Any, kwargs: Any, outputs: Sequence[Tensor]) -> None:
    results = func(*args, **kwargs)
    for output, result in zip(
        outputs, [results] if isinstance(results, Tensor) else results, strict=False
    ):
        output.copy_(result)
