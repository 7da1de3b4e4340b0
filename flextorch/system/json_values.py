"""Nested values as strict JSON."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any


def strict(value: Any) -> Any:
    """`value` with None in place of NaN and infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict, indented JSON. It is ASCII, so that it reads the same in any code page."""
    return json.dumps(strict(value), indent=2, allow_nan=False) + "\n"


def flatten(tree: Mapping[str, Any], separator: str) -> Iterator[tuple[str, Any]]:
    """The leaves of nested mappings: {"a": {"b": 1}} gives ("a.b", 1) for a separator of "."."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}{separator}{k}", v) for k, v in flatten(value, separator))
        else:
            yield key, value
