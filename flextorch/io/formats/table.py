"""CSV and TSV: a column for each channel, a row for each sample or frame."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_size
from flextorch.io.contents import MICROVOLTS, Contents, Series, array_stream
from flextorch.io.counters import is_counter_name, places_by
from flextorch.io.formats import pose, text
from flextorch.io.kinds import kind_of_name, words
from flextorch.io.options import Options
from flextorch.recording import as_float32, name_key

# The layout is judged from this many first lines: enough to get past a long preamble.
SAMPLE_LINES = 400
# Cells that are parsed at a time. It bounds the memory that they take as Python strings.
BATCH_CELLS = 2**17
# A table with more columns than this, and fewer rows than columns, has a channel in each row: it is
# likelier that these are samples than that there are so many channels.
WIDEST = 1000
# In seconds.
DAY = 86400.0
DATE_OR_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d")


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    with text.open_text(path) as file:
        head = list(islice(file, SAMPLE_LINES))
        layout = text.layout_of(head, path)
        columns = _Columns(path, layout, {name_key(name) for name in options.exclude or []})
        rows = columns.data_rows(text.rows_of(chain(head, file), layout.delimiter))
        while batch := list(islice(rows, max(1, BATCH_CELLS // layout.width))):
            columns.add(batch)
    return Contents(str(path), [columns.stream(options)], tabular=True)


class _Columns:
    """Collects a table batch by batch: numbers as float32, clocks as float64, text as codes."""

    def __init__(self, path: Path, layout: text.Layout, excluded: set[str]) -> None:
        self.path, self.layout, self.excluded = path, layout, excluded
        self.names, self.units = list(layout.names), list(layout.units)
        self.short_header = len(self.names) == layout.width - 1 > 0
        self.batches: list[np.ndarray] = []
        self.times: list[np.ndarray] = []
        self.counters: dict[int, list[np.ndarray]] = {}
        self.labels: dict[int, dict[str, int]] = {}
        self.has_numbers = np.zeros(layout.width, bool)
        self.time_column: int | None = None
        self.times_are_text = False
        self.unused_times: set[int] = set()
        self.length = self.empty_rows = 0

    def data_rows(self, rows: Iterator[text.Row]) -> Iterator[text.Row]:
        """The rows that hold data. A last row that is cut is dropped, and any other is refused."""
        width, short, empty, whole = self.layout.width, self.layout.short_width, 0, False
        for line, cells in rows:
            if line < self.layout.first_line or not cells or text.is_comment(cells):
                continue
            if text.is_blank(cells):
                empty += len(cells) == width > 1
                continue
            whole |= len(cells) >= width
            if len(cells) == short:
                cells.extend([""] * (width - short))
            if len(cells) < width or not text.is_blank(cells[width:]):
                finding = f"line {line} has {len(cells)} values where the others have {width}"
                if len(cells) < width and all(text.is_blank(rest) for _, rest in rows):
                    warn(f"{self.path} is cut short: its last {finding}, and is lost.")
                    break
                raise InputError(f"{self.path}: {finding}. Complete or delete that line.")
            self.empty_rows = empty
            yield line, cells[:width]
        if short < width and not whole:
            raise text.too_many_names(self.path, self.layout.first_line - 1, width, short)

    def add(self, batch: list[text.Row]) -> None:
        if not self.batches:
            self._resolve_header([cells for _, cells in batch])
        self.length += len(batch)
        check_size(self.path, "the table", [self.length, self.layout.width])
        lines = [line for line, _ in batch]
        columns = zip(*(cells for _, cells in batch), strict=True)
        values = np.array([self._column(i, cells, lines) for i, cells in enumerate(columns)])
        self.has_numbers |= ~np.isnan(values).all(1)
        if self.time_column is not None:
            self.times.append(values[self.time_column].copy())
        for i, parts in self.counters.items():
            parts.append(values[i].copy())
        self.batches.append(as_float32(values.T))

    def stream(self, options: Options) -> Series:
        """Join the batches into one `Series`, with the channels' units, kinds and time stamps."""
        if not self.length:
            raise InputError(f"{self.path} has no whole row of numbers. Export it again.")
        values = np.empty((self.length, self.layout.width), np.float32)
        stop = self.length
        while self.batches:
            batch = self.batches.pop()
            values[stop - len(batch) : stop], stop = batch, stop - len(batch)
        if self.layout.width > max(WIDEST, self.length) and not options.features:
            return self._transposed(values)
        if not self.has_numbers[-1] and not (self.names and self.names[-1]):
            values, self.names = values[:, :-1], self.names[:-1]  # each line ends in a delimiter

        stream = array_stream("", values, self.names)
        for i, channel in enumerate(stream.channels):
            channel.gain = MICROVOLTS.get(self.units[i], 1.0)
            if kind_of_name(channel.name) == "target":
                channel.gain = 1.0
            if i in self.unused_times:
                channel.kind = "time"
            if i in self.labels:
                channel.labels = list(self.labels[i])
                channel.kind = "trigger" if kind_of_name(channel.name) == "trigger" else "text"
        if self.time_column is not None and self.time_column not in self.labels:
            stream.channels[self.time_column].kind = "time"
            stream.times = np.concatenate(self.times)
            if self.times_are_text:  # A time of day starts again at midnight.
                midnights = np.diff(stream.times, prepend=stream.times[0]) < -0.99 * DAY
                stream.times += DAY * midnights.cumsum()
            unit = self.units[self.time_column] or words(self.names[self.time_column]).split()[-1]
            stream.time_unit = 1.0 if self.times_are_text else text.TIME_UNITS.get(unit)
        elif self.empty_rows:
            warn(f"{self.path}: {self.empty_rows} empty row(s) among the data were skipped.")
        pose.mask_unlikely(stream, self.path)
        self._place_by_counter(stream, values)
        return stream

    def _place_by_counter(self, stream: Series, values: np.ndarray) -> None:
        """The first column that counts, by its name and its values or by wrapping, shows losses."""
        head = values[:SAMPLE_LINES]
        rising = np.flatnonzero((head[1:] > head[:-1]).sum(0) > 0.75 * len(head)).tolist()
        for i in dict.fromkeys([*self.counters, *rising]):
            channel, named = stream.channels[i], i in self.counters
            if channel.kind or name_key(channel.name) in self.excluded:
                continue
            counts = np.concatenate(self.counters[i]) if named else values[:, i]
            if (places := places_by(counts, named)) is None:
                if named and places_by(counts[np.isfinite(counts)], named) is not None:
                    warn(f"{self.path}: its counter {channel.name} has empty cells, and is unused.")
                continue
            channel.kind = "index"
            if lost := int(places[-1]) + 1 - len(places):
                stream.places = places
                if stream.times is None:
                    warn(f"{self.path}: its counter {channel.name} skips {lost} row(s): gaps.")
                return

    def _resolve_header(self, rows: list[list[str]]) -> None:
        """From the first batch: line the names up, split off units, and choose the time column."""
        if self.short_header:
            # Either each row ends in a delimiter, or it begins with a row name, as R writes it.
            if not any(cells[-1].strip() for cells in rows):
                self.names.append("")
            elif rows[0][0].strip() in ("0", "1") or text.number(rows[0][0], ",.") is None:
                self.names.insert(0, "")
            else:
                raise InputError(
                    f"{self.path}: its header has {len(self.names)} names, but the rows have "
                    f"{self.layout.width} values. Give each column one name."
                )
        for i, name in enumerate(self.names):
            match = re.fullmatch(r"(.{1,200}?) ?[(\[](\w+)[)\]]", name)
            if match and match[2].lower() in MICROVOLTS:
                self.names[i], self.units[i] = match[1], match[2].lower()
        self.counters = {i: [] for i, name in enumerate(self.names) if is_counter_name(name)}
        clocks = [
            i
            for i, name in enumerate(self.names)
            if kind_of_name(name) == "time" and name_key(name) not in self.excluded
        ]
        written = {
            i
            for i in range(self.layout.width)
            if all(DATE_OR_TIME.search(cells[i]) for cells in rows)
            and text.number(rows[0][i], self.layout.decimal) is None
        }
        # Numbers make the better clock. A date or a time of day beside them is not needed.
        self.time_column = min(clocks, key=lambda i: i in written, default=None)
        self.unused_times = written - {self.time_column}

    def _column(self, index: int, cells: tuple[str, ...], lines: list[int]) -> np.ndarray:
        """A batch's column as numbers. Text becomes codes from 1, or is refused among numbers."""
        if index in self.unused_times:
            return np.zeros(len(cells))
        decimal, joined = self.layout.decimal, "\n".join(cells)
        plain = "_" not in joined and not (decimal == "," and "." in joined)
        if plain and index not in self.labels:
            with suppress(ValueError):
                texts = joined.replace(",", ".").split("\n") if "," in decimal else cells
                return np.array(texts, float).reshape(len(cells))
        values = [text.number(cell, decimal) for cell in cells]
        if index == self.time_column and None in values:
            moments = [_parse_time(cell) for cell in cells]
            if None not in moments:
                self.times_are_text = True
                return np.array(moments, float)
        wrong = [i for i, value in enumerate(values) if value is None]
        name = self.names[index] if self.names else f"column {index + 1}"
        if wrong and index not in self.labels:
            numbers = sum(value is not None and not math.isnan(value) for value in values)
            kind = kind_of_name(name)
            counts = index in self.counters and (numbers or self.has_numbers[index])
            spare = kind in ("trigger", "other", "index") and not counts
            spare |= name_key(name) in self.excluded
            numeric = numbers or self.has_numbers[index] or re.match(r"\W*\d", cells[wrong[0]])
            if not spare and numeric and (kind != "time" or numbers):
                raise InputError(
                    f"{self.path}: line {lines[wrong[0]]} has {cells[wrong[0]][:40]!r} under "
                    f"{name!r}, which is not a number. Correct it, or leave the cell empty."
                )
            self._start_labels(index)
        if index not in self.labels:
            return np.array(values, float)
        codes = self.labels[index]
        texts = [cell.strip() for cell in cells]
        none = {"0", *text.MISSING}
        return np.array(
            [0 if t.lower() in none else codes.setdefault(t, len(codes) + 1) for t in texts], float
        )

    def _start_labels(self, index: int) -> None:
        """Text has turned up in a column, so the numbers above it are labels too."""
        codes = self.labels[index] = {}
        for batch in self.batches:
            column = np.nan_to_num(batch[:, index]).tolist()
            batch[:, index] = [v and codes.setdefault(f"{v:g}", len(codes) + 1) for v in column]

    def _transposed(self, values: np.ndarray) -> Series:
        """A table with a channel in each row, whose first cell may be its name."""
        names = list(self.labels.get(0, ()))
        skip = bool(names) or (bool(self.names) and not self.names[0])
        named = names if len(names) == len(values) else []
        return array_stream("", values[:, int(skip) :], named, transposed=True)


def _parse_time(cell: str) -> float | None:
    """Seconds, from an ISO date and time or from hours:minutes:seconds."""
    cell = cell.strip().replace(",", ".")
    if match := re.fullmatch(r"(?:0 days )?(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:\.\d+)?)", cell):
        return int(match[1] or 0) * 3600 + int(match[2]) * 60 + float(match[3])
    try:
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
