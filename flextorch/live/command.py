"""What `flextorch live` does with the loop."""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flextorch.errors import InputError
from flextorch.live import lsl
from flextorch.live.brainvision import COMMENT
from flextorch.live.changeover import Changeover, Engine
from flextorch.live.display import Display
from flextorch.live.feed import connect
from flextorch.live.guard import Guard
from flextorch.live.loop import Loop
from flextorch.live.markers import MarkerStreams
from flextorch.live.outlets import Outlets
from flextorch.live.recorder import Marker, unused_header
from flextorch.live.relay import Relay
from flextorch.live.view import Heading, View

# The marker of the last frame before the calibrated decoder takes over.
CHANGEOVER = "calibrated"


@dataclass(frozen=True, kw_only=True)
class Live:
    """Most attributes are the command's options of the same name.

    Attributes:
        output: The name of the stream to publish.
        samples: Stop after this many, which is how a replay ends.
    """

    decoder: Engine
    stream: str | None
    output: str
    scale: float | None
    timeout: float
    duration: float
    samples: float
    changeover: Changeover | None = None
    unit_range: bool = False
    record: Path | None = None
    view: View | None = None

    def run(self) -> None:
        signature, loop = self.decoder.signature, None
        outlets, own = Outlets(self.output, signature), f"{self.output}-markers"
        markers = lsl.open_marker_outlet(own) if self.changeover else None
        with Display() as display, suppress(KeyboardInterrupt):
            for note in signature.notes:
                display.report(note)
            others = MarkerStreams(own) if self.record else None
            advice = "try the decoder with --replay FILE"
            feed = connect(self.stream, signature, self.scale, self.timeout, advice)
            loop = Loop(feed, display, self.view)
            relay = Relay(self.decoder, loop.report, self.changeover)
            loop.guard, loop.outlets = Guard(relay, self.unit_range), outlets
            if self.view is not None:
                self.view.show(Heading(f"Decoding '{feed.name}'", signature.notes))
            try:
                self._record(loop)
                names = "', '".join(outlets.names)
                loop.report(f"Decoding '{feed.name}' and publishing '{names}'. Ctrl-C stops.")
                self._turn(loop, relay, markers, others)
            finally:
                if relay.counts.samples < self.samples:
                    loop.leave_at_rest()
                failure = loop.end_recording()
        if loop is None:
            return
        if relay.is_calibrating:
            print("Not calibrated: decoding ended before the new decoder was ready.")
        counts = relay.counts
        print(
            f"Decoded {counts.frames} frames from {counts.samples} samples ({counts.dropped} "
            f"dropped, {counts.invalid} invalid values); {display.latency()}."
        )
        if failure is not None:
            raise InputError(f"The recording ended early, and is readable up to there. {failure}")

    def _turn(
        self, loop: Loop, relay: Relay, markers: object, others: MarkerStreams | None
    ) -> None:
        started, engine, told = time.monotonic(), relay.engine, False
        while time.monotonic() - started < self.duration and relay.counts.samples < self.samples:
            loop.turn()
            if relay.engine is not engine:
                engine, stamp = relay.engine, relay.changed_at
                lsl.publish_marker(markers, CHANGEOVER, stamp)
                loop.mark(Marker(COMMENT, CHANGEOVER, stamp, stamp))
            if loop.recorder is None or others is None:
                continue
            for marker in others.pull():
                loop.mark(marker)
            if loop.recorder.error is None and loop.recorder.layout != loop.source.layout:
                self._record(loop)
            elif loop.recorder.error is not None and not told:
                loop.report(f"The recording has stopped. Decoding goes on. {loop.recorder.error}")
                told = True

    def _record(self, loop: Loop) -> None:
        """Begin the next file: at the start, and when the stream comes back with other channels."""
        if self.record is not None:
            loop.end_recording()
            header = unused_header(self.record, "live")
            loop.record(header, " ".join(self.decoder.signature.notes))
            loop.report(f"Recording to {header}.")
