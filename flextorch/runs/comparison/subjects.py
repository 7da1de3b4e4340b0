"""Which runs met the same subject, though they may have read other channels of it."""

import hashlib
from collections.abc import Sequence

import numpy as np

from flextorch.recording import Recording

# A column's mark is a hash of about this many of its values.
ROWS = 1000


def column_marks(recordings: Sequence[Recording]) -> str:
    """A short hash of each channel, or of each kind of it, unless that is constant.

    Two runs that share one have read the same recording, whatever the files are called.
    """
    some = [own.data[:: max(1, len(own.data) // ROWS)] for own in recordings]
    columns = np.concatenate([rows.reshape(len(rows), -1) for rows in some]).T
    varying = (own for own in columns if len(np.unique(own)) > 2)
    return " ".join(hashlib.blake2b(own.tobytes(), digest_size=6).hexdigest() for own in varying)


def joined(marks: Sequence[set[str]]) -> list[int]:
    """For each set, the number of its group. Sets that share a mark are in one group."""
    groups = list(range(len(marks)))
    first: dict[str, int] = {}
    for place, own in enumerate(marks):
        met = {groups[first.setdefault(mark, place)] for mark in own} | {place}
        groups = [min(met) if group in met else group for group in groups]
    return groups
