"""How to read a file: the `data.*` options, which are also the keywords of `flextorch.read`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Gt, Le

from flextorch.configuration.validation import checked
from flextorch.errors import InputError
from flextorch.recording.events import SHORTEST_CUE
from flextorch.system.shell import as_typed

# The options that take a list of names or patterns. A single one may be given without a list.
LISTS = ("channels", "exclude", "targets")
# Those that name a second file, of which each recording has its own; and all that concern cues.
COMPANIONS, OF_CUES = ("target_path", "cues"), ("cues", "cue_duration", "cue_labels")
# Seconds between two devices. A larger figure is likelier to be in milliseconds.
MOST_DELAY = 60.0


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the file. `flextorch.read` explains each option."""

    sfreq: Annotated[float, Gt(0)] | None = None
    target_sfreq: Annotated[float, Gt(0)] | None = None
    target_delay: Annotated[float, Ge(-MOST_DELAY), Le(MOST_DELAY)] | None = None
    signal: str | None = None
    features: bool | None = None
    channels: list[str] | None = None
    exclude: list[str] | None = None
    targets: list[str] | None = None
    target_path: Path | None = None
    subject: Annotated[int, Gt(0)] | None = None
    bin: Annotated[float, Gt(0)] | None = None
    cues: bool | Path | None = None
    cue_duration: Annotated[float, Ge(SHORTEST_CUE)] | None = None
    cue_labels: dict[str, str] | None = None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Options":
        """Check the values, and convert them to the types above: "1000" is a valid `sfreq`."""
        for key in values:
            if key not in NAMES:
                known = ", ".join(NAMES)
                raise InputError(f"{key} is not an option for reading. Choose from {known}.")
        given = {}
        for field in fields(cls):
            if (value := values.get(field.name)) is not None:
                value = _as_list(value) if field.name in LISTS else value
                value = _as_mapping(value) if field.name == "cue_labels" else value
                value = checked(value, field.type, field.name, numbers_as_text=True)
                given[field.name] = _names_as_typed(value)
        return cls(**given)


NAMES = tuple(field.name for field in fields(Options))


def _names_as_typed(value: Any) -> Any:
    if isinstance(value, dict):
        return {as_typed(key): as_typed(name) for key, name in value.items()}
    if isinstance(value, list):
        return list(map(as_typed, value))
    return as_typed(value) if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] if isinstance(value, str | int) else value


def _as_mapping(value: Any) -> Any:
    """A list of labels picks them, and keeps their names."""
    value = _as_list(value)
    return {label: label for label in value} if isinstance(value, list | tuple) else value


def one_for_each(values: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """The options of each of `count` recordings: with its own file of targets, and of cues."""
    each = [dict(values) for _ in range(count)]
    for key in values.keys() & COMPANIONS:
        if values[key] is None or isinstance(values[key], bool):
            continue
        given = values[key] if isinstance(values[key], list) else [values[key]]
        if len(given) != count:
            raise InputError(
                f"data.path names {count} file(s) but data.{key} {len(given)}. Give a file of "
                f"{'cues' if key == 'cues' else 'targets'} for each recording, in the same order."
            )
        for own, path in zip(each, given, strict=True):
            own[key] = path
    return each


def parse_assignments(arguments: Sequence[str]) -> dict[str, Any]:
    """Arguments such as `sfreq=1000`, `data.targets=[thumb,index]` and `cue_labels={1:thumb}`."""
    values: dict[str, Any] = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals:
            raise InputError(f"{argument!r} is not an option. Write KEY=VALUE, as in sfreq=1000.")
        value: Any = _scalar(text)
        items = [item.strip() for item in text[1:-1].split(",") if item.strip()]
        if text.startswith("[") and text.endswith("]"):
            value = list(map(_scalar, items))
        elif text.startswith("{") and text.endswith("}"):
            pairs = ([part.strip(" '\"") for part in item.split(":", 1)] for item in items)
            value = {pair[0]: pair[-1] for pair in pairs}
        values[key.removeprefix("data.")] = value
    return values


def _scalar(text: str) -> str | bool | None:
    return {"null": None, "true": True, "false": False}.get(text, text.strip("'\""))
