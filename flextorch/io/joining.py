"""Several recordings of one subject, made ready to train together."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from flextorch.errors import InputError
from flextorch.io.checks import listing
from flextorch.numerics.pieces import mapped
from flextorch.recording import Recording, find_names, name_key, unnamed


def as_sessions(given: object, taker: str) -> list[Recording]:
    """A user's recording or list of them, checked and harmonised."""
    recordings: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not recordings or not all(isinstance(item, Recording) for item in recordings):
        raise InputError(
            f"{taker} takes a Recording or a list of them, not {type(given).__name__}. "
            "Use flextorch.read(path), or flextorch.Recording(signal=..., sfreq=..., targets=...)."
        )
    return harmonise(with_unique_sources(recordings))


def with_unique_sources(recordings: Sequence[Recording]) -> list[Recording]:
    """Number the `source`s that several recordings share, since a source identifies a session."""
    counts = Counter(recording.source for recording in recordings)
    return [
        replace(recording, source=f"{recording.source.removeprefix('the ')} {number}")
        if counts[recording.source] > 1
        else recording
        for number, recording in enumerate(recordings, 1)
    ]


def harmonise(recordings: Sequence[Recording]) -> list[Recording]:
    """Give every recording the first one's rate, channel order and target order.

    A recording with breaks is cut into its unbroken pieces.

    Raises:
        InputError: They cannot train together. It names the one that differs from the majority.
    """
    try:
        return _matched_to_first(recordings)
    except InputError:
        # Fail again with the commonest layout first, so that the message blames the odd one.
        alike = Counter(map(_layout, recordings))
        _matched_to_first(sorted(recordings, key=lambda recording: -alike[_layout(recording)]))
        raise


def _layout(recording: Recording) -> Hashable:
    names = recording.channel_names, recording.feature_names, recording.target_names
    spelled = (frozenset(map(name_key, own)) for own in names)
    return f"{recording.sfreq:.4g}", recording.signal is None, recording.data.ndim, *spelled


def _matched_to_first(recordings: Sequence[Recording]) -> list[Recording]:
    first = recordings[0]
    labelled = next((item for item in recordings if item.targets is not None), first)
    pieces = []
    for recording in recordings:
        if recording is not first:
            recording = _matched_to(recording, first, labelled)
        elif first is not labelled:
            recording = replace(first, target_names=labelled.target_names)
        edges = pairwise([0.0, *recording.breaks, math.inf])
        pieces += [recording.crop(*edge) for edge in edges] if recording.breaks else [recording]
    return pieces


def _matched_to(recording: Recording, first: Recording, labelled: Recording) -> Recording:
    """The recording with the channels of `first` and the targets of `labelled`, in their order."""

    def refusal(difference: str, other: Recording = first) -> InputError:
        return InputError(
            f"{recording.source} and {other.source} cannot train together: {difference}."
        )

    def order(names: str, other: Recording, what: str, fix: str) -> list[int]:
        wanted, own = getattr(other, names), getattr(recording, names)
        found = [index for index in find_names(wanted, own) if index is not None]
        if len(set(found)) == len(wanted) == len(own):
            return found
        if len(wanted) == len(own) and (unnamed(wanted) or unnamed(own)):
            return list(range(len(own)))
        odd = [name for name, i in zip(wanted, find_names(wanted, own), strict=True) if i is None]
        odd += [name for i, name in enumerate(own) if i not in found]
        raise refusal(f"only one of them has the {what} {listing(odd)}. {fix}", other)

    if (recording.signal is None, recording.data.ndim) != (first.signal is None, first.data.ndim):
        raise refusal("they hold different kinds of input. Give only signals, or only features")
    if not math.isclose(recording.sfreq, first.sfreq, rel_tol=1e-4):
        rates = f"{recording.sfreq:g} Hz and {first.sfreq:g} Hz"
        raise refusal(f"their sampling rates are {rates}. Resample one of them")

    data = recording.data
    channels = order("channel_names", first, "channels", "Keep the shared ones with channels=[...]")
    if channels != sorted(channels):
        data = mapped(data, lambda piece: piece.take(channels, 1))
    if data.ndim == 3:
        kinds = order("feature_names", first, "features", "Compute the same features for both")
        data = data if kinds == sorted(kinds) else data.take(kinds, 2)
    renamed = {recording.channel_names[i]: first.channel_names[j] for j, i in enumerate(channels)}
    changes: dict[str, Any] = {
        "features" if recording.signal is None else "signal": data,
        "bad_channels": [renamed.get(name, name) for name in recording.bad_channels],
        "positions": None if recording.positions is None else recording.positions[channels],
    }
    if recording.targets is not None:
        columns = order(
            "target_names", labelled, "targets", "Choose shared ones with targets=[...]"
        )
        changes["targets"] = mapped(recording.targets, lambda piece: piece[:, columns])
    return replace(
        recording,
        sfreq=first.sfreq,
        channel_names=first.channel_names,
        feature_names=first.feature_names,
        target_names=labelled.target_names,
        **changes,
    )
