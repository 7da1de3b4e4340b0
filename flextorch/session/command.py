"""What `flextorch session` does with the loop: a block, its refit, the next block."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

import flextorch
from flextorch.decoding.decoder import FILE_NAME, Decoder
from flextorch.errors import InputError
from flextorch.live import lsl
from flextorch.live.background import Worker, in_thread
from flextorch.live.display import Display
from flextorch.live.feed import Input, connect
from flextorch.live.guard import Guard
from flextorch.live.loop import Loop
from flextorch.live.outlets import Outlets
from flextorch.live.relay import Relay
from flextorch.live.view import OPERATOR, PARTICIPANT, BlockRow, Heading, Progress, View
from flextorch.session.blocks import BlockRunner
from flextorch.session.folder import START, Block, Record, SessionFolder
from flextorch.session.refit import Refit, load_libraries
from flextorch.session.rehearsal import Rehearsal
from flextorch.session.screen import Screen
from flextorch.session.trials import block_trials

SIMULATED = "Simulated participant: this says nothing about real recordings."
# Seconds for which a new decoder's output stays at rest, while its filters settle.
SETTLING = 1.0
# Hertz. Below this, a frame has too few samples for any band.
SLOWEST = 50.0


@dataclass(kw_only=True)
class Session:
    """Most attributes are the command's options of the same name.

    Attributes:
        start: The decoder of `--from`, for a session that has no whole block yet.
        output: The name of the stream to publish.
        needs_page: Whether a cue waits for a page to draw it.
    """

    folder: SessionFolder
    record: Record
    start: Decoder | None
    view: View
    worker: Worker
    output: str
    timeout: float
    needs_page: bool
    trust: Sequence[str] = ()

    def run(self) -> None:
        """Go on from the last whole block to the last that is planned."""
        record = self.record
        in_thread(self.worker.call, load_libraries)
        notes = [SIMULATED] if record.simulated else []
        self.view.show(Heading(f"Session {self.folder.path.resolve().name}", notes))
        with Display() as display, ExitStack() as stack:
            for note in notes:
                display.report(note)
            if record.awaits_refit:
                self._refit(display.report)
            if len(record.blocks) < record.planned_blocks:
                markers = lsl.open_marker_outlet(f"{self.output}-markers")
                self._tell("Looking for the stream")
                loop = Loop(self._source(), display, self.view)
                stack.callback(loop.end_recording)
                stack.callback(loop.leave_at_rest)
                self._begin(loop)
                self._blocks(loop, markers, " ".join(notes))
            self._tell("Finished")

    def _source(self) -> Input:
        record = self.record
        if record.simulated:
            return Rehearsal(record.fingers, day=len(record.blocks))
        advice = "try the session with --rehearse"
        feed = connect(record.stream, None, record.scale, self.timeout, advice)
        if feed.layout.sfreq < SLOWEST:
            raise InputError(
                f"The stream '{feed.name}' has a rate of {feed.layout.sfreq:g} Hz, too low for a "
                "raw signal, and a session takes no ready features. Choose another --stream."
            )
        return feed

    def _begin(self, loop: Loop) -> None:
        """Check the stream, and only then write to the folder."""
        record, folder, layout = self.record, self.folder, loop.source.layout
        if not record.blocks:
            record.channels, record.sfreq = layout.names, layout.sfreq
        self._check_channels(loop)
        self._decode_with(self.start or self._latest_decoder(), loop)
        if aside := folder.set_aside(len(record.blocks)):
            loop.report(f"The block that was interrupted has been moved to {aside}.")
        folder.write(record)
        if self.start is not None:
            self.start.save(folder.path / START)
            folder.copy(START, FILE_NAME)
        elif not record.blocks:  # An earlier attempt may have left the copy of its --from.
            (folder.path / FILE_NAME).unlink(missing_ok=True)

    def _blocks(self, loop: Loop, markers: object, note: str) -> None:
        record, source = self.record, loop.source
        # Whoever rehearses is both people, and the operator's view shows the cue too.
        pages = (PARTICIPANT, OPERATOR) if record.simulated else (PARTICIPANT,)
        screen = Screen(self.view, record.fingers, pages, self.needs_page, source.now)
        runner = BlockRunner(
            loop=loop,
            view=self.view,
            screen=screen,
            markers=markers,
            timeout=self.timeout,
            tell=self._tell,
            check=lambda: self._check_channels(loop),
            on_cue=source.cue if isinstance(source, Rehearsal) else None,
        )
        for number in range(len(record.blocks) + 1, record.planned_blocks + 1):
            title, header = f"Block {number} of {record.planned_blocks}", self.folder.header(number)
            rng = np.random.default_rng([record.seed, number])
            runner.wait_until_ready()
            self._check_channels(loop)
            loop.record(header, note)
            loop.report(f"{title}: recording '{source.name}' to {header}.")
            runner.run(title, block_trials(record.fingers, record.trials, rng))
            screen.put("break")
            if failure := loop.end_recording(turning=True):
                raise failure
            record.blocks.append(
                Block(file=header.name, trials=record.trials, feedback=record.decoder)
            )
            loop.until(in_thread(self._refit, loop.report))
            if number < record.planned_blocks:
                self._decode_with(loop.until(in_thread(self._latest_decoder)), loop)
        screen.put("done")

    def _refit(self, report: Callable[[str], None]) -> None:
        """Each step is written down as it ends, so that a kill loses only the one under way."""
        record, number = self.record, len(self.record.blocks)
        block, refit = record.blocks[-1], Refit(self.folder, record, self.trust)
        self.folder.write(record)
        self._tell(f"Scoring block {number}")
        block.accuracy, reading = self.worker.call(refit.accuracy)
        self.folder.write(record)
        if block.accuracy is not None:
            report(f"Block {number} has an accuracy of {block.accuracy:.2f}.")
        report(activity := f"Refitting after block {number}")
        self._tell(activity)
        record.blocks[-1], warnings = self.worker.call(refit.run)
        self.folder.write(record)
        for message in dict.fromkeys([*reading, *warnings, record.blocks[-1].refit]):
            report(str(message))

    def _latest_decoder(self) -> Decoder | None:
        name = self.record.decoder
        return None if name is None else flextorch.load(self.folder.path / name, trust=self.trust)

    def _decode_with(self, decoder: Decoder | None, loop: Loop) -> None:
        if decoder is None:
            return
        loop.source.match(decoder.signature)
        loop.guard = Guard(Relay(decoder, loop.report), unit_range=True, settling=SETTLING)
        if loop.outlets is None or not loop.outlets.suit(decoder.signature):
            loop.outlets = Outlets(self.output, decoder.signature)

    def _check_channels(self, loop: Loop) -> None:
        record, layout = self.record, loop.source.layout
        if (layout.names, layout.sfreq) != (record.channels, record.sfreq):
            raise InputError(
                f"The stream '{loop.source.name}' has {len(layout.names)} channels at "
                f"{layout.sfreq:g} Hz, which are not the {len(record.channels)} at "
                f"{record.sfreq:g} Hz that the session began with; session.json lists their names. "
                "Set the amplifier as it was."
            )

    def _tell(self, activity: str) -> None:
        rows = [BlockRow(block.accuracy, block.refit or "") for block in self.record.blocks]
        self.view.show(Progress(activity, 1 / len(self.record.fingers), rows))
