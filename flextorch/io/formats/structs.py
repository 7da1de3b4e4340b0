"""Which of a file's variables describe an array, where several structs each have their own."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flextorch.errors import InputError

# An array that is longer than this is a recording, and not part of a header.
LONGEST_HEADER = 512


class Scopes:
    """`values` by their dotted names. `measured` tells data from a vector of times or markers."""

    def __init__(self, values: Mapping[str, Any], measured: Callable[[str], bool]) -> None:
        self.structs: dict[str, dict[str, Any]] = {}
        self.recorded = set()
        for name, value in values.items():
            self.structs.setdefault(struct_of(name), {}).setdefault(leaf_of(name), value)
            long = max(getattr(value, "shape", ()), default=0) > LONGEST_HEADER
            if (long or leaf_of(name) == "data") and measured(name):
                self.recorded.add(struct_of(name))

    def fields(self, struct: str) -> dict[str, Any]:
        return self.structs.get(struct, {})

    def seen_from(self, name: str) -> dict[str, Any]:
        """Fields by their last name, the nearest of each."""
        structs = [struct for level in self._levels(name) for struct in level]
        return {k: v for struct in reversed(structs) for k, v in self.structs[struct].items()}

    def rate(self, name: str, keys: tuple[str, ...], path: Path) -> float | None:
        """The nearest rate. Where several are as near and differ, it is unknown."""
        for level in self._levels(name):
            if rates := {rate_in(self.structs[struct], keys, path) for struct in level} - {None}:
                return rates.pop() if len(rates) == 1 else None
        return None

    def _levels(self, name: str) -> list[list[str]]:
        """Its own struct, the headers within that, and so on outwards."""
        levels, home = [], name
        while True:
            home = struct_of(home)
            others = [s for s in self.recorded if not _within(name, s) and not _within(home, s)]
            inside = [s for s in self.structs if s != home and _within(s, home)]
            headers = [s for s in inside if not any(_within(s, other) for other in others)]
            levels += [[home] if home in self.structs else [], headers]
            if not home:
                return levels


def struct_of(name: str) -> str:
    return name.rpartition(".")[0]


def leaf_of(name: str) -> str:
    return name.rpartition(".")[2].lower()


def rate_in(fields: Mapping[str, Any], keys: tuple[str, ...], path: Path) -> float | None:
    for key in keys:
        if key in fields:
            try:
                return float(np.asarray(fields[key]).item())
            except (TypeError, ValueError):
                raise InputError(
                    f"{path}: '{key}' must be one number, the sampling rate in hertz."
                ) from None
    return None


def _within(name: str, struct: str) -> bool:
    return not struct or f"{name}.".startswith(f"{struct}.")
