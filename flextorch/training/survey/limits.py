"""The sizes up to which flextorch trains. They lie above what labs record."""

from collections.abc import Sequence

from flextorch.errors import InputError
from flextorch.recording import Recording

# The memory for the spatial filters and the repair grows with the square of a signal's channels.
MOST_CHANNELS, MOST_FEATURES = 4096, 65_536
# In hertz.
FASTEST = 200_000
MOST_TARGETS = 512


def check_limits(recordings: Sequence[Recording]) -> None:
    for own in recordings:
        most = MOST_FEATURES if own.signal is None else MOST_CHANNELS
        for size, limit, what, advice in (
            (own.n_channels, most, "channels", "Choose some with data.channels."),
            (own.sfreq, FASTEST, "samples a second", "Resample it; 1000 Hz are enough."),
            (len(own.target_names), MOST_TARGETS, "targets", "Choose some with data.targets."),
        ):
            if size > limit:
                raise InputError(
                    f"{own.source} has {size:.10g} {what}, and flextorch trains on at most "
                    f"{limit}. {advice}"
                )
