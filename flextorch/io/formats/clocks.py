"""Vectors of times among named arrays, and the array that each belongs to."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from flextorch.io.contents import Rank, Series
from flextorch.io.formats.structs import struct_of
from flextorch.io.formats.text import TIME_UNITS
from flextorch.io.kinds import words

_TIME = r".*(time|stamp|clock).*|(.* )?(t|ts|tvec)( .*)?"
_MOVEMENT = r"motion|mocap|kinemat|pose|marker|hand|wrist|joint|position|angle|finger|cursor"
# Letters. Two names share fewer by chance.
SHORTEST_STEM = 3


def is_clock(name: str, array: Any) -> bool:
    """Whether a variable such as ECoGTime or t_glove is a vector whose values mostly rise."""
    leaf = re.sub(r"^t(?=[A-Z])", "t_", name.rpartition(".")[2])
    if array.size != max(array.shape) or not re.fullmatch(_TIME, words(leaf)):
        return False
    values = np.ravel(array).astype(float)
    return bool(values[-1] > values[0] and (values[1:] >= values[:-1]).mean() > 0.99)


def pair_with_clocks(streams: Sequence[Series], clocks: Mapping[str, Any]) -> None:
    """Give each array the clock of its length; of several, the one that is named most like it.

    A clock that all arrays share says nothing that the signal's rate does not.
    """
    paired = {}
    for stream in streams:
        fitting = [name for name, times in clocks.items() if times.size == stream.length]
        if fitting and stream.name not in clocks:
            paired[stream] = max(fitting, key=lambda name: _likeness(name, stream.name))
    best = max((stream.rank for stream in streams), default=Rank.NEVER)
    inputs = [stream for stream in streams if stream.rank == best > Rank.NEVER]
    for stream in (stream for stream in inputs if stream.sfreq and stream in paired):
        name = paired[stream]
        if any(
            _likeness(name, other.name) > _likeness(name, stream.name)
            for other in paired
            if paired[other] == name
        ):
            del paired[stream]
    shared = {paired.get(stream) for stream in inputs}
    apart = [stream for stream, name in paired.items() if name not in shared]
    has_targets = any(stream.channels[0].kind == "target" for stream in streams)
    for stream, name in paired.items():
        if stream in apart or (stream in inputs and (apart or len(shared) > 1 or not stream.sfreq)):
            stream.times = np.ravel(clocks[name])
            stream.time_unit = TIME_UNITS.get(words(name).split()[-1])
        if stream in apart and not has_targets and re.search(_MOVEMENT, stream.name.lower()):
            for channel in stream.channels:
                channel.kind = "target"


def _likeness(clock: str, array: str) -> tuple[bool, int]:
    stem = re.sub("time|stamp|clock", "", clock.lower())
    common = SequenceMatcher(None, stem, array.lower()).find_longest_match().size
    return struct_of(clock) == struct_of(array), common if common >= SHORTEST_STEM else 0
