"""What flextorch raises and warns when the cause lies with the input."""

import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType

from flextorch.context import set_to

_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_is_withheld: ContextVar[bool] = ContextVar("is_withheld", default=False)


class InputError(ValueError):
    """A problem that the user can fix. The message names the file or option, cause and fix."""


class DataWarning(UserWarning):
    """Something in the data was masked, repaired or left out."""


class ControlWarning(DataWarning):
    """A control has failed, so the score may mislead. Nothing was changed."""


def warn(message: str, category: type[DataWarning] = DataWarning) -> None:
    """Issue a `DataWarning`. Within `noting_warnings` it is noted too, and issued only once."""
    if _is_withheld.get():
        return
    if (noted := _noted.get()) is not None:
        if message in noted:
            return
        noted.append(message)
    warnings.warn(message, category, stacklevel=3)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` in a list, whether or not Python's filters show them."""
    noted: list[str] = []
    with set_to(_noted, noted):
        yield noted


def withheld() -> AbstractContextManager[object]:
    """Let `warn` do nothing. Unlike Python's filters, this holds for one thread alone."""
    return set_to(_is_withheld, True)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that an extra provides, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f'Install it from the flextorch folder with: pip install ".[{extra}]"'
        ) from error
