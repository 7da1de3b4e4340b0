"""A channel that is stored at a lower rate than the others, brought to theirs."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from flextorch.numerics.pieces import Rows, Unread

# The Fourier method spreads each sample over all time. It is applied to blocks of about this many
# rows, with this share of one on either side, so a row does not depend on how much is read with it.
BLOCK, MARGIN = 2**18, 1 / 16


def upsampled(slow: Rows, length: int) -> Unread:
    """(rows, channels) as `length` rows over the same time."""
    from mne.filter import resample

    ratio = Fraction(length, len(slow))
    # Both are whole numbers of rows at either rate.
    block, margin = (
        ratio.numerator * -(-round(rows) // ratio.numerator) for rows in (BLOCK, MARGIN * BLOCK)
    )

    @lru_cache(1)
    def made(number: int) -> np.ndarray:
        first, last = max(0, number * block - margin), min(length, (number + 1) * block + margin)
        stored = np.asarray(slow[int(first / ratio) : int(last / ratio)])
        values = np.empty((last - first, stored.shape[1]), np.float32)
        for i, column in enumerate(stored.T):
            values[:, i] = resample(column.astype(float), len(values), len(column), npad=0)
        return values[number * block - first :][:block]

    def read(start: int, stop: int) -> np.ndarray:
        numbers = range(start // block, (stop - 1) // block + 1)
        return np.concatenate(
            [made(n)[max(0, start - n * block) : stop - n * block] for n in numbers]
        )

    return Unread((length, slow.shape[1]), read)
