"""From channels with roles to a Recording."""

from dataclasses import replace
from typing import Any

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io import gaps
from flextorch.io.checks import check_size, listing, parsing
from flextorch.io.contents import Channel, Series
from flextorch.io.options import Options
from flextorch.io.roles import Roles
from flextorch.io.timing import Clock, clock_of, resampled
from flextorch.recording import Events, Recording

# An array or a table with fewer rows a second than this is taken to hold features.
SLOWEST_SIGNAL = 100.0


def assemble(roles: Roles, options: Options, features: bool | None = None) -> Recording:
    """Load what the roles call for. `features` decides where neither option nor file does."""
    stream, source = roles.signal, roles.contents.source
    clock = clock_of(stream, options.sfreq, "sfreq", source)
    if not clock.even:
        raise InputError(
            f"{source}: its time stamps are unevenly spaced, so it has no one sampling rate. "
            "Resample it, or leave the time column out with exclude=[NAME] and give sfreq."
        )
    if slow := [channel.name for channel in roles.inputs if channel.sfreq]:
        warn(f"{source}: {listing(slow)} are stored at lower rates, and were upsampled.")
    data = clock.spread(_load(stream, roles.inputs, source))
    names = [channel.name for channel in roles.inputs]
    gaps.check_signal(data, clock.sfreq, names, source)
    duration = len(data) / clock.sfreq

    votes = (options.features, stream.features, features, clock.sfreq < SLOWEST_SIGNAL)
    fields: dict[str, Any] = {"signal": data, "channel_names": names}
    if next(vote for vote in votes if vote is not None):
        fields = {"features": data, "channel_names": names, "feature_names": stream.kinds}
        fields |= _by_channel(data, names) if roles.contents.tabular else {}
    positions = np.array([channel.position for channel in roles.inputs], float)
    if np.isfinite(positions).any() and fields["channel_names"] is names:
        fields["positions"] = positions
    if roles.targets:
        fields |= _targets(roles, options, clock, duration)
    breaks = sorted({t for t in (*roles.contents.breaks, *clock.breaks) if 0 < t < duration})
    if breaks:
        warn(
            f"{source} is {len(breaks) + 1} separate stretches, read end to end. Training keeps "
            "them apart; times leave out the pauses between them."
        )
    return Recording(
        sfreq=clock.sfreq,
        bad_channels=[channel.name for channel in roles.inputs if channel.bad],
        mains=roles.contents.mains,
        events=_events(roles, clock, duration),
        breaks=breaks,
        source=source,
        **fields,
    )


def _load(stream: Series, channels: list[Channel], source: str) -> np.ndarray:
    if not stream.length:
        raise InputError(f"{source} holds no samples. Record or export it again.")
    check_size(source, stream.name or "the signal", [stream.length, len(channels)])
    with parsing(source):
        return stream.take(channels)


def _by_channel(data: np.ndarray, names: list[str]) -> dict[str, Any]:
    """Columns named CHANNEL_KIND, with every kind for every channel, as a third axis."""
    parts = [name.split("_") for name in names]
    for cut in range(1, min(map(len, parts))):
        column = {("_".join(p[:cut]), "_".join(p[cut:])): i for i, p in enumerate(parts)}
        channels, kinds = (list(dict.fromkeys(side)) for side in zip(*column, strict=True))
        if len(channels) * len(kinds) == len(names) and min(len(channels), len(kinds)) > 1:
            order = [[column[channel, kind] for kind in kinds] for channel in channels]
            return {"features": data[:, order], "channel_names": channels, "feature_names": kinds}
    return {}


def _targets(roles: Roles, options: Options, signal: Clock, duration: float) -> dict[str, Any]:
    source = (roles.second or roles.contents).source
    groups: dict[Series, list[Channel]] = {}
    for stream, channel in roles.targets:
        groups.setdefault(stream, []).append(channel)
    parts = []
    for stream, channels in groups.items():
        if stream.slower and all(channel.sfreq for channel in channels):
            with parsing(source):
                stream = stream.slower([stream.channels.index(c) for c in channels])
            channels = stream.channels
        values = _load(stream, channels, source)
        if stream is roles.signal:
            parts.append((signal.spread(values), signal.sfreq, 0.0))
            continue
        clock = clock_of(stream, options.target_sfreq, "target_sfreq", source, signal.sfreq)
        values, start = _placed(values, clock, signal, source)
        if roles.second is None and clock.stamps is not None:
            # Streams of one file start and stop on their own.
            count = max(1, round((duration - start) * clock.sfreq))
            check_size(source, "the targets", [count, len(channels)])
            padding = np.full((max(0, count - len(values)), len(channels)), np.nan, np.float32)
            values = np.concatenate([values[:count], padding])
        parts.append((values, clock.sfreq, start))

    if len({(len(values), rate, start) for values, rate, start in parts}) > 1:
        raise InputError(
            f"{source}: the targets in {listing([s.name or 'channels' for s in groups])} differ in "
            "rate or length. Choose targets that were recorded together, with targets=[...]."
        )
    values, rate, start = parts[0]
    values = np.hstack([part[0] for part in parts]) if len(parts) > 1 else values
    if values.ndim != 2:
        raise InputError(f"{source}: 'targets' has shape {values.shape}, not (time, targets).")
    return {
        "targets": gaps.mask_targets(values, rate, source),
        "target_sfreq": rate,
        "target_start": start,
        "target_names": [channel.name for group in groups.values() for channel in group],
    }


def _placed(values: np.ndarray, own: Clock, signal: Clock, source: str) -> tuple[np.ndarray, float]:
    """Evenly spaced targets, and the time of their first row from the signal's."""
    if own.stamps is None:
        return values, 0.0
    if signal.stamps is None:
        signal = replace(signal, stamps=own.stamps[:1], rows=np.zeros(1))
    assert signal.stamps is not None
    if own.stamps[0] > signal.stamps[-1] > signal.stamps[0] or own.stamps[-1] < signal.stamps[0]:
        raise InputError(
            f"{source}: the targets' time stamps do not overlap the signal's. If the two began "
            "together, leave the time columns out with exclude=[NAME], and give the rates."
        )
    times = signal.elapsed(own.stamps)
    check_size(source, "the targets", [(times[-1] - times[0]) * own.sfreq, values.shape[1]])
    return resampled(values, times, own.sfreq), float(times[0])


def _events(roles: Roles, clock: Clock, duration: float) -> Events | None:
    """The file's markers, and each step of a trigger channel to a code other than 0."""
    contents, signal = roles.contents, roles.signal
    onsets = clock.elapsed(np.array([time for time, _ in contents.events], float)).tolist()
    found = list(zip(onsets, (label for _, label in contents.events), strict=True))
    for stream in contents.streams:
        triggers = [c for c in stream.channels if c.kind == "trigger" and c not in roles.inputs]
        if not triggers or stream.length != signal.length or (stream.kinds and stream is signal):
            continue
        for channel, codes in zip(
            triggers, _load(stream, triggers, contents.source).T, strict=True
        ):
            codes = np.nan_to_num(codes, posinf=0, neginf=0)
            if codes.ndim > 1 or np.abs(codes - codes.round()).max() > 0.01:
                continue
            codes = codes.round()
            rows = np.flatnonzero((codes[1:] != codes[:-1]) & (codes[1:] != 0)) + 1
            times = (rows if clock.rows is None else clock.rows[rows]) / clock.sfreq
            labels = [channel.label(code) for code in codes[rows].tolist()]
            found += zip(times.tolist(), labels, strict=True)
    slack = 0.5 / clock.sfreq
    inside = sorted(event for event in set(found) if -slack <= event[0] <= duration + slack)
    if outside := len(set(found)) - len(inside):
        warn(f"{contents.source}: {outside} event(s) lie outside the recording, and are left out.")
    if not inside:
        return None
    return Events(np.array([max(0, time) for time, _ in inside]), [label for _, label in inside])
