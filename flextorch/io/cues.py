"""From events to cues: where they come from, which of them count, and what they are called."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_file, listing
from flextorch.io.contents import Contents
from flextorch.io.formats.event_table import UNLABELLED, read_events
from flextorch.io.options import Options
from flextorch.recording import FINGERS, Events, Recording, name_key
from flextorch.recording.events import AND, REST, SHORTEST_CUE, as_cues, targets_of

# What BrainVision puts before a marker's text, and how it writes a trigger's code.
MARKER_TYPE, CODE = re.compile(r"(?i)^(stimulus|comment)/"), re.compile(r"S *(\d+)")
# Cues that end this many seconds before the recording does, and before its middle, may be too few.
LONG_REST = 30.0


def with_cues(recording: Recording, contents: Contents, options: Options) -> Recording:
    """The recording with the cues that the options ask for, if they ask for any."""
    if not options.cues:
        if options.cue_duration or options.cue_labels:
            raise InputError(
                "cue_duration and cue_labels have no effect without cues. Add cues=true or "
                "cues=FILE (data.cues when training)."
            )
        return recording
    # A table is read again, since `events` lacks the rows that lie outside the recording.
    table = options.cues if isinstance(options.cues, Path) else contents.events_table
    if table is not None:
        recording = _with_table(recording, table.expanduser())
    elif _mostly_late(contents, recording.duration):
        recording = replace(recording, events=_as_listed(contents))
    if recording.events is None:
        raise InputError(
            f"{table or recording.source} has no events to take as cues. Give a table with the "
            "columns onset, duration and trial_type, as cues=FILE (data.cues when training)."
        )
    return cued(recording, options.cue_labels, options.cue_duration, table)


def cued(
    recording: Recording,
    labels: Mapping[str, str] | None = None,
    duration: float | None = None,
    table: Path | None = None,
) -> Recording:
    """The recording with its events as its cues. The next two are the options `cue_*`."""
    events, source = recording.events, table or recording.source
    assert events is not None
    if labels is None and table and UNLABELLED in events.labels:
        raise InputError(
            f"{table}: the event at {events.onsets[events.labels.index(UNLABELLED)]:g} s has no "
            "label. Give each one in a column called trial_type, or pick the cues with cue_labels."
        )
    durations = np.asarray(events.durations)
    if duration is not None:
        durations = np.where((durations >= SHORTEST_CUE) | (durations < 0), durations, duration)
    renamed = Events(events.onsets, _renamed(events.labels, labels, source), durations)
    cues = as_cues(renamed, recording.duration, recording.sfreq, source)
    if not cues.labels:
        raise InputError(
            f"{source} has no cue: its events are {inventory(events.labels)}. Name those that are "
            "cues as in 'cue_labels={1:thumb,2:index}' (data.cue_labels when training)."
        )
    if (rest := recording.duration - cues.ends[-1]) > max(LONG_REST, recording.duration / 2):
        warn(f"{source}: no cue lies in the recording's last {rest:.0f} s, which count as rest.")
    return replace(recording, cues=cues)


def inventory(labels: Iterable[str]) -> str:
    return listing([f"{label} ({count})" for label, count in Counter(labels).most_common()])


def _with_table(recording: Recording, path: Path) -> Recording:
    """As a BIDS sidecar's, its events replace the recording's, and its bad spans are added."""
    check_file(path)
    listed = Contents(str(path), [])
    for event in read_events(path, for_cues=True):
        listed.mark(*event)
    bad_spans = [*recording.bad_spans, *listed.bad_spans]
    return replace(recording, events=_as_listed(listed), bad_spans=bad_spans)


def _as_listed(contents: Contents) -> Events | None:
    onsets, labels = [time for time, _ in contents.events], [label for _, label in contents.events]
    return Events(np.array(onsets), labels, contents.event_durations) if labels else None


def _mostly_late(contents: Contents, duration: float) -> bool:
    """Whether a file's own events may be in another unit. A few late ones are merely left out."""
    late = sum(time >= duration for time, _ in contents.events)
    return 2 * late > len(contents.events) and all(s.times is None for s in contents.streams)


def _renamed(labels: Iterable[str], wanted: Mapping[str, str] | None, source: object) -> list[str]:
    """Each label as its targets, in one spelling. One that is not `wanted` becomes `rest`."""
    labels = list(labels)
    spelling = {name: name for name in FINGERS}
    # An event that has its new name already keeps it.
    names = {_key(n): n for new in (wanted or {}).values() for n in targets_of(new)}
    names |= {_key(old): new for old, new in (wanted or {}).items()}
    used: set[str] = set()

    def picked(label: str) -> str | None:
        """By the whole label, or by a part of one such as T1/left_fist."""
        key = next((k for k in map(_key, (label, *label.split("/"))) if k in names), None)
        used.update(targets_of(names[key]) if key else ())
        return names[key] if key else None

    def targets(label: str) -> list[str]:
        own = targets_of(MARKER_TYPE.sub("", label))
        if wanted is not None:
            own = targets_of(picked(label) or AND.join(picked(part) or REST for part in own))
        return [spelling.setdefault(_key(name), _plain(name)) for name in own]

    new = {label: AND.join(targets(label)) or REST for label in dict.fromkeys(labels)}
    unused = [old for old, own in (wanted or {}).items() if not used.issuperset(targets_of(own))]
    if unused and used:
        warn(f"cue_labels names {listing(unused)}, but {source} has only {inventory(labels)}.")
    return [new[label] for label in labels]


def _plain(label: str) -> str:
    """A code as its number: 'S  1' and '1.0' are '1'."""
    label = " ".join(normalize("NFKC", label).split())
    match = CODE.fullmatch(label) or re.fullmatch(r"(\d+)[.,]0+", label)
    return match[1] if match else label


def _key(label: str) -> str:
    return name_key(_plain(label))
