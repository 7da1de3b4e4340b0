"""The loop that reads, decodes and publishes, and outlasts a stream that stalls or is lost."""

import time
from contextlib import suppress
from dataclasses import dataclass

from flextorch.decoding.decoder import Decoder
from flextorch.decoding.signature import MAIN
from flextorch.errors import InputError
from flextorch.export.engine import Exported
from flextorch.live import lsl
from flextorch.live.changeover import Changeover
from flextorch.live.display import Display
from flextorch.live.relay import Relay

# Seconds without a sample before a stream counts as stalled.
STALL = 1.0
# The further output that is published too, as a stream of its own.
SWITCH = "on"


@dataclass(frozen=True, kw_only=True)
class Live:
    """Attributes are the command's options; `samples` ends a replay when all have arrived."""

    decoder: Decoder | Exported
    stream: str | None
    output: str
    scale: float | None
    timeout: float
    duration: float
    samples: float
    changeover: Changeover | None = None

    def run(self) -> None:
        signature = self.decoder.signature
        with Display(signature.output_names, signature.ranges) as display:
            relay = Relay(self.decoder, display.report, self.changeover)
            for note in signature.notes:
                display.report(note)
            published = {MAIN: self.output} | {
                detail: f"{self.output}-{detail}"
                for detail in signature.details
                if detail == SWITCH
            }
            form = (
                signature.output_names,
                signature.sfreq / signature.hop,
                " ".join(signature.notes),
            )
            outlets = {
                signature.output_index(output): lsl.open_outlet(name, lsl.OUTPUT_TYPE, *form)
                for output, name in published.items()
            }
            with suppress(KeyboardInterrupt):
                source, names = self._first_source(), "' and '".join(published.values())
                display.report(f"Decoding '{source.name}' and publishing '{names}'. Ctrl-C stops.")
                self._relay(source, relay, outlets, display)
        counts = relay.counts
        print(
            f"Decoded {counts.frames} frames from {counts.samples} samples ({counts.dropped} "
            f"dropped, {counts.invalid} invalid values); {display.latency()}."
        )

    def _first_source(self) -> lsl.Source:
        deadline = time.monotonic() + self.timeout
        while (source := lsl.find_source(self.stream, self.decoder.signature, self.scale)) is None:
            if time.monotonic() > deadline:
                named = f" named '{self.stream}'" if self.stream else ""
                raise InputError(
                    f"No LSL stream{named} was found in {self.timeout:g} s. Start the amplifier's "
                    "stream, raise --timeout, or try the decoder with --replay FILE."
                )
        return source

    def _relay(
        self, first: lsl.Source, relay: Relay, outlets: dict[int, object], display: Display
    ) -> None:
        name, clock = first.name, lsl.library().local_clock
        source: lsl.Source | None = first
        started = heard = checked = time.monotonic()
        waiting = False
        while time.monotonic() - started < self.duration and relay.counts.samples < self.samples:
            if source is None:
                source = self._source_again(name, display)
                relay.restart()
                continue
            pulled = source.pull(relay.rows_wanted)
            if pulled is not None and len(pulled[1]):
                if waiting:
                    display.report(f"The stream is back after {time.monotonic() - heard:.1f} s.")
                heard, waiting = time.monotonic(), False
                outputs, stamps = relay.push(*pulled)
                for index, outlet in outlets.items():
                    lsl.publish(outlet, outputs[..., index], stamps)
                if len(outputs):
                    display.update(outputs[-1, :, 0], clock() - stamps[-1], relay.bad_channels)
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
            return lsl.find_source(name, self.decoder.signature, self.scale)
        except InputError as error:
            display.report(str(error))
            time.sleep(STALL)
            return None
