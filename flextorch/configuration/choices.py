"""Automatic choices: how an option that is `auto` or `null` gets its value and its reason."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Choice:
    """A value that the option could have been given, as JSON, and the reason for it."""

    value: Any
    reason: str


@dataclass(frozen=True)
class Choices:
    """The choices made so far, by the dotted key of their option.

    Given as options, their values train the same decoder without any search.
    """

    made: dict[str, Choice] = field(default_factory=dict)
    prefix: str = ""

    def resolve(
        self, key: str, given: Any, choose: Choice | Callable[[], Choice], auto: object = None
    ) -> Any:
        """The `given` value or, if that is `auto`, the chosen one. Only then does a search run."""
        if given != auto:
            return given
        return self.record(key, choose if isinstance(choose, Choice) else choose())

    def record(self, key: str, choice: Choice) -> Any:
        self.made[self.prefix + key] = choice
        return choice.value

    def within(self, key: str) -> "Choices":
        """The same record, for the options of one node."""
        return Choices(self.made, f"{self.prefix}{key}.")

    def include(self, other: "Choices") -> None:
        self.made.update({self.prefix + key: choice for key, choice in other.made.items()})

    def applied(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """A copy of a configuration, with each choice in the place of its option."""
        resolved = deepcopy(dict(config))
        for key, choice in self.made.items():
            *path, name = key.split(".")
            node = resolved
            for part in path:
                node = node[part]
            node[name] = deepcopy(choice.value)
        return resolved
