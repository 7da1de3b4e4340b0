"""Which of a file's variables describe an array, where several structs each have their own.

In a file with ecog.data, ecog.fs, glove.data and glove.fs, each array takes the `fs` that is
nearest to it, as a name does in nested scopes.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flextorch.errors import InputError

# An array that is longer than this is taken for a recording. A header's arrays have an entry for
# each channel, so this is also the most channels that a header can describe.
LONGEST_HEADER = 512


class Scopes:
    """The fields of each struct, and which structs hold a recording of their own.

    Args:
        values: The variables by their dotted names.
        measured: Whether a name is that of data, and not of a vector of times or markers.
    """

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
        """The fields that may describe a variable, by their last name. The nearest of each wins."""
        structs = [struct for level in self._levels(name) for struct in level]
        return {k: v for struct in reversed(structs) for k, v in self.structs[struct].items()}

    def rate(self, name: str, keys: tuple[str, ...], path: Path) -> float | None:
        """The nearest rate. Where several are as near and differ, it is unknown."""
        for level in self._levels(name):
            if rates := {rate_in(self.structs[struct], keys, path) for struct in level} - {None}:
                return rates.pop() if len(rates) == 1 else None
        return None

    def _levels(self, name: str) -> list[list[str]]:
        """The structs that may describe a variable, in groups from the nearest outwards.

        First comes its own struct, then the headers within that, then its parent, and so on. A
        struct that holds another recording describes only that one.
        """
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
    """The sampling rate under the first of the `keys` that is present."""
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
