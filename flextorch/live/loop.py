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

# A stream has stalled after this long without a sample. Less would tell sooner, but would also
# report an amplifier that sends in long bursts.
STALL_SECONDS = 1.0
# A detector's on/off state is published too, as a stream of its own.
ON_OFF_OUTPUT = "on"


@dataclass(frozen=True, kw_only=True)
class Live:
    """The `flextorch live` command. Most attributes are its options of the same name.

    Attributes:
        output: The name of the stream to publish.
        samples: Stop after this many, which is how a replay ends.
    """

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
                if detail == ON_OFF_OUTPUT
            }
            frame_rate, note = signature.sfreq / signature.hop, " ".join(signature.notes)
            outlets = {
                signature.output_index(output): lsl.open_outlet(
                    name, lsl.OUTPUT_TYPE, signature.output_names, frame_rate, note
                )
                for output, name in published.items()
            }
            with suppress(KeyboardInterrupt):
                source, names = self._connect(), "' and '".join(published.values())
                display.report(f"Decoding '{source.name}' and publishing '{names}'. Ctrl-C stops.")
                self._relay(source, relay, outlets, display)
        if relay.is_calibrating:
            print("Not calibrated: decoding ended before the new decoder was ready.")
        counts = relay.counts
        print(
            f"Decoded {counts.frames} frames from {counts.samples} samples ({counts.dropped} "
            f"dropped, {counts.invalid} invalid values); {display.latency()}."
        )

    def _connect(self) -> lsl.Source:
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
        """Pull, decode and publish until the end. `outlets` are by the index of their output."""
        name, clock = first.name, lsl.library().local_clock
        source: lsl.Source | None = first
        started = last_sample = last_check = time.monotonic()
        waiting = False
        while time.monotonic() - started < self.duration and relay.counts.samples < self.samples:
            if source is None:
                source = self._reconnect(name, display)
                relay.restart()
                continue
            pulled = source.pull(relay.rows_wanted)
            if pulled is not None and len(pulled.stamps):
                if waiting:
                    display.report(
                        f"The stream is back after {time.monotonic() - last_sample:.1f} s."
                    )
                last_sample, waiting = time.monotonic(), False
                outputs, stamps = relay.push(pulled.rows, pulled.stamps)
                for index, outlet in outlets.items():
                    lsl.publish(outlet, outputs[..., index], stamps)
                if len(outputs):
                    display.update(outputs[-1, :, 0], clock() - stamps[-1], relay.bad_channels)
            elif pulled is None or time.monotonic() - max(last_sample, last_check) > STALL_SECONDS:
                if pulled is None or not source.is_there():
                    display.report(f"The stream '{name}' is lost. Waiting for it to come back.")
                    source = None
                elif not waiting:
                    display.report(f"The stream '{name}' has stalled. Waiting for samples.")
                last_check, waiting = time.monotonic(), True

    def _reconnect(self, name: str, display: Display) -> lsl.Source | None:
        """A stream that comes back with other channels or another rate is reported and refused."""
        try:
            return lsl.find_source(name, self.decoder.signature, self.scale)
        except InputError as error:
            display.report(str(error))
            time.sleep(STALL_SECONDS)
            return None
