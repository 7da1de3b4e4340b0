"""How a text table was saved: its encoding, delimiter, decimal mark and header."""

import codecs
import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from flextorch.errors import InputError, warn
from flextorch.io.contents import MICROVOLTS
from flextorch.io.formats import pose

Row = tuple[int, list[str]]  # a line number, and the cells

# How programs and spreadsheets write a missing value, in lower case.
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "-", "--", "?", "."}
MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#nv"}
DELIMITERS = ("\t", ";", ",", "|", " ")
# This many short rows among the first lines are a layout, and fewer are damage.
RECURRING = 3
# Seconds in each unit.
TIME_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ns": 1e-9}
TIME_UNITS |= dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3)
TIME_UNITS |= dict.fromkeys(("us", "µs", "μs"), 1e-6)

_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_BOMS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
# A number with thousands separators, as in 1,234.5 or 1.234,5, by its decimal mark.
_GROUPED = {
    decimal: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{marks}'\u2019 \xa0\u202f]\d{{3}})+([{decimal}]\d*)?"
    )
    for decimal, marks in ((".", ","), (",", "."))
}


@dataclass(frozen=True)
class Layout:
    """How to parse a table.

    Attributes:
        decimal: The decimal mark: "." or ",", or both in a file that mixes them.
        width: Cells in a whole row of data.
        short_width: Those in a row without the last columns, where such rows are usual.
        first_line: The number of the first line of data, counted from 1.
        names: Empty without a header.
        units: For each column, in lower case; empty where none is stated.
    """

    delimiter: str
    decimal: str
    width: int
    short_width: int
    first_line: int
    names: list[str]
    units: list[str]


def decoded(content: bytes) -> str:
    """Text in a Unicode encoding or else in Windows-1252, whatever it claims to be."""
    try:
        return content.decode(_unicode_encoding(content) or "utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _unicode_encoding(start: bytes) -> str | None:
    """The encoding that a byte order mark or the zeros of UTF-16 give away."""
    encoding = next((name for bom, name in _BOMS.items() if start.startswith(bom)), None)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return encoding


def open_text(path: Path) -> TextIO:
    with path.open("rb") as file:
        start = file.read(2**20)
    encoding = _unicode_encoding(start)
    if encoding is None:
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
        try:
            encoding = "utf-8"
            codecs.getincrementaldecoder(encoding)().decode(start)
        except UnicodeDecodeError:
            encoding = "cp1252"
            warn(f"{path} is not UTF-8, so its names are read as Windows-1252.")
    return path.open(encoding=encoding, errors="replace")


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    lines = (line.strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def is_blank(cells: list[str]) -> bool:
    return not any(map(str.strip, cells))


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%", "//")) and cells[0].lower() not in MISSING


def number(cell: str, decimal: str) -> float | None:
    """A cell's value under this decimal mark: NaN if it is missing, and None if it is text."""
    text = cell.strip().replace("−", "-").lstrip("'")
    if text.lower() in MISSING:
        return math.nan
    if decimal in _GROUPED and _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d{decimal}]", "", text)
    elif "_" in text or (decimal == "," and "." in text):
        return None
    try:
        return float(text.replace(",", ".") if "," in decimal else text)
    except ValueError:
        return None


def layout_of(lines: list[str], path: Path) -> Layout:
    """Work out the layout from a file's first lines.

    The later half of them is taken to be data, and shows the width and which columns are numbers.
    The header is then sought above the first row that looks like those.
    """
    delimiter = max(DELIMITERS, key=lambda candidate: _delimiter_score(lines, candidate))
    rows = [row for row in rows_of(lines, delimiter) if not is_blank(row[1])]
    if rows and delimiter == "," and _is_one_column(rows):
        delimiter = ";"
        rows = [row for row in rows_of(lines, delimiter) if not is_blank(row[1])]
    body = [cells for _, cells in rows[len(rows) // 2 :] if not is_comment(cells)]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 0
    body = [cells for cells in body if len(cells) == width][-50:]
    numeric = [i for i in range(width) if 2 * sum(_is_number(c[i]) for c in body) > len(body)]
    numeric = numeric or [i for i in range(width) if any(_is_number(c[i]) for c in body)]

    first = _first_data_row([cells for _, cells in rows], numeric, width)
    if first is None:
        raise InputError(
            f"{path} has no rows of numbers. Save a column for each channel and a row for each "
            "sample."
        )
    lengths = Counter(len(cells) for _, cells in rows[first:])
    while first > 1 and _is_short_row(rows[first - 1][1], width, lengths):
        first -= 1
    short_width = width
    if first and delimiter != " ":
        short_width, width = _two_widths(rows[first - 1][1], rows[first:-1], width)
    names, units = _header(rows[:first], width, path)
    if len(points := pose.names_in([cells for _, cells in rows[:first]])) >= len(names):
        names = points[: len(names)]
    if not names and first + 1 < len(rows) and _is_numbering(rows[first][1], body):
        names, first = [cell.strip() for cell in rows[first][1][:width]], first + 1
    decimal = _decimal_mark(rows[first:], delimiter, path)
    return Layout(delimiter, decimal, width, short_width, rows[first][0], names, units)


def _is_short_row(cells: list[str], width: int, lengths: Counter[int]) -> bool:
    numbers = 2 * sum(map(_is_number, cells)) > len(cells)
    return numbers and 1 < len(cells) < width and lengths[len(cells)] >= RECURRING


def _two_widths(header: list[str], rows: list[Row], usual: int) -> tuple[int, int]:
    """The cells in a short row and in a whole one, where the last columns are not always written.

    The header must name them all. A row that is short only once is damaged.
    """
    if is_comment(header) or not all(map(str.strip, header)) or len(header) < max(3, usual):
        return usual, usual
    short = Counter(len(cells) for _, cells in rows if not is_comment(cells))
    recurring = [
        width for width, count in short.items() if count >= RECURRING and 1 < width < usual
    ]
    return (recurring[0] if len(recurring) == 1 and len(header) == usual else usual), len(header)


def too_many_names(path: Path, line: int, names: int, width: int) -> InputError:
    return InputError(
        f"{path}: line {line} has {names} names, but the rows below it have {width} values. Give "
        "each column one name, and quote a name that holds the delimiter."
    )


def _first_data_row(rows: list[list[str]], numeric: list[int], width: int) -> int | None:
    """The index of the first row that is mostly numbers in the `numeric` columns."""

    def cells_of(row: list[str]) -> list[str]:
        whole = len(row) >= width and not is_comment(row)
        return [row[i].strip() for i in numeric if whole and row[i].strip()]

    def is_data(cells: list[str]) -> bool:
        numbers = [cell for cell in cells if _is_number(cell) or cell.lower() in MISSING]
        # Channel numbers in a header are whole and distinct; data with a typo in it seldom are.
        numbered = all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)
        if not any(_is_number(cell) or cell.lower() in ("nan", "na") for cell in cells):
            return False
        return 2 * len(numbers) > len(cells) and (len(numbers) == len(cells) or not numbered)

    for i, row in enumerate(rows):
        cells, below = cells_of(row), map(cells_of, rows[i + 1 : i + 4])
        title = 2 * len(cells) <= len(numeric) and any(c and not is_data(c) for c in below)
        if is_data(cells) and not title:
            return i
    return None


def _is_number(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and any(number(cell, m) is not None for m in ".,")


def _delimiter_score(lines: list[str], delimiter: str) -> tuple[bool, float]:
    """Whether the delimiter cuts the last lines into numbers, and what share of the cells."""
    try:
        last = [line for line in lines if line.strip()][-20:]
        rows = [cells[:200] for _, cells in rows_of(last[len(last) // 2 :], delimiter)]
    except csv.Error:
        return False, 0.0
    cells = [cell for row in rows for cell in row if cell.strip().lower() not in MISSING]
    share = sum(map(_is_number, cells)) / max(1, len(cells))
    return share > 0 and 2 * sum(len(row) > 1 for row in rows) > len(rows), share


def _is_one_column(rows: list[Row]) -> bool:
    """One name above rows such as 1,5: the comma is a decimal mark."""
    texts = (",".join(cells) for _, cells in rows[1:])
    return len(rows[0][1]) == 1 and all(re.fullmatch(r"-?\d+(,\d+)?", text) for text in texts)


def _is_numbering(cells: list[str], body: list[list[str]]) -> bool:
    """Whether a first row is a header of channel numbers, such as the 0, 1, 2 of pandas."""
    texts = [cell.strip() for cell in cells if cell.strip()]
    if len(texts) < 2 or not all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts):
        return False
    values = [int(text) for text in texts]
    if values[0] <= 1 and values == list(range(values[0], values[0] + len(values))):
        return len(values) > 2 or not any(row[-1].strip().isdecimal() for row in body)
    whole = any(re.fullmatch(r"-?\d+", row[-1].strip()) for row in body)
    return len(values) > 2 and values == sorted(set(values)) and not whole


def _header(above: list[Row], width: int, path: Path) -> tuple[list[str], list[str]]:
    """The names and units among the rows above the data. The other rows are titles."""
    units = [""] * width
    for line, raw in reversed(above):
        cells = [cell.strip() for cell in raw]
        if is_comment(raw) and (cells[0].lstrip("#%/ ") or len(cells) != width):
            cells[0] = cells[0].lstrip("#%/ ")
            cells = cells if cells[0] else cells[1:]
        filled = [cell.strip("()[] ").lower() for cell in cells if cell.strip("-")]
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if 2 * len(filled) <= len(cells) and not (len(cells) == width == 2 and not cells[0]):
            continue
        known = sum(cell in MICROVOLTS or cell in TIME_UNITS for cell in filled)
        if len(cells) == width and 3 * known > len(filled) > len(set(filled)) - (len(above) > 1):
            units = [cell.strip("()[] ").lower() for cell in cells]
        elif len(cells) == width or (len(cells) == width - 1 > 1):
            return cells, units
        elif (len(filled) > 2 or 2 * len(filled) == width == 4) and not is_comment(raw):
            raise too_many_names(path, line, len(cells), width)
    return [], units


def _decimal_mark(rows: list[Row], delimiter: str, path: Path) -> str:
    """The marks that some cell proves, as 1,5 does and 1,500 does not. Refuses if in doubt."""
    proven, doubtful = set(), None
    for line, cells in rows:
        for cell in (cell.strip() for cell in cells[:200]):
            if "," not in cell and ("." in proven or "." not in cell):
                continue
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                proven.add(marks[0])
            elif marks and ("," in cell or delimiter == ";"):
                doubtful = doubtful or (line, cell)
    # Beside semicolons a comma is the decimal mark; elsewhere a point is.
    if not proven and doubtful and (delimiter != ";" or "." in doubtful[1]):
        raise InputError(
            f"{path}: in line {doubtful[0]}, {doubtful[1]!r} could have a decimal mark or a "
            "thousands separator. Save it without separators, and with more or fewer decimals."
        )
    return "".join(sorted(proven)) or ("," if doubtful else ".")
