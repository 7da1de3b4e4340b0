"""Progress and warnings on standard error, which leaves standard output to the results."""

import codecs
import io
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from flextorch.context import set_to
from flextorch.errors import DataWarning, withheld

# Seconds after which a step first shows in a log, and then between its lines: a sign of life that
# does not flood it.
SILENCE, LOG_INTERVAL = 2.0, 10.0
ASCII_SPELLINGS = {"−": "-", "–": "-", "×": "x", "±": "+/-", "µ": "u", "μ": "u", "…": "..."}

_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


@dataclass(eq=False)
class _Step:
    label: str
    total: int | None
    started: float = field(default_factory=time.monotonic)
    done: int = 0
    bars: Any = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    def advance(self) -> None:
        self.done += 1


# Those that are running, the innermost last.
_steps: list[_Step] = []


@contextmanager
def progress(
    label: str, total: int | None = None, brief: bool = False
) -> Iterator[Callable[[], None]]:
    """Show a step while it runs: a bar on a terminal, plain lines in a log.

    Yields a function to call after each of the `total` units of work. A last line gives the time
    that it took, unless the step is usually `brief`.
    """
    step = _Step(label, total)
    if _is_quiet.get():
        yield step.advance
        return
    _steps.append(step)
    try:
        with (_as_bar if sys.stderr.isatty() else _as_lines)(step) as advance:
            yield advance
    finally:
        _steps.remove(step)
    if not brief:
        say(f"{label}: {step.seconds:.1f} s")


@contextmanager
def _as_bar(step: _Step) -> Iterator[Callable[[], None]]:
    """Steps within one another share one display."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    with ExitStack() as stack:
        if (bars := _steps[0].bars) is None:
            label = TextColumn("{task.description}", markup=False)
            options = {"console": Console(stderr=True), "transient": True, "redirect_stdout": False}
            bars = stack.enter_context(Progress(label, BarColumn(), TimeElapsedColumn(), **options))  # type: ignore[arg-type]
        step.bars, task = bars, bars.add_task(step.label, total=step.total)
        stack.callback(bars.remove_task, task)
        yield lambda: bars.advance(task)


@contextmanager
def _as_lines(step: _Step) -> Iterator[Callable[[], None]]:
    """A thread writes them, so that they also come during one long computation."""
    ended = threading.Event()

    def write() -> None:
        wait = SILENCE
        while not ended.wait(wait):
            if _steps[-1:] == [step]:
                count = f"{step.done} of {step.total}, " if step.total else ""
                say(f"{step.label}: {count}{step.seconds:.0f} s so far")
                wait = LOG_INTERVAL

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    try:
        yield step.advance
    finally:
        ended.set()
        writer.join()


def say(message: str) -> None:
    """Print a status line on standard error."""
    if not _is_quiet.get():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def quietly() -> Iterator[None]:
    """Without any progress, status line or `DataWarning`."""
    with set_to(_is_quiet, True), withheld():
        yield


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
