"""A table of events: a BIDS events.tsv, or the same as a person or a spreadsheet saved it."""

import csv
import math
import re
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from flextorch.errors import InputError
from flextorch.io.checks import listing, parsing
from flextorch.io.formats import text
from flextorch.io.kinds import words

# What each column may be called, in order of preference. A time's name may end in its unit.
ONSET = ("onset", "onsets", "onset time", "start time", "start", "time")
DURATION = ("duration", "durations")
STOP = ("stop time", "end time", "offset", "stop", "end")
LABEL = ("trial type", "label", "cue", "condition", "finger", "description", "event", "value")
BIDS_LABEL = ("trial type", "value")
# The label of a row that has none.
UNLABELLED = "event"


class Event(NamedTuple):
    """In seconds. A time that the table does not give is NaN."""

    onset: float
    duration: float
    label: str


class _Column(NamedTuple):
    """Its place in a row, and the seconds in one of its unit."""

    place: int
    seconds: float


def read_events(path: Path, for_cues: bool = False) -> list[Event]:
    """The rows below the first line that names a column of onsets.

    Args:
        for_cues: Whether a duration must be a number, and a label may be in any of its columns.
    """
    with parsing(path), text.open_text(path) as file:
        lines = file.readlines()
    if not any(map(str.strip, lines)):
        return []
    header, rows = _header_and_rows(lines, path)
    onset, duration, stop = (_column(header, names) for names in (ONSET, DURATION, STOP))
    columns = (_column(header, (name,)) for name in (LABEL if for_cues else BIDS_LABEL))
    labels = [column.place for column in columns if column]
    assert onset is not None

    def seconds(line: int, cells: list[str], column: _Column | None) -> float:
        if column is None or column.place >= len(cells):
            return math.nan
        value = text.number(normalize("NFKC", cells[column.place]), ",.")
        if value is None and (for_cues or column is onset):
            raise InputError(
                f"{path}: in line {line}, the {header[column.place]} {cells[column.place]!r} is "
                "not a number. Write it in seconds, as in 12.5."
            )
        return math.nan if value is None else value * column.seconds

    events = []
    for line, cells in rows:
        if len(cells) <= onset.place:
            raise InputError(f"{path}: line {line} has no 'onset'. Complete or delete that line.")
        if for_cues and any(map(str.strip, cells[len(header) :])):
            raise InputError(
                f"{path}: line {line} has {len(cells)} cells under {len(header)} names. Write "
                "decimals with a point, and quote a label that holds the delimiter."
            )
        start = seconds(line, cells, onset)
        length = seconds(line, cells, duration or stop) - (0 if duration else start)
        given = (cells[place].strip() for place in labels if place < len(cells))
        label = next((own for own in given if own not in ("", "n/a")), UNLABELLED)
        events.append(Event(start, length, label))
    return events


def _header_and_rows(lines: list[str], path: Path) -> tuple[list[str], list[text.Row]]:
    """Titles above the header are passed over, and so are comments, blank rows and its repeats."""
    found = []
    for delimiter in text.DELIMITERS:
        try:
            rows = [row for row in text.rows_of(lines, delimiter) if not text.is_blank(row[1])]
        except csv.Error:
            continue
        for i, (_, cells) in enumerate(rows[:50]):
            if _column(cells, ONSET):
                known = sum(bool(_column(cells, names)) for names in (DURATION, STOP, LABEL))
                body = [r for r in rows[i + 1 :] if r[1] != cells and not text.is_comment(r[1])]
                found.append((known, *_with_units([cell.strip() for cell in cells], body)))
    if not found:
        first = next((line.split() for line in lines if line.strip()), [])
        raise InputError(
            f"{path} has no column 'onset': its first line has {listing(first, 6)[:80]!r}. Name "
            "its columns onset, duration and trial_type, with the times in seconds."
        )
    return max(found, key=lambda candidate: candidate[0])[1:]


def _with_units(header: list[str], rows: list[text.Row]) -> tuple[list[str], list[text.Row]]:
    """A first row of units goes into the names."""
    units = [cell.strip("()[]- ").lower() for cell in rows[0][1]] if rows else ["none"]
    if not set(units) <= {"", *text.TIME_UNITS}:
        return header, rows
    named = zip_longest(header, units[: len(header)], fillvalue="")
    return [f"{name} {unit}".strip() for name, unit in named], rows[1:]


def _column(header: list[str], names: tuple[str, ...]) -> _Column | None:
    units = "|".join(text.TIME_UNITS)
    spelled = [words(cell[:100]) for cell in header]
    for name in names:
        for place, own in enumerate(spelled):
            if match := re.fullmatch(rf"{name}(?:(?: in)? ({units}))?", own):
                return _Column(place, text.TIME_UNITS[match[1] or "s"])
    return None
