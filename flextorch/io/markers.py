"""Events that .npz and .mat files list in variables of their own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flextorch.errors import InputError

NATIVE, DURATIONS = ("event_onsets", "event_labels"), "event_durations"
# Microvolts in one step of the integers that the Berlin data sets store in `cnt`.
BERLIN_MICROVOLTS = 0.1


def is_berlin(values: Mapping[str, Any]) -> bool:
    """Whether this is the layout of the Berlin BCI's data sets, such as IVa."""
    return {"cnt", "mrk.pos", "mrk.y"} <= values.keys()


def describes_events(name: str, values: Mapping[str, Any]) -> bool:
    berlin = is_berlin(values) and name.startswith(("mrk.", "nfo."))
    return name in (*NATIVE, DURATIONS) or berlin


def events(path: Path, values: Mapping[str, Any], sfreq: float | None) -> list[tuple[float, str]]:
    """(seconds, label). A cue whose class is withheld is labelled "?"."""
    if is_berlin(values) and sfreq:
        keys, onsets = ("mrk.pos", "mrk.y"), (np.ravel(values["mrk.pos"]) - 1.0) / sfreq
        names = dict(enumerate(np.ravel(values.get("mrk.className", [])).tolist(), 1))
        codes = np.ravel(values["mrk.y"]).tolist()
        named = not any(code < 1 for code in codes)  # Other sets count their classes from −1 or 0.
        labels = [_text(c) + (f"/{names[c]}" if named and c in names else "") for c in codes]
    else:
        keys, onsets = NATIVE, np.ravel(values.get(NATIVE[0], []))
        labels = [_text(label) for label in np.ravel(values.get(NATIVE[1], [])).tolist()]
    if len(onsets) != len(labels) or onsets.dtype.kind not in "iuf":
        raise InputError(
            f"{path}: '{keys[0]}' must hold a number for each of the {len(labels)} labels in "
            f"'{keys[1]}', but is {onsets.dtype} of length {len(onsets)}."
        )
    return list(zip(onsets.tolist(), labels, strict=True))


def durations(path: Path, values: Mapping[str, Any], count: int) -> dict[int, float]:
    """Those of `count` events, by their places. The file may have one for all, or none."""
    given = np.ravel(values.get(DURATIONS, 0.0))
    if len(given) not in (1, count) or given.dtype.kind not in "iuf":
        raise InputError(
            f"{path}: '{DURATIONS}' must hold a number for each of the {count} events, but is "
            f"{given.dtype} of length {len(given)}."
        )
    return dict(enumerate(np.nan_to_num(np.broadcast_to(given, count)).tolist()))


def _text(label: Any) -> str:
    if isinstance(label, float):
        return "?" if np.isnan(label) else f"{label:.15g}"
    return (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
