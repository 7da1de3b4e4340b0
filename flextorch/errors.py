"""What flextorch raises and warns when the cause lies with the input."""

import warnings
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """A problem that the user can fix. The message names the file or option, cause and fix."""


class DataWarning(UserWarning):
    """Something in the data was masked, repaired or left out."""


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that an extra provides, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f'Install it from the flextorch folder with: pip install ".[{extra}]"'
        ) from error
