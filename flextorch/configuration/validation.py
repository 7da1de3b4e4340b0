"""Checking an option's value against a type annotation."""

from typing import Any

from flextorch.errors import InputError


def checked(value: Any, annotation: Any, key: str, numbers_as_text: bool = False) -> Any:
    """`value` converted to the annotated type, or an `InputError` that names the option `key`."""
    # Imported here, since decoding a file that needs no options should not wait for it.
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    if isinstance(value, str) and value == "???":  # OmegaConf's mark of a required value.
        raise InputError(f"{key} has no default. Add {key}=... to the command.")
    rules = ConfigDict(
        arbitrary_types_allowed=True, allow_inf_nan=False, coerce_numbers_to_str=numbers_as_text
    )
    try:
        return TypeAdapter(annotation, config=rules).validate_python(value)
    except ValidationError as error:
        demands = dict.fromkeys(item["msg"].removeprefix("Input ") for item in error.errors())
        raise InputError(f"{key}={value!r} is not allowed: it {', or '.join(demands)}.") from None
