"""From configuration to objects, with every value checked against the type that takes it."""

import inspect
from collections.abc import Mapping
from typing import Any, get_args, get_type_hints

from hydra.utils import get_object
from pydantic import ConfigDict, TypeAdapter, ValidationError

from flextorch.configuration.nodes import Node
from flextorch.errors import InputError
from flextorch.released.table import current_name

Config = dict[str, Any]


def build(node: Mapping[str, Any], key: str) -> Any:
    """Call a node's `_target_` with its other entries. `name` only labels the node."""
    target = get_object(current_name(node["_target_"]))
    hints = get_type_hints(target, include_extras=True)
    parameters = inspect.signature(target).parameters
    arguments = {}
    for name, value in node.items():
        if name in ("_target_", "name"):
            continue
        if name not in parameters:
            raise InputError(f"{key}.{name} is not an option. Choose from {', '.join(parameters)}.")
        hint = hints.get(name, Any)
        if hint is Node or (Node in get_args(hint) and value is not None):
            arguments[name] = Node.of(value, f"{key}.{name}")
        elif isinstance(value, Mapping) and "_target_" in value:
            arguments[name] = build(value, f"{key}.{name}")
        else:
            arguments[name] = checked(value, hint, f"{key}.{name}")
    return target(**arguments)


def checked(value: Any, annotation: Any, key: str) -> Any:
    if value == "???":
        raise InputError(f"{key} has no default. Add {key}=... to the command.")
    rules = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
    try:
        return TypeAdapter(annotation, config=rules).validate_python(value)
    except ValidationError as error:
        wishes = dict.fromkeys(item["msg"].removeprefix("Input ") for item in error.errors())
        raise InputError(f"{key}={value!r} is not allowed: it {', or '.join(wishes)}.") from None
