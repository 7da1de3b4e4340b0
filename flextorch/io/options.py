"""How to read a file: the `data.*` options, which are also the keywords of `flextorch.read`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PositiveFloat,
    PositiveInt,
    ValidationError,
)

from flextorch.errors import InputError


def _listed(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] if isinstance(value, str | int) else value


Patterns = Annotated[list[str], BeforeValidator(_listed)]


class Options(BaseModel):
    """None leaves the choice to the file. docs/data.md explains each option."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)

    sfreq: PositiveFloat | None = None
    target_sfreq: PositiveFloat | None = None
    signal: str | None = None
    features: bool | None = None
    channels: Patterns | None = None
    exclude: Patterns | None = None
    targets: Patterns | None = None
    target_path: Path | None = None
    subject: PositiveInt | None = None
    bin: PositiveFloat | None = None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Options":
        for key in values:
            if key not in cls.model_fields:
                known = ", ".join(cls.model_fields)
                raise InputError(f"{key} is not an option for reading. Choose from {known}.")
        try:
            return cls(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            key, wish = str(problem["loc"][0]), problem["msg"].removeprefix("Input ")
            raise InputError(f"{key}={values[key]!r} is not allowed: it {wish}.") from None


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
