"""Finding the user's own code by its name: installed, on the path, or in the current folder."""

import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from flextorch.context import set_to
from flextorch.errors import InputError

_lent_classes: ContextVar[Mapping[str, type] | None] = ContextVar("lent", default=None)
_may_import: ContextVar[bool] = ContextVar("may_import", default=True)


def import_object(name: str) -> Any:
    """The class or function that a dotted name such as `package.module.Name` refers to."""
    if name in (lent := _lent_classes.get() or {}):
        return lent[name]
    if not may_import() and not name.startswith(("flextorch.", "torch.")):
        return _already_imported(name)
    if not may_import() and "__" in name:
        raise InputError(f"{name} is a program or a private name, so it is not imported.")
    with _importing(name):
        return _resolve(name)


def may_import() -> bool:
    return _may_import.get()


def importing_nothing() -> AbstractContextManager[object]:
    """For names that come from a file: importing a module would run it."""
    return set_to(_may_import, False)


def _already_imported(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    if (found := vars(sys.modules.get(module, object)).get(attribute)) is None:
        raise InputError(
            f"The file names {name}, and importing that would run its code. If you trust it, "
            f"import {module} first."
        )
    return found


def module_named(name: str) -> ModuleType:
    """Import a module. Unlike `import_object`, this never follows an attribute to reach it."""
    with _importing(name):
        return import_module(name)


@contextmanager
def _importing(name: str) -> Iterator[None]:
    """Make the current folder importable if `name` needs it, and explain a failed import."""
    top = name.partition(".")[0]
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is not of the form module.Name, as in mynets.Small.")
    invalidate_caches()
    if top not in sys.modules and find_spec(top) is None:
        if PathFinder.find_spec(top, [str(Path.cwd())]) is None:
            raise InputError(
                f"{name} cannot be found: {top} is not installed, and there is no {top}.py in "
                f"{Path.cwd()} or on PYTHONPATH."
            )
        # Last, so that it hides nothing. It stays for the module's own imports and for workers.
        sys.path.append(str(Path.cwd()))
    try:
        yield
    except Exception as error:
        raise InputError(f"{name} cannot be imported: {failure(error)}") from error


def _resolve(name: str) -> Any:
    """Unlike `pkgutil.resolve_name`, this does not hide a submodule's failed import."""
    module, *rest = name.split(".")
    found = import_module(module)
    for part in rest:
        if hasattr(found, part) or not hasattr(found, "__path__"):
            found = getattr(found, part)
        else:
            found = import_module(f"{found.__name__}.{part}")
    return found


def name_of(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def registered(classes: Iterable[type]) -> AbstractContextManager[object]:
    """Let `import_object` find classes by their `name_of`, even those from a notebook."""
    named = {name_of(kind): kind for kind in classes}
    return set_to(_lent_classes, {**(_lent_classes.get() or {}), **named})


def failure(error: Exception) -> str:
    """An exception from the user's code in one line, with the last place in that code."""
    ours = (str(Path(__file__).parents[1]), "<frozen")
    places = [
        f" ({Path(frame.filename).name}, line {frame.lineno}: {frame.line})"
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith(ours)
        and not {"torch", "importlib", "lightning"} & set(Path(frame.filename).parts)
    ]
    message = " ".join(str(error).split()).rstrip(".")
    return f"{type(error).__name__}{message and ': '}{message}{''.join(places[-1:])}"
