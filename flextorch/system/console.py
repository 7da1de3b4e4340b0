"""Progress and warnings on standard error, which leaves standard output to the results."""

import codecs
import io
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from flextorch.errors import DataWarning, withheld

# Seconds between progress lines in a log: a sign of life that does not flood it.
LOG_INTERVAL = 10.0
ASCII_SPELLINGS = {"−": "-", "–": "-", "×": "x", "±": "+/-", "µ": "u", "μ": "u", "…": "..."}

_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show a step while it runs: a bar on a terminal, plain lines in a log.

    Yields a function to call after each of the `total` units of work.
    """
    started = time.monotonic()
    if sys.stderr.isatty() and not _is_quiet.get():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)
    else:
        done, reported = 0, started

        def advance() -> None:
            nonlocal done, reported
            done += 1
            if time.monotonic() - reported > LOG_INTERVAL:
                reported = time.monotonic()
                say(f"{label}: {done} of {total}")

        yield advance
    say(f"{label}: {time.monotonic() - started:.1f} s")


def say(message: str) -> None:
    """Print a status line on standard error."""
    if not _is_quiet.get():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def quietly() -> Iterator[None]:
    """Without any progress, status line or `DataWarning`."""
    token = _is_quiet.set(True)
    try:
        with withheld():
            yield
    finally:
        _is_quiet.reset(token)


def printable(text: str) -> str:
    """With a space for each control character, so that text from a file cannot steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def show_warnings_plainly() -> None:
    """Print each `DataWarning` as one line, without the file and line that raised it."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **rest: Any) -> None:
        if issubclass(category, DataWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *place, **rest)

    warnings.simplefilter("default", DataWarning)
    warnings.showwarning = show


@contextmanager
def any_encoding() -> Iterator[None]:
    """Let standard output print characters that its encoding lacks, as on a Windows code page."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or stream.encoding.lower().startswith("utf"):
        yield
        return
    usual = stream.errors
    codecs.register_error("flextorch.spell", _ascii_fallback)
    stream.reconfigure(errors="flextorch.spell")
    try:
        yield
    finally:
        stream.reconfigure(errors=usual)


def _ascii_fallback(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler: the characters in `ASCII_SPELLINGS`, or else as escapes."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(ASCII_SPELLINGS.get(c) or ascii(c)[1:-1] for c in lacking), error.end
