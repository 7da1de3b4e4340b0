"""An input that outlasts a stream that stalls, or is lost and comes back."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol

from flextorch.decoding.signature import Signature
from flextorch.errors import InputError
from flextorch.live import lsl
from flextorch.live.background import in_thread
from flextorch.live.description import Layout

# A stream has stalled after this long without a sample. Less would tell sooner, but would also
# report an amplifier that sends in long bursts.
STALL_SECONDS = 1.0


class Input(Protocol):
    """Where the loop gets its rows: an amplifier's `Feed`, or a simulation.

    Attributes:
        connections: How often it has been opened. The layout may differ from one to the next.
        trouble: Why no rows come, or "" while they do.
    """

    name: str
    layout: Layout
    connections: int
    trouble: str

    def match(self, signature: Signature) -> None:
        """From now on, give `Chunk.rows` as this decoder takes them."""

    def pull(self, wanted: int, report: Callable[[str], None]) -> lsl.Chunk | None:
        """Wait briefly for `wanted` rows, and take any backlog too. None if there are none."""

    def now(self) -> float:
        """On the clock of the rows' stamps."""


class Feed:
    """An LSL stream. A search takes a second, so searches run in a thread while pulling goes on."""

    def __init__(
        self, source: lsl.Source, signature: Signature | None, scale: float | None
    ) -> None:
        self.name, self.layout, self.connections, self.trouble = source.name, source.layout, 1, ""
        self._source: lsl.Source | None = source
        self._signature, self._scale = signature, scale
        self._still_there: Future[bool] | None = None
        self._search: Future[lsl.Source | None] | None = None
        self._last_sample, self._refusal = time.monotonic(), ""

    def match(self, signature: Signature) -> None:
        self._signature = signature
        if self._source is not None:
            self._source.match(signature)

    def now(self) -> float:
        return lsl.clock()

    def pull(self, wanted: int, report: Callable[[str], None]) -> lsl.Chunk | None:
        if self._source is None:
            self._reconnect(report)
            return None
        chunk, silence = self._source.pull(wanted), time.monotonic() - self._last_sample
        if chunk is not None and len(chunk.stamps):
            if self.trouble:
                report(f"The stream is back after {silence:.1f} s.")
            self._last_sample, self.trouble, self._still_there = time.monotonic(), "", None
            return chunk
        if chunk is None or (silence > STALL_SECONDS and self._has_gone(self._source)):
            report(f"The stream '{self.name}' is lost. Waiting for it to come back.")
            self._source, self._still_there, self.trouble = None, None, "the stream is lost"
        elif silence > max(STALL_SECONDS, 2 / self.layout.sfreq) and not self.trouble:
            report(f"The stream '{self.name}' has stalled. Waiting for samples.")
            self.trouble = "the stream has stalled"
        return None

    def _has_gone(self, source: lsl.Source) -> bool:
        if self._still_there is None:
            self._still_there = in_thread(source.is_there)
        if not self._still_there.done():
            return False
        answer, self._still_there = self._still_there.result(), None
        return not answer

    def _reconnect(self, report: Callable[[str], None]) -> None:
        """A stream that comes back with other channels or another rate is reported and refused."""
        if self._search is None:
            self._search = in_thread(lsl.find_source, self.name, None, self._scale)
        time.sleep(lsl.POLL_SECONDS)
        if not self._search.done():
            return
        search, self._search = self._search, None
        try:
            if (source := search.result()) is None:
                return
            if self._signature is not None:
                source.match(self._signature)
        except InputError as error:
            if str(error) != self._refusal:
                report(str(error))
            self._refusal = str(error)
            return
        self._source, self.layout, self._refusal = source, source.layout, ""
        self.connections += 1


def connect(
    name: str | None, signature: Signature | None, scale: float | None, timeout: float, advice: str
) -> Feed:
    """Look for the stream for `timeout` seconds. `advice` says what to try without one."""
    deadline = time.monotonic() + timeout
    while (source := lsl.find_source(name, signature, scale)) is None:
        if time.monotonic() > deadline:
            named = f" named '{name}'" if name else ""
            raise InputError(
                f"No LSL stream{named} was found in {timeout:g} s. Start the amplifier's stream, "
                f"raise --timeout, or {advice}."
            )
    return Feed(source, signature, scale)
