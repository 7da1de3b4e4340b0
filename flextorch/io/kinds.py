"""What a channel holds, judged from its name or its first values.

A kind is one of `BRAIN`, or target, trigger, time, index, body (eye, heart, muscle), text,
state or other; or empty, when nothing is known.
"""

import re
from collections import defaultdict

import numpy as np

from flextorch.io.contents import Channel, Series

INTRACRANIAL = ("ecog", "seeg")
BRAIN = (*INTRACRANIAL, "eeg", "dbs")
# This many numbered channels of one stem are an electrode's contacts: one more than the axes of an
# accelerometer.
MIN_CONTACTS = 4
# Stems that may name a place in the brain, or else a device or a cue.
_BRAIN_OR_DEVICE = r"((\D* )?(acc|mic|cue)) \d+( .*)?"

# The types of MNE, BIDS and XDF. Any type that is missing here is "other".
_TYPES = {kind: kind for kind in BRAIN} | {"ieeg": "ecog", "lfp": "dbs", "n/a": "", "": ""}
_TYPES |= dict.fromkeys(("stim", "trig", "trigger", "markers"), "trigger")
_TYPES |= dict.fromkeys(("eog", "heog", "veog", "ecg", "emg", "resp"), "body")

_FINGER = "(thumb|index|middle|ring|little|pinky|pinkie)"
_UNIT = "(s|secs?|seconds|ms|msec|millis|milliseconds|us|µs|μs|ns)"
# Each is matched against the whole of a name's words, in lower case, joined by spaces.
_NAMES = {
    "time": rf"((lsl|unix|elapsed) )?(t|times?|time ?stamps?|date ?time|zeit|temps)"
    rf"( in)?( {_UNIT})?( formatted)?|{_UNIT}",
    "index": r"|unnamed \d+|level \d+|idx|id|n|nr|no|count|counter"
    r"|(samples?|row|frame|packet)( (index|idx|id|number|num|nr|no|count|counter))?",
    "trigger": r"(.* )?(trig|triggers?|stim|sti|stimulus|status|markers?|events?|cues?|ttl)( .*)?"
    r"|labels?|class|condition|annotations?",
    "target": rf".*glove.*|(fingers?|flex|flexion|mov|movement|force|grip|targets?)( .*)?"
    rf"|(.* )?thumb( .*)?|((left|right|l|r|dg|y) )?{_FINGER}( (finger|flex|flexion|pos|position|"
    r"angle|deg|mcp|pip|dip|[xyz])\b.*)?|(train|test) (dg|y|targets?|labels)|y (train|test)"
    r"|kinematics",
    "body": r"(.* )?([hv]?eog|ecg|ekg|emg\w*|sao 2|spo 2|resp|pulse|pleth)( .*)?"
    r"|(.* )?(osat|o 2 sat|oxygen|etco 2|heart ?rate|pulserate|bpm)( .*)?"
    r"|((pol|eeg) )?(pr|hr|co 2|beat)( ref)?",
    "other": r"(.* )?(acc|accel|accelerometer|gyro|aux|misc|analog|audio|photodiode|battery|sync)"
    r"( .*)?|((pol|eeg) )?(dc|mkr|mark|mic|microphone|photic|ainp)( \d+)?( ref| g 2)?"
    r"|(trial|epoch|block|run|session|subject)( (id|number|index))?|date"
    r"|(inclin|inclinometer|inclination|imu|magn?|magnetometer|gyroscope|(re)?repetition)",
    "ecog": r"(ecog|ieeg)( .*)?",
    "seeg": r"seeg( .*)?",
    "dbs": r"(lfp|dbs|stn)( .*)?",
    "eeg": r"eeg( .*)?",
}


def kind_of_type(stated: str) -> str:
    """The kind for a channel type as MNE, BIDS or XDF states it."""
    return _TYPES.get(stated.strip().lower(), "other")


def words(name: str) -> str:
    """'Glove1Sensor_02' gives 'glove 1 sensor 02'."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced)).lower()


def kind_of_name(name: str) -> str:
    """The kind that a name suggests, or an empty one."""
    # In lower case, dg is a data glove. In capitals, DG1 is an electrode in the dentate gyrus.
    if re.fullmatch(r"(y|dg)_?\d*", name):
        return "target"
    if re.search(r"(^| )\$", name):
        return "other"
    text = words(re.sub(r"#\d+$", "", name[:200]))
    return next((kind for kind, rule in _NAMES.items() if re.fullmatch(rule, text)), "")


def assign_kinds(stream: Series) -> None:
    """Give every channel its kind. A stated kind stands, unless the name says glove or trigger."""
    counters = _counters(stream)
    contacts = _electrode_contacts(stream) if stream.has_names else set()
    for channel in stream.channels:
        guess = kind_of_name(channel.name) if stream.has_names and channel not in contacts else ""
        if channel in counters and guess != "time":
            channel.kind = "index"
        elif not channel.kind or _name_overrules(guess, channel):
            channel.kind = guess


def unnamed_time_column(stream: Series) -> np.ndarray | None:
    """The values of an unnamed column that rises evenly by a fraction, as seconds do."""
    for i, channel in enumerate(stream.channels):
        if channel.kind == "index" and not stream.has_names:
            values = stream.rows(slice(0, stream.length), [i]).astype(float).ravel()
            if 0 < values[1] - values[0] <= 0.2:
                channel.kind = "time"
                return values
    return None


def _electrode_contacts(stream: Series) -> set[Channel]:
    """Channels named like a device, but too many for one: ACC1 to ACC8 lie in the cingulate."""
    stems = defaultdict(list)
    for channel in stream.channels:
        match = re.fullmatch(_BRAIN_OR_DEVICE, words(channel.name[:200]))
        if match and not re.search(r"\b[xyz]\b", match[0]):
            stems[match[1]].append(channel)
    return {channel for stem in stems.values() if len(stem) >= MIN_CONTACTS for channel in stem}


def _name_overrules(guess: str, channel: Channel) -> bool:
    if channel.kind in BRAIN:
        return guess == "trigger" or "glove" in channel.name.lower()
    return channel.kind in ("other", "body") and guess in ("target", "trigger")


def _counters(stream: Series) -> list[Channel]:
    """The columns that rise in even steps. A name cannot tell, since 'index' may be a finger."""
    columns = [i for i, channel in enumerate(stream.channels) if not channel.kind]
    if stream.features is False or stream.length < 3 or not columns:
        return []
    head = stream.rows(slice(0, min(stream.length, 2000)), columns).astype(float)
    if head.ndim > 2:
        return []
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(head, axis=0)
        usual = np.median(steps, 0)
        even = (steps > 0).all(0) & ((np.abs(steps - usual) <= 0.1 * usual).mean(0) > 0.9)
    return [] if even.all() else [stream.channels[columns[i]] for i in np.flatnonzero(even)]
