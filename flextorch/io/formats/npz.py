"""NumPy files: the native .npz, and a single .npy. Nothing is ever unpickled."""

import math
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from flextorch.errors import InputError
from flextorch.io.checks import check_member, check_size, shorter_than_header
from flextorch.io.contents import Contents
from flextorch.io.formats import variables
from flextorch.io.options import Options
from flextorch.numerics.pieces import PIECE


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    with path.open("rb") as file:
        single = file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
        file.seek(0)
        if single:
            return variables.contents(path, {"": _array(file, path.stat().st_size, path)}, options)
        if file.read(1) == b"\x80":
            raise _pickled(path)
        arrays = {}
        with zipfile.ZipFile(file) as archive:
            for member in archive.infolist():
                check_member(path, member.filename)
            check_size(path, "its arrays", [sum(m.file_size for m in archive.infolist())], 1)
            for member in archive.infolist():
                if member.filename.endswith(".npy"):
                    name = member.filename.removesuffix(".npy")
                    with archive.open(member) as stored:
                        arrays[name] = _array(stored, member.file_size, f"{path} ('{name}')")
    return variables.contents(path, arrays, options)


def _array(file: IO[bytes], size: int, source: object) -> np.ndarray:
    """One array, checked against its header. A matrix of numbers arrives as float32."""
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise _pickled(source)
    count = math.prod(shape)
    if count * dtype.itemsize > size - file.tell():
        raise shorter_than_header(source, count * dtype.itemsize, size - file.tell(), "bytes")
    narrow = dtype.kind in "biuf" and count > max(shape, default=1)
    check_size(source, "the array", shape, 4 if narrow else max(4, dtype.itemsize))
    flat = np.empty(count, np.float32 if narrow else dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, count if dtype.itemsize else 0, PIECE):
            part = flat[start : start + PIECE]
            part[:] = np.frombuffer(file.read(len(part) * dtype.itemsize), dtype, len(part))
    return flat.reshape(shape, order="F" if fortran else "C")


def _pickled(source: object) -> InputError:
    return InputError(
        f"{source} is a pickled array or object, and loading it could run code. Save plain arrays "
        "of numbers or text instead, such as np.array(names, dtype=str)."
    )
