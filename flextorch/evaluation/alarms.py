"""Scores of detections as events, which is what the wearer of an orthosis would notice."""

import math

import numpy as np


def alarm_scores(detected: np.ndarray, labels: np.ndarray, rate: float) -> dict[str, float]:
    """Event scores for one finger, from (frames,) series at `rate` frames a second.

    An alarm is a run of `detected` frames, and a movement is a run of `labels` of 1.

    Returns:
        detected: The share of the movements that an alarm overlaps.
        false_alarms_per_minute: Of the alarms that overlap no movement.
        onset_delay: The median seconds from a movement's start to that of its first alarm. It is
            negative if the alarm came first.
        on_at_rest: The share of resting frames that lie in an alarm, since a long false alarm
            counts only once.
    """
    known, moving = np.isfinite(labels), labels == 1
    alarm_starts, alarm = _runs(detected & known)
    onsets, movement = _runs(moving)
    hits = np.flatnonzero(detected & moving)
    caught, first = np.unique(movement[hits], return_index=True)
    delays = (alarm_starts[alarm[hits[first]]] - onsets[caught]) / rate
    false = len(alarm_starts) - len(np.unique(alarm[hits]))
    return {
        "detected": len(caught) / len(onsets) if len(onsets) else math.nan,
        "false_alarms_per_minute": false * 60 * rate / int(known.sum())
        if known.any()
        else math.nan,
        "onset_delay": float(np.median(delays)) if len(delays) else math.nan,
        "on_at_rest": float(detected[labels == 0].mean()) if (labels == 0).any() else math.nan,
    }


def _runs(active: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true frames starts, and for each frame the number of the latest run."""
    starts = np.diff(active.astype(int), prepend=0) == 1
    return np.flatnonzero(starts), starts.cumsum() - 1
