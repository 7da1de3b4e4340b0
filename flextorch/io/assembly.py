"""From channels with roles to a Recording, with everything on the signal's timeline."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io import angles, codes, gaps
from flextorch.io.checks import listing
from flextorch.io.contents import SLOWEST_SIGNAL, Channel, Series, unique_names
from flextorch.io.cues import with_cues
from flextorch.io.events import events_of, marked_spans
from flextorch.io.options import Options
from flextorch.io.placing import anchored_clocks, cut_or_padded, delayed, on_signal_timeline
from flextorch.io.roles import Roles
from flextorch.io.timing import Clock, clock_of
from flextorch.numerics.pieces import Rows, mapped, masked, side_by_side, spooled
from flextorch.recording import DURATION_TOLERANCE, Recording, rows_within

# At a rate that the user gives, targets may last this many times longer or shorter than the signal
# and still be cut or padded to it. Beyond that, the rate is the likelier mistake.
MAX_DURATION_RATIO = 1.5


class Targets(NamedTuple):
    """(rows, targets) at an even rate. Row 0 lies `start` seconds after the signal's first."""

    values: Rows
    sfreq: float
    start: float


def assemble(
    roles: Roles, options: Options, features: bool | None = None, whole: bool = True
) -> Recording:
    """Load the input, the targets and the events, and put them on the input's timeline.

    Whether the input is ready features is decided by the first of these that says: the option, the
    file, the argument `features`, and the sampling rate. Unless they are wanted `whole`, a long
    input and long targets are `Unread`, and can be read for as long as the file is open.
    """
    source = roles.contents.source
    load = Series.load if whole or roles.contents.tabular else Series.in_pieces
    stream, inputs = roles.signal.at_own_rate(roles.inputs, source)
    clock = clock_of(stream, options.sfreq, "sfreq", source)
    if not clock.even:
        raise InputError(
            f"{source}: its time stamps are unevenly spaced, so it has no one sampling rate. "
            "Resample it, or leave the time column out with exclude=[NAME] and give sfreq."
        )
    if slow := [channel.name for channel in inputs if channel.sfreq]:
        warn(f"{source}: {listing(slow)} are stored at lower rates, and were upsampled.")
    data = clock.with_gap_rows(load(stream, inputs, source))
    names = [channel.name for channel in roles.inputs]
    duration = len(data) / clock.sfreq
    marked = marked_spans(roles.contents, clock, duration)
    onsets = clock.elapsed(np.array([time for time, _ in roles.contents.events], float))
    dropouts = gaps.check_signal(
        data, clock.sfreq, names, source, marked, onsets.tolist(), stream.intermittent
    )

    is_features = (options.features, stream.features, features, clock.sfreq < SLOWEST_SIGNAL)
    fields: dict[str, Any] = {"signal": data, "channel_names": names}
    if next(says for says in is_features if says is not None):
        fields = {"features": data, "channel_names": names, "feature_names": stream.feature_names}
        fields |= _grouped_by_channel(data, names) if roles.contents.tabular else {}
    elif any(channel.signal_gain != 1 for channel in inputs):
        gains = np.array([channel.signal_gain for channel in inputs], np.float32)
        fields["signal"] = mapped(data, lambda piece: piece * gains)
    positions = np.array([channel.position for channel in roles.inputs], float)
    if np.isfinite(positions).any() and fields["channel_names"] is names:
        fields |= {"positions": positions, "to_mni": roles.contents.to_mni}
    targets_jump_back = False
    if roles.targets:
        targets, targets_jump_back = _targets(roles, options, clock, duration, marked, load)
        fields |= targets
    stated_breaks = [round(time * clock.sfreq) / clock.sfreq for time in roles.contents.breaks]
    breaks = sorted({t for t in (*stated_breaks, *clock.breaks) if 0 < t < duration})
    if breaks:
        warn(
            f"{source} is {len(breaks) + 1} separate stretches, read end to end. Training keeps "
            "them apart; times leave out the pauses between them."
        )
    recording = Recording(
        sfreq=clock.sfreq,
        bad_channels=[channel.name for channel in roles.inputs if channel.bad],
        mains=roles.contents.mains,
        events=events_of(roles, clock, duration, targets_jump_back),
        breaks=breaks,
        bad_spans=[*marked, *dropouts],
        source=source,
        **fields,
    )
    return with_cues(recording, roles.contents, options)


def _grouped_by_channel(data: np.ndarray, names: list[str]) -> dict[str, Any]:
    """The fields for (frames, channels, kinds), if the columns are named as in ch1_beta.

    Every channel must have every kind. Otherwise the result is empty, and the columns stay flat.
    """
    parts = [name.split("_") for name in names]
    for cut in range(1, min(map(len, parts))):
        column = {("_".join(p[:cut]), "_".join(p[cut:])): i for i, p in enumerate(parts)}
        channels, kinds = (list(dict.fromkeys(side)) for side in zip(*column, strict=True))
        if len(channels) * len(kinds) == len(names) and min(len(channels), len(kinds)) > 1:
            order = [[column[channel, kind] for kind in kinds] for channel in channels]
            return {"features": data[:, order], "channel_names": channels, "feature_names": kinds}
    return {}


def _targets(
    roles: Roles,
    options: Options,
    signal: Clock,
    duration: float,
    bad: list[tuple[float, float]],
    load: Callable[[Series, list[Channel], str], Rows],
) -> tuple[dict[str, Any], bool]:
    """The targets' fields of a Recording, and whether the targets' time stamps jump back.

    Targets within the `bad` spans become NaN.
    """
    source = (roles.target_file or roles.contents).source
    groups: dict[Series, list[Channel]] = {}
    for stream, channel in roles.targets:
        groups.setdefault(stream, []).append(channel)
    parts, jumps_back = [], False
    stamped = any(stream.times is not None for stream in groups)
    for stream, channels in groups.items():
        stream, channels = stream.at_own_rate(channels, source)
        values = spooled(load(stream, channels, source))
        if stream is roles.signal and stream.sfreq in (None, signal.sfreq):
            parts.append(Targets(signal.with_gap_rows(values), signal.sfreq, 0.0))
            continue
        clock = clock_of(stream, options.target_sfreq, "target_sfreq", source, signal.sfreq)
        jumps_back |= bool(clock.back_jumps)
        base = signal
        if stream.relative_times and clock.stamps is not None:
            clock, base = anchored_clocks(clock, signal, duration, source)
        values, start = on_signal_timeline(
            values, clock, base, duration, source, roles.target_file is not None
        )
        if roles.target_file and signal.stamps is None and abs(start) > 0.5 / clock.sfreq:
            warn(
                f"{source}: its times count from the signal's first sample, so the targets begin "
                f"at {start:.4g} s."
            )
        end = start + len(values) / clock.sfreq
        if _may_fit_to_signal(stream, clock, roles, options, duration, end):
            values = cut_or_padded(values, clock.sfreq, duration - start, source)
        parts.append(Targets(values, clock.sfreq, start))

    if len({(len(values), rate, start) for values, rate, start in parts}) > 1:
        raise InputError(
            f"{source}: the targets in {listing([s.name or 'channels' for s in groups])} differ in "
            "rate or length. Choose targets that were recorded together, with targets=[...]."
        )
    values, rate, start = parts[0]
    values = side_by_side([part.values for part in parts])
    if values.ndim != 2:
        raise InputError(f"{source}: 'targets' has shape {values.shape}, not (time, targets).")
    names = unique_names([channel.name for group in groups.values() for channel in group], source)
    if roles.target_file:
        # What a file of targets marks as bad says nothing about the signal.
        bad = [*bad, *marked_spans(roles.target_file, signal if stamped else Clock(rate), duration)]
    values = gaps.mask_targets(values, rate, source)
    if options.target_delay:
        values, start = delayed(values, rate, start, options.target_delay, source)
    values = masked(values, [rows_within(first - start, last - start, rate) for first, last in bad])
    values = codes.mask_hidden(values, rate, names, source)
    angles.check_wrapping(values, names, source)
    angles.check_quaternions(values, names, source)
    if not options.cues:
        codes.check_codes(values, rate, names, source)
    fields = {"targets": values, "target_sfreq": rate, "target_start": start, "target_names": names}
    return fields, jumps_back


def _may_fit_to_signal(
    stream: Series, clock: Clock, roles: Roles, options: Options, duration: float, end: float
) -> bool:
    """Whether targets that end at `end` seconds are cut or padded to the signal's `duration`.

    That is safe only if their rate is certain, as from time stamps or from a device's own header.
    Otherwise another length suggests a wrong rate, which `Recording` then refuses.
    """
    if roles.target_file is None and clock.stamps is not None:
        # A frame's time is the end of its bin, so targets that end with the last bin lack nothing.
        last_bin = min(DURATION_TOLERANCE, 2 / (roles.signal.sfreq or 1))
        return not (roles.signal.features and 0 < duration - end <= last_bin)
    if abs(end - duration) <= max(DURATION_TOLERANCE, 2 / clock.sfreq):
        return False
    if roles.target_file is None:
        return stream.own_device
    plausible = (
        bool(options.target_sfreq) and 1 / MAX_DURATION_RATIO < end / duration < MAX_DURATION_RATIO
    )
    return clock.stamps is not None or bool(stream.sfreq) or plausible
