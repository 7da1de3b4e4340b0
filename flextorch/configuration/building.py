"""From configuration to objects, with every value checked against the type that takes it."""

import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

from hydra.utils import get_object

from flextorch.configuration.nodes import Node
from flextorch.configuration.validation import checked
from flextorch.errors import InputError
from flextorch.released.table import current_name
from flextorch.system.importing import may_import

Config = dict[str, Any]
EXTRA = "extra_options"


def build(node: Mapping[str, Any], key: str) -> Any:
    """Call a node's `_target_` with its other entries, building nested nodes first.

    `key` is the node's place in the configuration, for messages. The entry `name` is only a label.
    A target with `extra_keys(node)` gets those entries together, as `extra_options`.
    """
    target = _target_of(node, key)
    hints = get_type_hints(target, include_extras=True)
    parameters = [name for name in inspect.signature(target).parameters if name != EXTRA]
    arguments: dict[str, Any] = {}
    for name, value in node.items():
        if name in ("_target_", "name"):
            continue
        hint = hints.get(name, Any)
        if name not in parameters:
            if name not in getattr(target, "extra_keys", lambda _: ())(node):
                raise InputError(
                    f"{key}.{name} is not an option. Choose from {', '.join(parameters)}."
                )
            arguments.setdefault(EXTRA, {})[name] = value
        elif hint is Node or (Node in get_args(hint) and value is not None):
            arguments[name] = Node.of(value, f"{key}.{name}")
        elif isinstance(value, Mapping) and "_target_" in value:
            arguments[name] = build(value, f"{key}.{name}")
        else:
            arguments[name] = checked(value, hint, f"{key}.{name}")
    return target(**arguments)


def _target_of(node: Mapping[str, Any], key: str) -> Any:
    name = current_name(node["_target_"])
    if may_import():
        return get_object(name)
    target = get_object(name) if name.startswith("flextorch.") and "__" not in name else None
    if not (is_dataclass(target) and target.__module__.startswith("flextorch.")):
        raise InputError(f"{key}._target_={name} is none of flextorch's options, so it is not run.")
    return target


def as_config(built: Any) -> Any:
    """The inverse of `build` for dataclasses, with every option spelled out."""
    if isinstance(built, Node):
        return {"_target_": built.path, **built.arguments}
    if is_dataclass(built):
        entries = {own.name: as_config(getattr(built, own.name)) for own in fields(built)}
        extra = entries.pop(EXTRA, {})
        return {"_target_": f"{type(built).__module__}.{type(built).__name__}", **entries, **extra}
    return list(map(as_config, built)) if isinstance(built, list | tuple) else built
