"""From channels with roles to a Recording, with everything on the signal's timeline."""

from typing import Any

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io import gaps
from flextorch.io.angles import check_wrapping
from flextorch.io.checks import listing
from flextorch.io.contents import Channel, Series, distinct
from flextorch.io.events import events_of, marked_spans
from flextorch.io.options import Options
from flextorch.io.placing import fitted, from_first_sample, placed
from flextorch.io.roles import SLOWEST_SIGNAL, Roles
from flextorch.io.timing import Clock, clock_of
from flextorch.recording import DURATION_TOLERANCE, Recording, rows_within

# Targets at a rate that the user gives may be this many times longer or shorter than the signal.
# Beyond that, the rate is the likelier mistake.
MAX_RATIO = 1.5


def assemble(roles: Roles, options: Options, features: bool | None = None) -> Recording:
    """Load what the roles call for. `features` decides where neither option nor file does."""
    source = roles.contents.source
    stream, inputs = roles.signal.at_own_rate(roles.inputs, source)
    clock = clock_of(stream, options.sfreq, "sfreq", source)
    if not clock.even:
        raise InputError(
            f"{source}: its time stamps are unevenly spaced, so it has no one sampling rate. "
            "Resample it, or leave the time column out with exclude=[NAME] and give sfreq."
        )
    if slow := [channel.name for channel in inputs if channel.sfreq]:
        warn(f"{source}: {listing(slow)} are stored at lower rates, and were upsampled.")
    data = clock.spread(stream.load(inputs, source))
    names = [channel.name for channel in roles.inputs]
    duration = len(data) / clock.sfreq
    marked = marked_spans(roles.contents, clock, duration)
    onsets = clock.elapsed(np.array([time for time, _ in roles.contents.events], float))
    dropouts = gaps.check_signal(
        data, clock.sfreq, names, source, marked, onsets.tolist(), stream.intermittent
    )

    votes = (options.features, stream.features, features, clock.sfreq < SLOWEST_SIGNAL)
    fields: dict[str, Any] = {"signal": data, "channel_names": names}
    if next(vote for vote in votes if vote is not None):
        fields = {"features": data, "channel_names": names, "feature_names": stream.kinds}
        fields |= _by_channel(data, names) if roles.contents.tabular else {}
    elif any(channel.signal_gain != 1 for channel in inputs):
        fields["signal"] = data * np.array([c.signal_gain for c in inputs], np.float32)
    positions = np.array([channel.position for channel in roles.inputs], float)
    if np.isfinite(positions).any() and fields["channel_names"] is names:
        fields |= {"positions": positions, "to_mni": roles.contents.to_mni}
    shared = False
    if roles.targets:
        targets, shared = _targets(roles, options, clock, duration, marked)
        fields |= targets
    stated = [round(time * clock.sfreq) / clock.sfreq for time in roles.contents.breaks]
    breaks = sorted({t for t in (*stated, *clock.breaks) if 0 < t < duration})
    if breaks:
        warn(
            f"{source} is {len(breaks) + 1} separate stretches, read end to end. Training keeps "
            "them apart; times leave out the pauses between them."
        )
    return Recording(
        sfreq=clock.sfreq,
        bad_channels=[channel.name for channel in roles.inputs if channel.bad],
        mains=roles.contents.mains,
        events=events_of(roles, clock, duration, shared),
        breaks=breaks,
        bad_spans=[*marked, *dropouts],
        source=source,
        **fields,
    )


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


def _targets(
    roles: Roles, options: Options, signal: Clock, duration: float, bad: list[tuple[float, float]]
) -> tuple[dict[str, Any], bool]:
    """The targets' fields of a Recording, and whether their own clock jumps back."""
    source = (roles.second or roles.contents).source
    groups: dict[Series, list[Channel]] = {}
    for stream, channel in roles.targets:
        groups.setdefault(stream, []).append(channel)
    parts, set_back = [], False
    stamped = any(stream.times is not None for stream in groups)
    for stream, channels in groups.items():
        stream, channels = stream.at_own_rate(channels, source)
        values = stream.load(channels, source)
        if stream is roles.signal and stream.sfreq in (None, signal.sfreq):
            parts.append((signal.spread(values), signal.sfreq, 0.0))
            continue
        clock = clock_of(stream, options.target_sfreq, "target_sfreq", source, signal.sfreq)
        set_back |= bool(clock.setbacks)
        base = signal
        if stream.anchored and clock.stamps is not None:
            clock, base = from_first_sample(clock, signal, duration, source)
        values, start = placed(values, clock, base, duration, source, roles.second is not None)
        if roles.second and signal.stamps is None and abs(start) > 0.5 / clock.sfreq:
            warn(
                f"{source}: its times count from the signal's first sample, so the targets begin "
                f"at {start:.4g} s."
            )
        if _ends_on_its_own(
            stream, clock, roles, options, duration, start + len(values) / clock.sfreq
        ):
            values = fitted(values, clock.sfreq, duration - start, source)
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
    names = distinct([channel.name for group in groups.values() for channel in group], source)
    if roles.second:
        # What a file of targets marks as bad says nothing about the signal.
        bad = [*bad, *marked_spans(roles.second, signal if stamped else Clock(rate), duration)]
    values = gaps.mask_targets(values, rate, source)
    if bad:
        values = values.copy()
        for first, last in bad:
            values[rows_within(first - start, last - start, rate)] = np.nan
    check_wrapping(values, names, source)
    fields = {"targets": values, "target_sfreq": rate, "target_start": start, "target_names": names}
    return fields, set_back


def _ends_on_its_own(
    stream: Series, clock: Clock, roles: Roles, options: Options, duration: float, end: float
) -> bool:
    """Whether targets are to be cut or filled to the signal's end, since their rate is sure."""
    if roles.second is None and clock.stamps is not None:
        # A frame's time is the end of its bin, so targets that end with the last bin lack nothing.
        last_bin = min(DURATION_TOLERANCE, 2 / (roles.signal.sfreq or 1))
        return not (roles.signal.features and 0 < duration - end <= last_bin)
    if abs(end - duration) <= max(DURATION_TOLERANCE, 2 / clock.sfreq):
        return False
    if roles.second is None:
        return stream.apart
    plausible = bool(options.target_sfreq) and 1 / MAX_RATIO < end / duration < MAX_RATIO
    return clock.stamps is not None or bool(stream.sfreq) or plausible
