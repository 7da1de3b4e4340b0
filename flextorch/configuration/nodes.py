"""A configuration node that names the user's own class or function, to be called later."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flextorch.errors import InputError
from flextorch.released.table import current_name
from flextorch.system.importing import failure, import_object


@dataclass(frozen=True)
class Node:
    """A call that waits for its first arguments, as an optimiser waits for the parameters.

    Attributes:
        key: Its place in the configuration, for messages.
        path, target: Its `_target_`, and the class or function of that name.
        arguments: Its other entries.
    """

    key: str
    path: str
    target: Any
    arguments: dict[str, Any]

    @classmethod
    def of(cls, value: Any, key: str) -> "Node":
        if not isinstance(value, Mapping) or not isinstance(value.get("_target_"), str):
            raise InputError(
                f"{key}={value!r} is not allowed: it should name a class and its arguments, as in "
                "{_target_:module.Name,argument:1}."
            )
        try:
            target = import_object(current_name(value["_target_"]))
        except InputError as error:
            raise InputError(f"{key}._target_: {error}") from error
        if not callable(target):
            raise InputError(f"{key}._target_={value['_target_']} is not a class or a function.")
        arguments = {k: v for k, v in value.items() if k != "_target_"}
        return cls(key, value["_target_"], target, arguments)

    @property
    def name(self) -> str:
        return str(getattr(self.target, "__name__", self.target))

    def accepted(self, **offered: Any) -> dict[str, Any]:
        """Those of the offered keyword arguments that the target's signature has."""
        parameters = inspect.signature(self.target).parameters
        return {name: value for name, value in offered.items() if name in parameters}

    def __call__(self, *first: Any, **defaults: Any) -> Any:
        """Call the target, after making any nodes among its arguments."""
        own = {
            name: instantiate(value, f"{self.key}.{name}") for name, value in self.arguments.items()
        }
        try:
            return self.target(*first, **defaults | own)
        except Exception as error:
            raise InputError(
                f"{self.key}: {self.name} cannot be made: {failure(error)}."
            ) from error


def instantiate(value: Any, key: str) -> Any:
    """`value`, with an object in place of each node in it."""
    if isinstance(value, Mapping) and "_target_" in value:
        return Node.of(value, key)()
    if isinstance(value, list):
        return [instantiate(item, f"{key}.{number}") for number, item in enumerate(value)]
    return value
