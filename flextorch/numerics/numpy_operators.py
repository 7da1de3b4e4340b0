"""Torch's commonest operators as NumPy calls that write into given arrays.

On the few values of a live hop a call costs more than its arithmetic, and NumPy's costs a quarter
of torch's. Each function takes the output and then the operator's own arguments, and gives its
calls, or None for a form that it does not cover.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

Call = tuple[Callable[..., Any], tuple[Any, ...]]
Calls = list[Call] | None
Array = np.ndarray

# OpenBLAS wakes its threads for a product of more multiplications, and they then spin until the
# next hop. So a product is cut into a few of this size, and a still larger one is left to torch.
ONE_THREAD, MOST_PARTS = 2**18, 4
# Constants are spread out to an output of up to this many values, which spares the broadcasting.
SMALL = 2**12


def calls_for(name: str, out: Array, *arguments: Any, **options: Any) -> Calls:
    """Arrays that cannot be written to are constants."""
    name = name.removesuffix("_")
    if name in UFUNCS:
        return None if options else _each(UFUNCS[name], out, *arguments)
    return OTHERS[name](out, *arguments, **options) if name in OTHERS else None


def _each(function: np.ufunc, out: Array, *operands: Any) -> list[Call]:
    kind = next(own.dtype for own in operands if isinstance(own, Array))

    def prepared(operand: Any) -> Array:
        if not isinstance(operand, Array):
            return np.array(operand, np.result_type(kind if out.dtype == bool else out, operand))
        if operand.flags.writeable or out.size > SMALL:
            return operand
        spread = np.empty_like(out, operand.dtype)
        spread[...] = operand
        return spread

    inputs = tuple(map(prepared, operands))
    # These two would take a third argument for another input.
    if function in (np.minimum, np.maximum):
        return [(partial(function, out=out), inputs)]
    return [(function, (*inputs, out))]


def _copy(out: Array, *arguments: Any, **_: Any) -> list[Call]:
    source = [own for own in arguments if isinstance(own, Array)][-1]
    return [(out.__setitem__, (..., source))]


def _cat(out: Array, parts: Sequence[Array], axis: int = 0) -> Calls:
    parts = [part for part in parts if part.size]
    places = np.split(out, np.cumsum([part.shape[axis] for part in parts[:-1]], dtype=int), axis)
    return [call for both in zip(places, parts, strict=True) for call in _copy(*both)]


def _clamp(out: Array, x: Array, low: Any = None, high: Any = None) -> Calls:
    calls: list[Call] = []
    for function, bound in ((np.maximum, low), (np.minimum, high)):
        if bound is not None:
            calls, x = calls + _each(function, out, x, bound), out
    return calls


def _where(out: Array, condition: Array, yes: Array, no: Array) -> Calls:
    return [*_copy(out, no), (np.copyto, (out, yes, "same_kind", condition))]


def _product(out: Array, a: Array, b: Array) -> Calls:
    if out.ndim == 3 and len(out) == 1:
        out, a, b = out[0], a[0], b[0]
    count = -(-a.size * b.shape[-1] // ONE_THREAD)
    if out.ndim != 2 or count > min(MOST_PARTS, len(a)) or not out.flags.c_contiguous:
        return None
    parts = zip(np.array_split(a, count), np.array_split(out, count), strict=True)
    return [(rows.dot, (b, result)) for rows, result in parts]


def _affine(out: Array, bias: Array, a: Array, b: Array, **options: Any) -> Calls:
    product = None if options else _product(out, a, b)
    return product and product + _each(np.add, out, out, bias)


def _reduce(
    function: np.ufunc, out: Array, x: Array, axes: Sequence[int] = (), keepdim: bool = False
) -> Calls:
    if isinstance(axes, int | Array):
        return None
    return [(function.reduce, (x, tuple(axes) or None, out.dtype, out, keepdim))]


def _mean(out: Array, x: Array, axes: Sequence[int] = (), keepdim: bool = False) -> Calls:
    share = out.size / x.size
    if x.ndim > 1 and list(axes) == [-2] and x.size == x.shape[-2] * x.shape[-1]:
        rows, result = x[(0,) * (x.ndim - 2)], out[(0,) * (out.ndim - 1)]
        return _product(result[None], np.full((1, len(rows)), share, x.dtype), rows)
    total = _reduce(np.add, out, x, axes, keepdim)
    return total and total + _each(np.multiply, out, out, share)


def _lowest(out: Array, x: Array, k: int, axis: int = -1, largest: bool = True, *_: Any) -> Calls:
    if largest:
        return None
    ordered = np.empty(np.moveaxis(x, axis, -1).shape, x.dtype)
    lowest = np.moveaxis(ordered[..., :k], -1, axis)
    return [*_copy(np.moveaxis(ordered, -1, axis), x), (ordered.sort, ()), *_copy(out, lowest)]


def _sigmoid(out: Array, x: Array) -> Calls:
    steps = (np.negative, x), (np.exp, out), (np.add, out, 1.0), (np.reciprocal, out)
    return [call for function, *operands in steps for call in _each(function, out, *operands)]


def _add_product(out: Array, x: Array, a: Array, b: Array, value: float = 1) -> Calls:
    product = np.empty_like(out)
    calls = _each(np.multiply, product, a, b) + _each(np.add, out, x, product)
    return calls if value == 1 else None


UFUNCS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("add", "abs", "sqrt", "log", "exp", "tanh", "sign")},
    **{"sub": np.subtract, "mul": np.multiply, "div": np.true_divide, "neg": np.negative},
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "minimum": np.minimum, "maximum": np.maximum},
    **{"bitwise_and": np.bitwise_and, "bitwise_or": np.bitwise_or, "bitwise_not": np.invert},
}
OTHERS: dict[str, Callable[..., Calls]] = {
    **dict.fromkeys(("clone", "copy", "_to_copy"), _copy),
    **dict.fromkeys(("mm", "bmm"), _product),
    **dict.fromkeys(("max", "amax"), partial(_reduce, np.maximum)),
    **dict.fromkeys(("min", "amin"), partial(_reduce, np.minimum)),
    "sum": partial(_reduce, np.add),
    "dot": lambda out, a, b: _product(out[None, None], a[None], b[:, None]),
    "pow": lambda out, x, power: _each(np.square, out, x) if np.all(power == 2) else None,
    "softplus": lambda out, x, *others: None if others else _each(np.logaddexp, out, x, 0.0),
    "cat": _cat,
    "stack": lambda out, parts, axis=0: _cat(out, [np.expand_dims(x, axis) for x in parts], axis),
    "sigmoid": _sigmoid,
    "clamp": _clamp,
    "where": _where,
    "addmm": _affine,
    "mean": _mean,
    "topk": _lowest,
    "addcmul": _add_product,
}
