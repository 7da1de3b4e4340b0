"""Finding training data among those that are scored, as when one file is a copy of another."""

import math
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Sequence

import numpy as np

from flextorch.errors import InputError
from flextorch.evaluation.splits import Partition, pieces_in, sessions
from flextorch.numerics.pieces import Rows
from flextorch.numerics.pieces import pieces as in_pieces
from flextorch.recording import Recording

# A hash covers 2 to the power of this many rows, which is the shortest repeat that is noticed. A
# row of fewer than `FEW_COLUMNS` values says less, so it then takes more rows to be sure.
LOG2_ROWS, LOG2_ROWS_FEW_COLUMNS, FEW_COLUMNS = 5, 8, 32
# 2⁶⁴ over the golden ratio, the usual odd multiplier for mixing a hash's bits.
MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# Equal hashes that are followed up, for each pair of pieces. A true copy shows in the first ones.
MAX_CANDIDATES = 20
# The cosine from which two stretches are the same but for their unit and rounding.
MIN_SIMILARITY = 0.9999
# A decoder keeps a hash for each second of its training span, and at most about this many.
MOST_LANDMARKS = 1000


def refuse_repeats(partition: Partition, recordings: Sequence[Recording]) -> None:
    """Raise if a stretch of the test span is in another file's training span, in any unit."""
    if partition.test is None or not sessions(recordings)[-1]:
        return
    trained = [
        (s, piece, _hashes(piece.data)) for s, piece, _ in pieces_in(partition.train, recordings)
    ]
    for session, piece, _ in pieces_in(partition.tests, recordings):
        # What recurs within the test span itself is flat or periodic, and proves nothing.
        hashes, rows, counts = np.unique(_hashes(piece.data), return_index=True, return_counts=True)
        hashes, rows = hashes[counts == 1], rows[counts == 1]
        for other_session, other, other_hashes in trained:
            _, here, there = np.intersect1d(hashes, other_hashes, return_indices=True)
            pairs = zip(rows[here[:MAX_CANDIDATES]], there[:MAX_CANDIDATES], strict=True)
            if session != other_session and any(_is_copy(piece, a, other, b) for a, b in pairs):
                raise InputError(
                    f"The test span in {piece.source} repeats training data in {other.source}, so "
                    "its score would be too high. Give each stretch of signal only once."
                )


def landmarks(pieces: Sequence[Recording], earlier: str = "") -> str:
    """Hashes of evenly spaced moments, after any `earlier` ones. They do not reveal the signal."""
    seconds, found = max(1.0, sum(piece.duration for piece in pieces) / MOST_LANDMARKS), []
    for piece in pieces:
        length = (1 << _log2_rows(piece.data)) + 1
        for start in range(0, len(piece.data) - length + 1, math.ceil(seconds * piece.sfreq)):
            found.append(_hashes(piece.data[start : start + length])[0])
    hashes, counts = np.unique(np.array(found, "<u8"), return_counts=True)
    return b64encode(b64decode(earlier) + hashes[counts == 1].tobytes()).decode()


def has_landmark(data: Rows, stored: str) -> bool:
    """Whether rows hold one of the `landmarks`, in any unit and any order of channels.

    One that recurs is flat or periodic, and proves nothing.
    """
    known, found = np.frombuffer(b64decode(stored), "<u8"), []
    parts = in_pieces(data, overlap=1 << _log2_rows(data), label="looking for training data")
    for _, part in parts if len(known) else ():
        hashes = _hashes(part)
        found += hashes[np.isin(hashes, known)].tolist()
    return 1 in Counter(found).values()


def _log2_rows(data: Rows) -> int:
    return LOG2_ROWS if math.prod(data.shape[1:]) >= FEW_COLUMNS else LOG2_ROWS_FEW_COLUMNS


def _hashes(data: np.ndarray) -> np.ndarray:
    """For each row, a hash of how many columns rise in it and in each of the next rows.

    Whether a value rises does not depend on gain or offset, so a copy in another unit has the same
    hashes.
    """
    rows = data.reshape(len(data), -1)
    hashes = (rows[1:] > rows[:-1]).sum(1).astype(np.uint64)
    for doubling in range(_log2_rows(data)):
        mixed = hashes[: -(1 << doubling)] * MULTIPLIER
        hashes = (mixed ^ (mixed >> np.uint64(29))) + hashes[1 << doubling :]
    return hashes


def _is_copy(first: Recording, row: int, second: Recording, other_row: int) -> bool:
    """Confirm a match of hashes: the median column's steps from these rows on are proportional."""
    length = 1 << _log2_rows(first.data)
    a, b = (
        np.nan_to_num(np.diff(recording.data[start : start + length].astype(float), axis=0))
        for recording, start in ((first, row), (second, other_row))
    )
    sizes = np.sqrt((a * a).sum(0) * (b * b).sum(0))
    return bool(
        sizes.any() and np.median((a * b).sum(0)[sizes > 0] / sizes[sizes > 0]) > MIN_SIMILARITY
    )
