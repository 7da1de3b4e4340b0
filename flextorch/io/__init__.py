"""Reading recordings, a module for each format, and writing predictions."""

from os import PathLike
from pathlib import Path

from flextorch.errors import InputError
from flextorch.io.npz import read_npz
from flextorch.recording import Recording


def read(path: str | PathLike[str]) -> Recording:
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    return read_npz(path)
