"""From configuration to objects, with every value checked against the type that takes it."""

import inspect
from collections.abc import Mapping
from typing import Any, get_args, get_type_hints

from hydra.utils import get_object

from flextorch.configuration.nodes import Node
from flextorch.configuration.validation import checked
from flextorch.errors import InputError
from flextorch.released.table import current_name

Config = dict[str, Any]


def build(node: Mapping[str, Any], key: str) -> Any:
    """Call a node's `_target_` with its other entries, building nested nodes first.

    `key` is the node's place in the configuration, for messages. The entry `name` is only a label.
    """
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
