"""One message in place of a traceback, when the memory or the disk runs out."""

import re
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flextorch.errors import InputError, warn
from flextorch.system import files

# Torch raises a RuntimeError, in the words of the device's allocator.
_NO_MEMORY = r"(?i)out of memory|can't allocate memory|not enough memory|bad_alloc"


@contextmanager
def explaining_memory(work: str, advice: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not (isinstance(error, MemoryError) or re.search(_NO_MEMORY, str(error))):
            raise
        raise InputError(f"{work} does not fit in memory. {advice}") from error


@contextmanager
def explaining_full_disk(folder: Path, log: Path) -> Iterator[None]:
    """Around work that writes into `folder`, while TensorBoard's thread writes the `log`.

    That thread would print its own traceback, and then hand on an error that has no path.
    """
    usual, lost = threading.excepthook, []

    def hook(failure: threading.ExceptHookArgs) -> None:
        if _cannot_write(failure.exc_value) and _in_tensorboard(failure.exc_value):
            lost.append(failure.exc_value)
        else:
            usual(failure)

    threading.excepthook = hook
    try:
        yield
    except OSError as error:
        if not _cannot_write(error):
            raise
        place = error.filename or (log if _in_tensorboard(error) else folder)
        raise files.unwritable(place, error) from error
    finally:
        for thread in threading.enumerate():
            if _cannot_write(getattr(thread, "exception", None)):
                thread.join(1.0)
        threading.excepthook = usual
    if lost:
        warn(f"The log in {log} is not whole: {lost[0]}.")


def _cannot_write(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in files.CANNOT_WRITE


def _in_tensorboard(error: BaseException | None) -> bool:
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    return any(f.f_globals.get("__name__", "").startswith("tensorboard.") for f, _ in frames)
