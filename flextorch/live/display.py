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

from flextorch.report.tables import cell_text

# Seconds between redraws on a terminal: smooth to the eye, at little cost to decoding.
REDRAW_INTERVAL = 0.1
# Seconds between lines where the output is a log, which keeps every one.
LOG_INTERVAL = 5.0
# The latency is that of this many recent updates, ten of which lie above its 99th percentile.
LATENCIES_KEPT = 1000


class Display:
    """Each bar spans the range that its output had in training, widened by whatever is seen."""

    def __init__(self, names: list[str], ranges: list[list[float]] | None) -> None:
        self._names = [cell_text(name) for name in names]
        self._low, self._high = np.array(ranges or [[np.inf, -np.inf]] * len(names), float).T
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
        self._console.print(message)

    def update(self, outputs: np.ndarray, latency: float, bad: Sequence[str] = ()) -> None:
        """`latency` is the seconds from the newest frame's last sample to its publication."""
        self._latencies.append(latency)
        self._low, self._high = np.minimum(self._low, outputs), np.maximum(self._high, outputs)
        terminal = self._console.is_terminal
        if time.monotonic() - self._shown < (REDRAW_INTERVAL if terminal else LOG_INTERVAL):
            return
        self._shown = time.monotonic()
        if terminal:
            self._live.update(self._bars(outputs, bad), refresh=True)
        else:
            values = (f"{n} {value:.3g}" for n, value in zip(self._names, outputs, strict=True))
            self.report(f"{', '.join(values)}; {self.latency()}")

    def latency(self) -> str:
        if not self._latencies:
            return "latency unknown"
        median, worst = 1000 * np.quantile(self._latencies, [0.5, 0.99])
        return f"latency {median:.1f} ms (99th percentile {worst:.1f} ms)"

    def _bars(self, outputs: np.ndarray, bad: Sequence[str]) -> Table:
        grid = Table.grid(padding=(0, 2))
        shares = (outputs - self._low) / np.maximum(self._high - self._low, 1e-30)
        for name, share, value in zip(self._names, shares, outputs, strict=True):
            grid.add_row(Text(name), Bar(1, 0, share, width=45, color="blue"), f"{value:8.3g}")
        grid.add_row("", self.latency())
        if bad:
            grid.add_row("replaced", Text(", ".join(map(cell_text, bad)), "red"))
        return grid
