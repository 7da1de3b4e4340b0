"""A run in plain words: its score, and what was left out, masked or chosen."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from flextorch.configuration.choices import Choices
from flextorch.evaluation.cue_scores import CUES
from flextorch.evaluation.task import Scores, Table
from flextorch.recording import Recording

HEADLINES = {"mean_r": "mean r", "mean_auc": "mean AUC"}
SPATIAL = {
    "none": "No spatial filter is applied.",
    "whiten": "The channels are whitened, to cancel the noise that they share.",
    "supervised": "Spatial filters were fitted to the targets, anew in each fold.",
}
# More would bury the rest of the summary. All are listed at the end of the report.
MAX_WARNINGS = 6
CHOICES = "Automatic choices"


def headline_text(headline: str, validation: Scores, test: Scores | None) -> tuple[str, str]:
    """The one score that sums the run up, and how to read it."""
    scores, name = test or validation, HEADLINES.get(headline, headline)
    low, high = scores.get(f"{headline}_interval") or (math.nan, math.nan)
    remarks = [f"95% interval {low:.3f} to {high:.3f}."] if math.isfinite(low + high) else []
    if math.isfinite(chance := scores.get(f"{headline}_chance", math.nan)):
        reached = "" if scores[headline] > chance else ", so this is no better than chance"
        remarks.append(f"Chance reaches {chance:.3f}{reached}.")
    if CUES in scores:
        remarks.append(f"Trial accuracy: {_number(scores[CUES]['accuracy'])}.")
    if test:
        remarks.append(f"On held-out folds of the training span: {_number(validation[headline])}.")
    else:
        remarks.append(
            "There is no test score. These folds also made the choices, so it is a bit high."
        )
    span = "Test" if test else "Validation"
    return f"{span}: {name} {_number(scores[headline])}", " ".join(remarks)


def decisions(
    recordings: Sequence[Recording],
    protocol: Mapping[str, Any],
    chosen: Mapping[str, Any],
    choices: Choices,
    warnings: Sequence[str],
) -> list[str]:
    """A sentence or two for each thing that was done to the data, or decided from them."""
    lines = [_spans(recordings, protocol["split"]), _channels(protocol["bad_channels"])]
    lines += [_masked(recordings), " ".join(_cleaning(chosen)), _choices(choices)]
    lines += [f"Warning: {warning}" for warning in warnings[:MAX_WARNINGS]]
    if more := len(warnings[MAX_WARNINGS:]):
        lines.append(f"{more} more warning(s) are listed at the end of this page.")
    return [line for line in lines if line]


def _number(score: float) -> str:
    return f"{score:.3f}" if math.isfinite(score) else "undefined"


def _spans(recordings: Sequence[Recording], split: Mapping[str, Any]) -> str:
    total, spans = sum(own.duration for own in recordings), split.get("test_spans", ())
    files = f" in {len(recordings)} recordings" if len(recordings) > 1 else ""
    data = f"The data are {total:.0f} s of {recordings[0].n_channels} channels{files}."
    if len(spans) == 1:
        start, stop = spans[0]
        return f"{data} The test span, {start:.0f} to {min(stop, total):.0f} s, was not trained on."
    if split.get("name") == "trials" and spans:
        seconds = sum(stop - start for start, stop in spans)
        return f"{data} The last trials of each movement, {seconds:.0f} s, were not trained on."
    if spans:
        return (
            f"{data} Each of {len(spans)} test spans has a decoder that was not trained on it; the "
            "saved one was trained on everything."
        )
    return data


def _channels(bad: Mapping[str, str]) -> str:
    named = ", ".join(f"{name} ({why})" for name, why in bad.items())
    return f"Channels left out: {named}." if bad else "No channel was left out as bad."


def _masked(recordings: Sequence[Recording]) -> str:
    bad = sum(stop - start for own in recordings for start, stop in own.bad_spans)
    unknown = sum(
        np.count_nonzero(~np.isfinite(own.targets).all(1)) / own.target_sfreq
        for own in recordings
        if own.targets is not None
    )
    parts = {"of bad spans": bad, "with a target missing": unknown}
    masked = " and ".join(f"{seconds:.3g} s {what}" for what, seconds in parts.items() if seconds)
    return f"Masked: {masked}." if masked else "No span is marked as bad."


def _cleaning(chosen: Mapping[str, Any]) -> Iterator[str]:
    if "notch" in chosen:
        mains = chosen["notch"]
        yield f"Mains at {mains:g} Hz is filtered out." if mains else "No mains is filtered out."
    if chosen.get("spatial") in SPATIAL:
        yield SPATIAL[chosen["spatial"]]


def _choices(choices: Choices) -> str:
    if not choices.made:
        return ""
    return (
        f"{len(choices.made)} options were chosen without the test span. The table "
        f"'{CHOICES}' gives each value and its reason."
    )


def choice_tables(choices: Choices) -> list[Table]:
    rows = [[key, _value(own.value), own.reason] for key, own in choices.made.items()]
    note = "resolved.yaml has these values in full, and trains the same decoder without a search."
    return [Table(CHOICES, ["option", "value", "reason"], rows, note)] if rows else []


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return str(value.get("name"))
    return (
        f"{value:.3g}"
        if isinstance(value, float)
        else json.dumps(value, ensure_ascii=False).strip('"')
    )
