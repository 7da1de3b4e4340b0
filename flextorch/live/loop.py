"""The loop that reads, decodes and publishes, and outlasts a stream that stalls or is lost."""

import time
from contextlib import suppress
from dataclasses import dataclass

from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.live import lsl
from flextorch.live.display import Display
from flextorch.live.relay import Relay

# Seconds without a sample before a stream counts as stalled.
STALL = 1.0


@dataclass(frozen=True, kw_only=True)
class Live:
    """Attributes are the command's options; `samples` ends a replay when all have arrived."""

    decoder: Decoder
    stream: str | None
    output: str
    scale: float | None
    timeout: float
    duration: float
    samples: float

    def run(self) -> None:
        decoder = self.decoder
        with Display(decoder.output_names, decoder.about.get("ranges")) as display:
            relay = Relay(decoder, display.report)
            for caveat in decoder.caveats():
                display.report(caveat)
            outlet = lsl.open_outlet(
                self.output,
                lsl.OUTPUT_TYPE,
                decoder.output_names,
                decoder.frame_rate,
                " ".join(decoder.caveats()),
            )
            with suppress(KeyboardInterrupt):
                self._relay(self._first_source(), relay, outlet, display)
        counts = relay.counts
        print(
            f"Decoded {counts.frames} frames from {counts.samples} samples ({counts.dropped} "
            f"dropped, {counts.invalid} invalid values); {display.latency()}."
        )

    def _first_source(self) -> lsl.Source:
        deadline = time.monotonic() + self.timeout
        while (source := lsl.find_source(self.stream, self.decoder, self.scale)) is None:
            if time.monotonic() > deadline:
                named = f" named '{self.stream}'" if self.stream else ""
                raise InputError(
                    f"No LSL stream{named} was found in {self.timeout:g} s. Start the amplifier's "
                    "stream, raise --timeout, or try the decoder with --replay FILE."
                )
        return source

    def _relay(self, first: lsl.Source, relay: Relay, outlet: object, display: Display) -> None:
        name, clock = first.name, lsl.library().local_clock
        display.report(f"Decoding '{name}' and publishing '{self.output}'. Ctrl-C stops.")
        source: lsl.Source | None = first
        started = heard = checked = time.monotonic()
        waiting = False
        while time.monotonic() - started < self.duration and relay.counts.samples < self.samples:
            if source is None:
                source = self._source_again(name, display)
                continue
            pulled = source.pull(relay.rows_wanted)
            if pulled is not None and len(pulled[1]):
                if waiting:
                    display.report(f"The stream is back after {time.monotonic() - heard:.1f} s.")
                heard, waiting = time.monotonic(), False
                outputs, stamps = relay.push(*pulled)
                lsl.publish(outlet, outputs, stamps)
                if len(outputs):
                    display.update(outputs[-1], clock() - stamps[-1])
            elif pulled is None or time.monotonic() - max(heard, checked) > STALL:
                if pulled is None or not source.is_there():
                    display.report(f"The stream '{name}' is lost. Waiting for it to come back.")
                    source = None
                elif not waiting:
                    display.report(f"The stream '{name}' has stalled. Waiting for samples.")
                checked, waiting = time.monotonic(), True

    def _source_again(self, name: str, display: Display) -> lsl.Source | None:
        """A stream that comes back with other channels or another rate is reported and refused."""
        try:
            return lsl.find_source(name, self.decoder, self.scale)
        except InputError as error:
            display.report(str(error))
            time.sleep(STALL)
            return None
