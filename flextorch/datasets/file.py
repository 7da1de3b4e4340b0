"""`data=file`: the user's own recordings."""

from flextorch.io import read
from flextorch.recording import Recording


def load(path: str) -> list[Recording]:
    return [read(path)]
