"""How to read a file: the `data.*` options, which are also the keywords of `flextorch.read`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Gt

from flextorch.configuration.validation import checked
from flextorch.errors import InputError

# The options that take a list of names or patterns. A single one may be given without a list.
LISTS = ("channels", "exclude", "targets")


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the file. `flextorch.read` explains each option."""

    sfreq: Annotated[float, Gt(0)] | None = None
    target_sfreq: Annotated[float, Gt(0)] | None = None
    signal: str | None = None
    features: bool | None = None
    channels: list[str] | None = None
    exclude: list[str] | None = None
    targets: list[str] | None = None
    target_path: Path | None = None
    subject: Annotated[int, Gt(0)] | None = None
    bin: Annotated[float, Gt(0)] | None = None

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
                given[field.name] = checked(value, field.type, field.name, numbers_as_text=True)
        return cls(**given)


NAMES = tuple(field.name for field in fields(Options))


def _as_list(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] if isinstance(value, str | int) else value


def one_for_each(target_path: str | list[str] | None, count: int) -> list[str | None]:
    """The file of targets for each of `count` recordings."""
    if target_path is None:
        return [None] * count
    given = target_path if isinstance(target_path, list) else [target_path]
    if len(given) != count:
        raise InputError(
            f"data.path names {count} file(s) but data.target_path {len(given)}. Give a "
            "file of targets for each recording, in the same order."
        )
    return list(given)


def parse_assignments(arguments: Sequence[str]) -> dict[str, Any]:
    """Arguments such as `sfreq=1000`, `data.targets=[thumb,index]` and `signal=null`."""
    values: dict[str, Any] = {}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals:
            raise InputError(f"{argument!r} is not an option. Write KEY=VALUE, as in sfreq=1000.")
        value: Any = None if text == "null" else text.strip("'\"")
        if text.startswith("[") and text.endswith("]"):
            value = [item.strip().strip("'\"") for item in text[1:-1].split(",") if item.strip()]
        values[key.removeprefix("data.")] = value
    return values
