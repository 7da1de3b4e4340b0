"""What the FALCON benchmark's own loader knows of its NWB files, and the files do not say."""

from collections.abc import Sequence

import numpy as np

from flextorch.io.contents import Rank, Series

MASK, M2_BEHAVIOUR = "eval_mask", "finger_vel"


def apply_eval_mask(streams: Sequence[Series]) -> None:
    """Make the behaviour unknown in the rows that the benchmark does not score."""
    mask = next((stream for stream in streams if stream.name == MASK), None)
    if mask is None or len(mask.channels) > 1:
        return
    scored = mask.rows(slice(None), [0]).astype(bool)
    for stream in streams:
        is_behaviour = stream.rank == Rank.NEVER and all(c.kind for c in stream.channels)
        if stream is not mask and is_behaviour and stream.length == mask.length:
            _hide(stream, scored)
    mask.channels[0].kind = "other"


def _hide(stream: Series, scored: np.ndarray) -> None:
    stored = stream.rows
    stream.rows = lambda span, columns: np.where(scored[span], stored(span, columns), np.nan)


def stamp_ends_of_bins(streams: Sequence[Series]) -> None:
    """M2 stamps its velocities with the start of their bins. A frame's time is the end of one."""
    if any(stream.name == MASK for stream in streams):
        for stream in streams:
            if M2_BEHAVIOUR in stream.containers and stream.times is not None:
                stream.times = stream.times[:] + np.median(np.diff(stream.times))
