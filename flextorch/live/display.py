"""What the terminal shows while decoding: a bar for each finger, the latency, bad channels."""

import time
from collections import deque
from collections.abc import Sequence

import numpy as np
from rich.bar import Bar
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from flextorch.live.guard import Frame
from flextorch.system.console import printable

# Seconds between redraws on a terminal: smooth to the eye, at little cost to decoding.
REDRAW_INTERVAL = 0.1
# Seconds between lines where the output is a log, which keeps every one.
LOG_INTERVAL = 5.0
# The latency is that of this many recent updates, ten of which lie above its 99th percentile.
LATENCIES_KEPT = 1000


class Display:
    """Each bar shows its output from 0 to 1, as `--unit-range` would publish it."""

    def __init__(self) -> None:
        self._latencies: deque[float] = deque(maxlen=LATENCIES_KEPT)
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._live = Live(console=self._console, auto_refresh=False, redirect_stderr=False)
        self._shown = -np.inf

    def __enter__(self) -> "Display":
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def report(self, message: str) -> None:
        self._console.print(printable(message))

    def update(
        self, names: Sequence[str], frame: Frame, latency: float | None, bad: Sequence[str] = ()
    ) -> None:
        """`latency` is the seconds from the frame's last sample, if it has one, to publication."""
        if latency is not None:
            self._latencies.append(latency)
        terminal = self._console.is_terminal
        if time.monotonic() - self._shown < (REDRAW_INTERVAL if terminal else LOG_INTERVAL):
            return
        self._shown = time.monotonic()
        if terminal:
            self._live.update(self._bars(names, frame, bad), refresh=True)
        else:
            values = (
                f"{n} {value:.3g}" for n, value in zip(names, frame.outputs[:, 0], strict=True)
            )
            self.report(f"{', '.join(values)}; {self.latency()}")

    def latency(self) -> str:
        if not self._latencies:
            return "latency unknown"
        median, worst = 1000 * np.quantile(self._latencies, [0.5, 0.99])
        return f"latency {median:.1f} ms (99th percentile {worst:.1f} ms)"

    def _bars(self, names: Sequence[str], frame: Frame, bad: Sequence[str]) -> Table:
        grid = Table.grid(padding=(0, 2))
        for name, share, value in zip(names, frame.hand, frame.outputs[:, 0], strict=True):
            bar = Bar(1, 0, share, width=45, color="blue")
            grid.add_row(Text(printable(name)), bar, f"{value:8.3g}")
        grid.add_row("", self.latency())
        if bad:
            grid.add_row("replaced", Text(", ".join(map(printable, bad)), "red"))
        if frame.doubt:
            grid.add_row("at rest", Text(frame.doubt, "red"))
        return grid
