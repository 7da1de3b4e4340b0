"""What a name, a pattern or a number in an option refers to."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import TypeVar

from flextorch.errors import InputError
from flextorch.io.checks import listing
from flextorch.io.contents import Channel, Series
from flextorch.recording import name_key

Item = TypeVar("Item")
# Channels, each with the stream that it is in.
Picks = list[tuple[Series, Channel]]


def first_found(*by_precedence: list[Item]) -> list[Item]:
    """The first of the lists that holds anything."""
    return next((found for found in by_precedence if found), [])


def stream_named(name: str, streams: Sequence[Series], option: str, source: str) -> Series | None:
    key = name_key(name)
    named = first_found(
        [s for s in streams if s.name == name],
        [s for s in streams if name_key(s.name) == key],
        [s for s in streams if key in map(name_key, s.aliases)],
    )
    if len(named) > 1:
        raise InputError(
            f"{source}: {option}={name} is ambiguous, since it fits "
            f"{listing([s.name for s in named])}. Give one of these in full."
        )
    return named[0] if named else None


def select(
    patterns: list[str],
    pool: Picks,
    defaults: Picks,
    fallback: Picks,
    option: str,
    source: str,
    lenient: bool = False,
) -> Picks:
    """The channels that the patterns name, in the patterns' order.

    Each pattern is tried as a name, then with wildcards, then as a number counted from 1.

    Args:
        pool: Every channel that may be named.
        defaults: What a number counts in. A column that the file does not name answers to its
            default name, such as ch3, only if it is here or in `fallback`.
        fallback: What a number counts in if `defaults` is too short for it.
        lenient: Pass over a pattern that matches nothing.
    """
    likely = set(defaults)
    labels = [((s, c), _labels(s, c, s.has_names or (s, c) in likely)) for s, c in pool]
    streams = list(dict.fromkeys(stream for stream, _ in pool if stream.aliases))
    chosen: Picks = []
    for pattern in patterns:
        key = name_key(pattern)
        by_name = [pick for pick, names in labels if key in names]
        if option == "targets" and len({stream for stream, _ in by_name}) > 1:
            stream_named(pattern, streams, option, source)  # Raises if that is ambiguous.
        not_counters = [pick for pick in by_name if pick[1].kind != "index"]
        by_pattern = [pick for pick, names in labels if any(fnmatchcase(n, key) for n in names)]
        number = slice(int(key) - 1, int(key)) if key.isdecimal() else slice(0)
        by_default_name = [pick for pick in fallback if name_key(pick[1].name) == key]
        found = first_found(
            not_counters, by_name, by_pattern, defaults[number], fallback[number], by_default_name
        )
        if not found and not lenient:
            names = [f"{s.name}/{c.name}".lstrip("/") for s, c in dict.fromkeys([*defaults, *pool])]
            raise InputError(
                f"{source} is missing {pattern!r}, which is named in {option}. It has "
                f"{listing(names)}; `flextorch info` lists them all."
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def _labels(stream: Series, channel: Channel, bare: bool) -> list[str]:
    """The names that a channel answers to: its own if `bare`, STREAM/CHANNEL, and its stream's."""
    labels = [channel.name] if bare else []
    for name in filter(None, (stream.name, *stream.aliases, *stream.containers)):
        labels.append(f"{name}/{channel.name}")
        labels += [] if channel.kind in ("time", "index") and len(stream.channels) > 1 else [name]
    return [name_key(label) for label in labels]
