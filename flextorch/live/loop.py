"""The loop that reads, decodes, publishes, records and shows. `live` and `session` both turn it."""

import time
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

import numpy as np

from flextorch.errors import InputError
from flextorch.live import channels, lsl
from flextorch.live.background import in_thread
from flextorch.live.display import Display
from flextorch.live.feed import Input
from flextorch.live.guard import Frame, Guard
from flextorch.live.outlets import Outlets
from flextorch.live.recorder import Marker, Recorder
from flextorch.live.view import Channels, Hand, Log, View

T = TypeVar("T")
# Without a decoder, rows are pulled in pieces of this many seconds.
PIECE_SECONDS = 0.02
# Seconds that readers get to take the last frame. liblsl drops what is unsent as an outlet closes.
FAREWELL_SECONDS = 0.25
# The operator's view keeps this many of the latest messages.
LOGGED = 8


class Loop:
    """Each part but the input is optional, and can be set between two turns.

    Attributes:
        latest: The stamp of the last row so far.
    """

    def __init__(self, source: Input, display: Display, view: View | None) -> None:
        self.source, self._display, self._view = source, display, view
        self.guard: Guard | None = None
        self.outlets: Outlets | None = None
        self.recorder: Recorder | None = None
        self.latest = -np.inf
        self._connections = source.connections
        self._last: Frame | None = None
        self._unshown: list[np.ndarray] = []
        self._messages: list[str] = []

    def report(self, message: str) -> None:
        self._display.report(message)
        self._messages = [*self._messages, message][-LOGGED:]
        if self._view is not None:
            self._view.show(Log(self._messages))

    def turn(self) -> None:
        """Wait for the next frame's rows, but only briefly, and deal with whatever has come."""
        guard, source = self.guard, self.source
        piece_rows = max(1, round(PIECE_SECONDS * source.layout.sfreq))
        chunk = source.pull(piece_rows if guard is None else guard.relay.rows_wanted, self.report)
        if source.connections != self._connections:
            self._connections, self._unshown = source.connections, []
            if guard is not None:
                guard.relay.restart()
        if chunk is None:
            if source.trouble:
                self._rest(source.trouble)
            return
        newest = None
        for piece, frame in [(chunk, None)] if guard is None else guard.push(chunk):
            if frame is not None:
                self._publish(newest := frame)
            if self.recorder is not None:
                self.recorder.append(piece, frame)
        if newest is not None and guard is not None:
            latency = source.now() - newest.stamp
            self._display.update(self._names, newest, latency, guard.relay.bad_channels)
        self.latest = chunk.stamps[-1]
        self._show_channels(chunk)

    def record(self, header: Path, note: str = "") -> None:
        """Begin a recording, with the outputs of the present decoder if there is one."""
        note = f"The stream '{self.source.name}', recorded by flextorch. {note}"
        self.recorder = Recorder(header, self.source.layout, self._names, note)

    def mark(self, marker: Marker) -> None:
        if self.recorder is not None:
            self.recorder.mark(marker)

    def until(self, job: Future[T]) -> T:
        """Turn until the job is done, and return its result."""
        while not job.done():
            self.turn()
        return job.result()

    def end_recording(self, turning: bool = False) -> InputError | None:
        """Wait until the recording is on the disk. Returns what cut it short, if anything did."""
        recorder, self.recorder = self.recorder, None
        if recorder is None:
            return None
        if turning:
            self.until(in_thread(recorder.close))
        recorder.close()
        return recorder.error

    def leave_at_rest(self) -> None:
        """The last frame, for a device that holds whatever it was last sent."""
        if self._last is not None:
            self._rest("decoding has ended")
            time.sleep(FAREWELL_SECONDS)

    @property
    def _names(self) -> list[str]:
        return [] if self.guard is None else self.guard.relay.signature.output_names

    def _rest(self, doubt: str) -> None:
        if self.guard is not None and self._last is not None:
            self._publish(frame := self.guard.at_rest(self.source.now(), doubt), tell=False)
            self._display.update(self._names, frame, None)

    def _publish(self, frame: Frame, tell: bool = True) -> None:
        if self.outlets is not None:
            self.outlets.publish(frame)
        if self._view is not None:
            self._view.show(Hand(self._names, frame.hand.tolist(), frame.doubt, frame.stamp))
        was_trusted, self._last = self._last is None or not self._last.doubt, frame
        if tell and was_trusted and frame.doubt:
            self.report(f"The output is at rest, with status 0: {frame.doubt}.")
        elif not (was_trusted or frame.doubt):
            self.report("The output can be trusted again.")

    def _show_channels(self, chunk: lsl.Chunk) -> None:
        if self._view is None:
            return
        layout, left_out, faults = self.source.layout, [], []
        self._unshown.append(chunk.raw)
        if sum(map(len, self._unshown)) < max(2, channels.PERIOD * layout.sfreq):
            return
        raw, self._unshown = np.concatenate(self._unshown), []
        if self.guard is not None:
            signature, faults = self.guard.relay.signature, self.guard.relay.faults
            left_out = [signature.channel_names[i] for i in signature.unused]
        self._view.show(Channels(channels.channel_states(raw, layout, left_out, faults)))
