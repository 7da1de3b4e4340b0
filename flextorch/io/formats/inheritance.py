"""Which sidecars apply to a file of a BIDS data set.

MNE-BIDS finds one sidecar of a kind, and does not merge the JSON of several levels.
"""

import json
from pathlib import Path
from typing import Any

from flextorch.io.checks import parsing
from flextorch.io.formats import text

DESCRIPTION = "dataset_description.json"


def sidecars(path: Path, ending: str, free: str = "space-") -> list[Path]:
    """The sidecars that apply to a file, the most specific first.

    They lie beside it or, within a data set, above it, and have no entity such as run-2 that the
    file lacks.

    Args:
        free: The one entity that a sidecar may have although the file lacks it.
    """
    own = set(path.name.split("_")[:-1])
    folders = list(path.absolute().parents)[:4]
    roots = [i for i, folder in enumerate(folders) if (folder / DESCRIPTION).is_file()]
    found = []
    for folder in folders[: roots[0] + 1 if roots else 1]:
        fitting = []
        for candidate in sorted(folder.glob(f"*{ending}")):
            *entities, last = candidate.name.split("_")
            if last == ending and {e for e in entities if not e.startswith(free)} <= own:
                fitting.append((len(own.intersection(entities)), candidate))
        found += [candidate for _, candidate in sorted(fitting, key=lambda item: -item[0])]
    return found


def nearest(path: Path, ending: str) -> Path | None:
    return next(iter(sidecars(path, ending)), None)


def metadata(path: Path, ending: str) -> dict[str, Any]:
    """The JSON of every level, in which a key nearer the file wins."""
    merged: dict[str, Any] = {}
    for sidecar in reversed(sidecars(path, ending)):
        with parsing(sidecar), text.open_text(sidecar) as file:
            merged |= json.load(file)
    return merged
