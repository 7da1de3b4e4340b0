"""Which finger is cued when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flextorch.errors import InputError
from flextorch.io.contents import BAD, BOUNDARY
from flextorch.recording import FINGERS, name_key
from flextorch.recording.events import targets_of

# Seconds of a cue, and the range of the rest after it, which varies so that no cue is foreseen.
CUE_SECONDS, REST_SECONDS = 2.0, (1.75, 2.25)


class Trial(NamedTuple):
    """A cue, and the seconds of rest after it."""

    finger: str
    rest: float


def block_trials(fingers: Sequence[str], count: int, rng: np.random.Generator) -> list[Trial]:
    """Rounds in which each finger comes once, in random order, so that any part is balanced too."""
    rounds = [rng.permutation(len(fingers)) for _ in range(-(-count // len(fingers)))]
    order = np.concatenate(rounds)[:count].tolist()
    return [Trial(fingers[i], rng.uniform(*REST_SECONDS)) for i in order]


def cue_names(names: Sequence[str]) -> list[str]:
    """The names as a block's markers will give them back, if they will."""
    usual = {name_key(finger): finger for finger in FINGERS}
    names = [usual.get(name_key(name), name) for name in map(str.strip, names)]
    for name in names:
        reserved = BAD.match(name) or BOUNDARY.fullmatch(name)
        if targets_of(name) != [name] or reserved or not name.isprintable():
            raise InputError(
                f"{name!r} cannot be the name of a cue. A name is not empty, has no +, and is not "
                "one that files reserve: rest, boundary or bad. Give others with --fingers."
            )
    if len(names) < 2 or len(set(map(name_key, names))) < len(names):
        raise InputError(
            f"A session needs two or more different fingers, but has {', '.join(names)}. Give them "
            "as in --fingers thumb,index."
        )
    return names
