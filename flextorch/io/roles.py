"""Choosing which channels are the input, which are targets, and which are left alone."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from flextorch.errors import InputError, warn
from flextorch.io.checks import listing
from flextorch.io.contents import SLOWEST_SIGNAL, Channel, Contents, Rank, Series, unique_names
from flextorch.io.kinds import BRAIN, INTRACRANIAL, MIN_CONTACTS, assign_kinds, unnamed_time_column
from flextorch.io.options import Options
from flextorch.io.selection import Picks, first_found, select, stream_named
from flextorch.recording import default_target_names, name_key

# A channel of these kinds becomes an input only if it is named in full, so that a pattern such as *
# cannot feed the targets to the decoder.
_NEVER_BY_PATTERN = ("target", "trigger", "time", "index", "text", "state")


@dataclass(frozen=True, eq=False)
class Roles:
    """What each channel of a file is for.

    Attributes:
        target_file: The contents of `target_path`, if that is given.
        signal, inputs: The stream that holds the input, and the chosen channels of it.
        targets: Each with its stream.
    """

    contents: Contents
    target_file: Contents | None
    signal: Series
    inputs: list[Channel]
    targets: Picks


def assign(
    contents: Contents,
    target_file: Contents | None,
    options: Options,
    inherited: Collection[str] = (),
    predicting: bool = False,
) -> Roles:
    """Choose the input and the targets, by the options or else by the channels' kinds.

    Args:
        target_file: The contents of `target_path`.
        inherited: Options that were written for another file, and may name what this one lacks.
        predicting: Prefer a file's test data to its training data, and need no targets.
    """
    extra = target_file.streams if target_file else []
    for stream in (*contents.streams, *extra):
        assign_kinds(stream)
    testing = predicting or (bool(extra) and all(_train_or_test(s) == "test" for s in extra))
    signal = _signal(contents, options, "signal" in inherited, testing)
    if not (options.sfreq or signal.sfreq or signal.default_sfreq) and signal.times is None:
        signal.times = unnamed_time_column(signal)
    _make_unique(signal, contents.source)
    for stream in (*contents.streams, *extra):
        if stream is not signal and not stream.has_names:
            _name_as_targets(stream)

    in_signal = [(signal, channel) for channel in signal.channels]
    with_targets = target_file or contents
    pool = [(stream, channel) for stream in with_targets.streams for channel in stream.channels]
    defaults = _default_targets(pool, signal, target_file is not None)
    if options.targets is None:
        targets = [] if predicting else _unambiguous(defaults, with_targets.source)
        _name_left_out(targets, signal, with_targets)
    else:
        lenient = "targets" in inherited
        numbered = pool if target_file else in_signal
        targets = select(
            options.targets, pool, defaults, numbered, "targets", with_targets.source, lenient
        )
    lenient = "exclude" in inherited
    excluded = select(
        options.exclude or [],
        in_signal + pool,
        in_signal + defaults,
        [],
        "exclude",
        contents.source,
        lenient,
    )
    targets = [pick for pick in targets if pick not in excluded]
    inputs = _inputs(signal, targets, excluded, options.channels, contents.source)
    return Roles(contents, target_file, signal, inputs, [] if predicting else targets)


def _inputs(
    signal: Series, targets: Picks, excluded: Picks, asked: list[str] | None, source: str
) -> list[Channel]:
    """The channels that were asked for, or else the brain channels that have no other role."""
    taken = {channel for _, channel in (*excluded, *targets)}
    if asked is None:
        brain = _brain_channels([c for c in signal.channels if c not in taken], source)
        inputs = _at_main_rate(brain, signal, targets, source)
    else:
        own = [(signal, channel) for channel in signal.channels]
        literal = {name_key(pattern) for pattern in asked}
        literal |= {name_key(c.name) for i, c in enumerate(signal.channels, 1) if str(i) in literal}
        inputs = [
            channel
            for _, channel in select(asked, own, own, [], "channels", source)
            if channel not in taken
            and (channel.kind not in _NEVER_BY_PATTERN or name_key(channel.name) in literal)
        ]
    if not inputs:
        raise InputError(
            f"{source} has no channel left to decode from. It has "
            f"{listing([c.name for c in signal.channels])}; name the ones to use as channels=[...]."
        )
    return inputs


def _signal(contents: Contents, options: Options, lenient: bool, testing: bool) -> Series:
    """The stream that the option names, or else the only one of the highest `Rank`."""
    streams, name = contents.streams, options.signal
    if name is not None:
        if named := stream_named(name, streams, "signal", contents.source):
            return named
        if not lenient:
            raise InputError(
                f"{contents.source} has no signal={name}. It holds {_inventory(streams)}."
            )
    best = max((stream.rank for stream in streams), default=Rank.NEVER)
    if best == Rank.NEVER:
        raise InputError(
            f"{contents.source} holds nothing that looks like a brain signal: it has "
            f"{_inventory(streams)}. If one of these is the signal, name it as signal=NAME."
        )
    likely = [stream for stream in streams if stream.rank == best]
    not_targets = [s for s in likely if {s.name, *s.aliases}.isdisjoint(options.targets or ())]
    likely = first_found(not_targets, likely)
    if all(map(_train_or_test, likely)):
        right_part = [s for s in likely if _train_or_test(s) == ("test" if testing else "train")]
        likely = first_found(right_part, likely)
    if len(likely) > 1:
        raise InputError(
            f"{contents.source} has several variables that could be the signal: "
            f"{_inventory(likely)}. Choose one, as in signal={likely[0].name} (data.signal when "
            "training)."
        )
    return likely[0]


def _inventory(streams: Sequence[Series]) -> str:
    sizes = [f"{s.name or 'channels'} ({s.length} x {len(s.channels)})" for s in streams]
    return listing(sizes) or "no arrays of numbers"


def _train_or_test(stream: Series) -> str:
    """'train' or 'test', for a variable such as train_data or X_test."""
    parts = stream.name.lower().replace("leaderboard", "test").split("_")
    return next((part for part in ("train", "test") if part in parts), "")


def _make_unique(stream: Series, source: str) -> None:
    channels = [channel for channel in stream.channels if channel.kind != "index"]
    for channel, name in zip(
        channels, unique_names([c.name for c in channels], source), strict=True
    ):
        channel.name = name


def _name_as_targets(stream: Series) -> None:
    """Give nameless columns the default names of targets, or a lone column its variable's name."""
    channels = [channel for channel in stream.channels if channel.kind != "index"]
    names = default_target_names(len(channels))
    if len(channels) == 1 and stream.name not in ("", "targets", "y"):
        names = [stream.name]
    for channel, name in zip(channels, names, strict=True):
        channel.name = name


def _default_targets(pool: Picks, signal: Series, own_file: bool) -> Picks:
    """The targets where no option names them.

    In order of preference: a variable called `targets`, another stream of the same device, columns
    of the signal's own stream, and any that are of the kind "target".
    """
    if not own_file and _train_or_test(signal):
        pool = [(s, c) for s, c in pool if _train_or_test(s) in ("", _train_or_test(signal))]
    found = [(s, c) for s, c in pool if c.kind == "target"]
    if own_file:
        any_values = [(s, c) for s, c in pool if c.kind in ("", "other", "body", *BRAIN)]
        found = first_found(found, any_values)
        same_part = [(s, c) for s, c in found if _train_or_test(s) == _train_or_test(signal)]
        found = first_found(same_part, found)
    beside = [(s, c) for s, c in found if s is not signal and not s.own_device]
    native = [(s, c) for s, c in beside if s.name == "targets"]
    return first_found(native, beside, [(s, c) for s, c in found if s is signal], found)


def _unambiguous(targets: Picks, source: str) -> Picks:
    streams = list(dict.fromkeys(stream for stream, _ in targets))
    if 1 < len(streams) < len(targets):
        raise InputError(
            f"{source} has several variables that could be the targets: {_inventory(streams)}. "
            f"Choose one, as in targets={streams[0].name} (data.targets when training)."
        )
    return targets


def _name_left_out(targets: Picks, signal: Series, contents: Contents) -> None:
    """Warn of series that were recorded with the targets, and that only their names rule out."""
    used = list(dict.fromkeys(stream for stream, _ in targets if stream is not signal))
    left_out = [
        stream.name
        for stream in contents.streams
        if stream not in (signal, *used)
        and any(stream.length == own.length for own in used)
        and all(channel.kind == "state" for channel in stream.channels)
    ]
    if left_out:
        names = [stream.name for stream in used]
        warn(
            f"{contents.source}: the targets are {listing(names)}, which leaves out "
            f"{listing(left_out)}. To choose, name them, as in "
            f"'targets=[{','.join([*names, left_out[0]])}]'."
        )


def _brain_channels(channels: list[Channel], source: str) -> list[Channel]:
    """The channels that may be brain signal. Beside ECoG or sEEG, EEG and DBS are left out."""
    kinds = INTRACRANIAL if any(c.kind in INTRACRANIAL for c in channels) else BRAIN
    brain = [channel for channel in channels if channel.kind in ("", *kinds)]
    if not brain and (brain := [c for c in channels if c.kind in ("body", "other")]):
        names = listing([channel.name for channel in brain])
        warn(f"{source} has no channel that is marked as brain signal, so the input is {names}.")
    return brain


def _at_main_rate(
    channels: list[Channel], signal: Series, targets: Picks, source: str
) -> list[Channel]:
    """In a file with several rates, drop the channels that come from another device.

    The main rate is the fastest that a good part of the channels have. Faster channels are dropped,
    and so are those at a target's rate.
    """
    if not any(channel.sfreq for channel in channels):
        return channels
    rates = [channel.sfreq or signal.sfreq or 0 for channel in channels]
    counts = Counter([rate for rate in rates if rate >= SLOWEST_SIGNAL] or [max(rates)])
    most = max(counts.values())
    rate = max(r for r, count in counts.items() if count >= min(most, max(MIN_CONTACTS, most / 4)))
    if faster := [c.name for c, own in zip(channels, rates, strict=True) if own > rate]:
        warn(
            f"{source}: {listing(faster)} are stored faster than the {rate:g} Hz of the brain "
            "channels, and are not used. To use them, name the input with channels=[...]."
        )
    # What was sampled as slowly as a target comes from the same device.
    slow = {channel.sfreq for _, channel in targets} - {rate}
    return [c for c, own in zip(channels, rates, strict=True) if own <= rate and own not in slow]
