"""An LSL stream's channels, from a description that may have gaps, matched to a decoder's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flextorch.decoding.signature import Signature
from flextorch.errors import InputError
from flextorch.io.kinds import BRAIN
from flextorch.recording import find_names


@dataclass(frozen=True)
class Layout:
    """What a stream says of itself.

    Attributes:
        labels, kinds: Of the channels, with "" where the stream gives none.
        gains: The factor that takes each channel to microvolts.
    """

    sfreq: float
    labels: list[str]
    kinds: list[str]
    gains: list[float]

    @property
    def names(self) -> list[str]:
        """As a file has them: a distinct one for every channel."""
        return distinct([label or f"ch{i}" for i, label in enumerate(self.labels, 1)])

    @property
    def electrodes(self) -> list[bool]:
        """Which channels are signal: those of the brain or, where there are none, of the body."""
        brain = [kind in ("", *BRAIN) for kind in self.kinds]
        return brain if any(brain) else [kind == "body" for kind in self.kinds]


def distinct(names: Sequence[str]) -> list[str]:
    """With #2, #3, ... after each repeat, as the readers of files have it."""
    return [
        f"{name}#{count + 1}" if (count := names[:i].count(name)) else name
        for i, name in enumerate(names)
    ]


def channel_field(info: Any, field: str) -> list[str]:
    """A field such as "label" or "unit" for each channel, or "" where the stream gives none."""
    entry, values = info.desc.child("channels").child("channel"), []
    for _ in range(info.n_channels):
        values.append("" if entry.empty() else entry.child_value(field).strip())
        entry = entry if entry.empty() else entry.next_sibling("channel")
    return values


def input_columns(
    names: list[str], signature: Signature, stream: str, kinds: Sequence[str] = ()
) -> list[int]:
    """The stream's column for each value of a row: by name, or by order where names are lacking."""
    source, size = f"The stream '{stream}'", math.prod(signature.row_shape)
    if len(signature.row_shape) == 1 and any(names):
        found = find_names(signature.channel_names, names)
        if all(names) or all(found[i] is not None for i in signature.kept):
            return signature.order(names, source)
        if any(place not in (None, i) for i, place in enumerate(found)):
            raise InputError(
                f"{source} names only {sum(map(bool, names))} of its {len(names)} channels, and "
                "those are not in the order of training. Name them all."
            )
    brain = [i for i, kind in enumerate(kinds) if kind in ("", *BRAIN)]
    if len(brain) == size:  # As in a file, a trigger or an EOG is no input.
        return brain
    if len(names) != size:
        raise InputError(
            f"{source} has {len(names)} channels, but the decoder takes {size}. Send those of "
            "training in the same order, or name the stream's channels."
        )
    return list(range(size))
