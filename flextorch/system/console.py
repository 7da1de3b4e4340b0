"""Progress and warnings on standard error, which leaves standard output to the results."""

import codecs
import io
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from flextorch.errors import DataWarning

PLAIN = {"−": "-", "–": "-", "×": "x", "±": "+/-", "µ": "u", "μ": "u", "…": "..."}


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show a step while it runs: a bar on a terminal, plain lines in a log.

    Yields a function to call after each of the `total` units of work.
    """
    started = time.monotonic()
    if sys.stderr.isatty():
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
            if time.monotonic() - reported > 10:
                reported = time.monotonic()
                say(f"{label}: {done} of {total}")

        yield advance
    say(f"{label}: {time.monotonic() - started:.1f} s")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show_warnings_plainly() -> None:
    """A warning about the data is one line, without the place in the code that raised it."""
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
    """Standard output spells what its encoding lacks, as a legacy code page on Windows does."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or stream.encoding.lower().startswith("utf"):
        yield
        return
    usual = stream.errors
    codecs.register_error("flextorch.spell", _spell)
    stream.reconfigure(errors="flextorch.spell")
    try:
        yield
    finally:
        stream.reconfigure(errors=usual)


def _spell(error: UnicodeError) -> tuple[str, int]:
    """In plain characters, or else as an escape."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(PLAIN.get(c) or ascii(c)[1:-1] for c in lacking), error.end
