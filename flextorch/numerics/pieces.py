"""Series that are too long to hold, and working through any series piece by piece.

Each function takes an array with time first, or an `Unread` in its place, and gives the same values
for both. So a file that is read in pieces has the results of the whole file.
"""

import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import accumulate
from tempfile import TemporaryFile
from typing import Any, ClassVar

import numpy as np

from flextorch.system.console import progress

# Values in a piece, which is 8 MB as float64.
PIECE = 2**20


@dataclass(frozen=True, eq=False)
class Unread:
    """float32 rows that stay in their file. A plain slice stays there too; `np.asarray` reads.

    Attributes:
        read: Gives the rows from a first one up to a later one.
    """

    shape: tuple[int, ...]
    read: Callable[[int, int], np.ndarray]
    dtype: ClassVar[np.dtype] = np.dtype(np.float32)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, rows: slice | np.ndarray) -> Any:
        """Rows that are picked by a step, or by their numbers, are read at once."""
        if not isinstance(rows, slice):
            return self._picked(rows)
        first, last, step = rows.indices(len(self))
        if step != 1:
            return self._picked(np.arange(first, last, step))
        shape = max(0, last - first), *self.shape[1:]
        return Unread(shape, lambda start, stop: self.read(first + start, first + stop))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        values = np.empty(self.shape, dtype or np.float32)
        for start, piece in pieces(self):
            values[start : start + len(piece)] = piece
        return values

    def _picked(self, rows: np.ndarray) -> np.ndarray:
        values, order = np.empty((len(rows), *self.shape[1:]), np.float32), np.argsort(rows)
        cuts = np.flatnonzero(np.diff(rows[order] // rows_in_a_piece(self))) + 1
        for some in np.split(order, cuts) if len(rows) else ():
            own = rows[some]
            values[some] = self.read(int(own[0]), int(own[-1]) + 1)[own - own[0]]
        return values


Rows = np.ndarray | Unread


def rows_in_a_piece(data: Rows) -> int:
    return max(1, PIECE // max(1, math.prod(data.shape[1:])))


def pieces(
    data: Rows, rows: int | None = None, overlap: int = 0, label: str | None = None
) -> Iterator[tuple[int, np.ndarray]]:
    """The first row of each piece, and its values, which go on for `overlap` rows into the next.

    Reading a file shows its progress under the `label`.
    """
    starts = range(0, len(data), rows or rows_in_a_piece(data))
    is_shown = label and isinstance(data, Unread)
    with progress(str(label), len(starts), brief=True) if is_shown else nullcontext(int) as advance:
        for start in starts:
            stop = min(start + starts.step + overlap, len(data))
            yield start, data.read(start, stop) if isinstance(data, Unread) else data[start:stop]
            advance()


def rows_where(data: Rows, condition: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """(rows,), a mask from a condition that judges each row by itself."""
    return np.concatenate([np.zeros(0, bool), *(condition(piece) for _, piece in pieces(data))])


def mapped(data: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
    """After a function that makes a row of each row."""
    if not isinstance(data, Unread):
        return function(data)
    shape = function(np.zeros((1, *data.shape[1:]), np.float32)).shape[1:]
    return Unread((len(data), *shape), lambda start, stop: function(data.read(start, stop)))


def columns(data: Rows, which: int | slice | list[int]) -> np.ndarray:
    """Read whole."""
    return np.asarray(mapped(data, lambda piece: piece[:, which]))


def masked(data: Any, spans: Sequence[slice]) -> Any:
    """With NaN in these rows."""

    def read(start: int, stop: int) -> np.ndarray:
        values = np.array(data[start:stop])
        for first, last, _ in (span.indices(len(data)) for span in spans):
            values[max(0, first - start) : max(0, last - start)] = np.nan
        return values

    if not spans:
        return data
    return Unread(data.shape, read) if isinstance(data, Unread) else read(0, len(data))


def joined(parts: Sequence[Any]) -> Any:
    """One after another."""
    if len(parts) == 1:
        return parts[0]
    if not any(isinstance(part, Unread) for part in parts):
        return np.concatenate(parts)
    edges = [0, *accumulate(map(len, parts))]

    def read(start: int, stop: int) -> np.ndarray:
        own = range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop))
        return np.concatenate([parts[i][max(0, start - edges[i]) : stop - edges[i]] for i in own])

    return Unread((edges[-1], *parts[0].shape[1:]), read)


def side_by_side(parts: Sequence[Any]) -> Any:
    """The columns of each, which all have as many rows."""
    if len(parts) == 1:
        return parts[0]
    if not any(isinstance(part, Unread) for part in parts):
        return np.hstack(parts)
    shape = len(parts[0]), sum(part.shape[1] for part in parts)
    return Unread(shape, lambda start, stop: np.hstack([part[start:stop] for part in parts]))


def spooled(data: Any) -> Any:
    """From a temporary copy, for a few columns of a wide file that are gone through many times."""
    if not isinstance(data, Unread):
        return data
    file, row_shape = TemporaryFile(), data.shape[1:]  # noqa: SIM115

    def read(start: int, stop: int) -> np.ndarray:
        values = np.empty((stop - start, *row_shape), np.float32)
        file.seek(start * values[0].nbytes)
        file.readinto(values.data)
        return values

    weakref.finalize(read, file.close)
    for _, piece in pieces(data, label="reading the targets"):
        file.write(np.ascontiguousarray(piece, np.float32).data)
    return Unread(data.shape, read)


def extreme_levels(data: Rows, count: int) -> list[np.ndarray]:
    """For each column, its lowest and its highest `count` distinct finite values, in order."""
    levels = [np.zeros(0)] * data.shape[1]
    for _, piece in pieces(data):
        for i, column in enumerate(piece.T):
            ordered = np.sort(column[np.isfinite(column)])
            own = ordered[np.flatnonzero(np.diff(ordered, append=np.inf))]
            own = np.union1d(levels[i], np.r_[own[:count], own[-count:]])
            levels[i] = np.union1d(own[:count], own[-count:])
    return levels
