"""Hydra's `key=value` grammar: writing values in it, and sparing users its quoting rules."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from flextorch.errors import InputError

# The keys that hold paths. They are made absolute, so that a run resumes from any folder.
PATH_KEYS = (
    *("data.path", "data.root", "data.target_path", "data.cues", "data.glove"),
    *("run_dir", "init_from"),
)
# A value, or an item of a list, that begins with a server or a drive.
WINDOWS_PATH = r"(^|[\[,])\s*(\\\\|[A-Za-z]:\\)"


def override(key: str, value: Any) -> str:
    """`key=value` in Hydra's grammar, for any plain Python value."""
    return f"{key}={literal(value)}"


def literal(value: Any) -> str:
    """A Python value as Hydra's grammar writes it, in quotes only where those are needed."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float):
        return "null" if value is None else str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(literal, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{name}:{literal(item)}" for name, item in value.items()) + "}"
    text = str(value)
    plain = re.fullmatch(r"[a-z_/][\w./-]*", text, re.ASCII | re.IGNORECASE)
    return text if plain else "'" + re.sub(r"(\\*)('|\Z)", _escaped_quote, text) + "'"


def _escaped_quote(found: re.Match[str]) -> str:
    """Within quotes, backslashes count as escapes only before a quote."""
    return 2 * found[1] + (found[2] and "\\'")


def key_of(argument: str) -> str:
    """The key of an override, without Hydra's prefixes: `+a.b=1` gives `a.b`."""
    return argument.partition("=")[0].lstrip("+~")


def has_several_values(argument: str) -> bool:
    """Whether an override gives several values to sweep over."""
    return (parsed := _parse(argument)) is not None and parsed.is_sweep_override()


def with_first_value(argument: str) -> str:
    """An override, with the first of its values if it gives several."""
    if (parsed := _parse(argument)) is None or not parsed.is_sweep_override():
        return argument
    interval: Any = parsed.value()
    first = interval.start if parsed.is_interval_sweep() else next(parsed.sweep_string_iterator())
    return f"{parsed.get_key_element()}={first}"


def prepare(argument: str) -> str:
    """Make paths absolute, and quote what the grammar would reject, such as an accent."""
    if argument.startswith("trainer."):
        argument = f"++{argument}"  # The group takes any argument of a Trainer, which checks them.
    key, equals, text = argument.partition("=")
    if key_of(argument) == "run_dir" and (parsed := _parse(argument)) and parsed.value() is None:
        # Hydra's `oc.select` falls back on the dated folder for a missing value, but not for null.
        return "run_dir=???"
    if argument.startswith("-") or not equals or "${" in text or text in ("", "null"):
        return argument
    parsed = _parse(argument)
    if key not in PATH_KEYS:
        if not parsed and text.startswith(("[", "{", "'", '"')):
            raise InputError(
                f"{argument} cannot be read. Close every bracket and quote, and put quotes around "
                f"an item that holds a space or an accent, as in \"{key}=['a b',c]\"."
            )
        return argument if parsed else override(key, text)
    if re.search(WINDOWS_PATH, text) and not re.search("['\"]", text):
        # Outside quotes, the grammar would take some of its backslashes for escapes.
        parsed = _parse(argument.replace("\\", "\\\\"))
    return f"{key}={','.join(literal(_absolute(value)) for value in _paths(text, parsed))}"


def _paths(text: str, parsed: Override | None) -> list[Any]:
    """The values of a path option: one, or several in a multirun. Each may be a list of paths."""
    # A file that exists is taken literally, whatever commas or brackets its name holds.
    if os.path.exists(text):  # noqa: PTH110 (unlike Path, it takes any text)
        return [text]
    if parsed and parsed.is_sweep_override():
        return [getattr(value, "text", value) for value in parsed.sweep_iterator()]
    if parsed and isinstance(parsed.value(), str | list | bool):
        return [parsed.value()]
    if text.startswith("[") and text.endswith("]"):
        return [[item.strip(" '\"") for item in text[1:-1].split(",")]]
    return [text]


def _parse(argument: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(argument)
    except HydraException:
        return None


def _absolute(paths: object) -> object:
    if paths is None or isinstance(paths, bool):
        return paths
    if isinstance(paths, list):
        return [_absolute(path) for path in paths]
    return os.path.abspath(Path(str(paths)).expanduser())  # noqa: PTH100 (links stay as they are)
