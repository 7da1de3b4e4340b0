"""Running one block: its cues, its pauses, and the trials that have to be repeated."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from flextorch.errors import InputError
from flextorch.live import lsl
from flextorch.live.brainvision import BAD, STIMULUS
from flextorch.live.loop import Loop
from flextorch.live.recorder import Marker
from flextorch.live.view import View
from flextorch.recording.events import REST
from flextorch.session.screen import Screen
from flextorch.session.trials import CUE_SECONDS, Trial

# Seconds of rest before a block's first cue or that after a pause, and after its last trial.
LEAD_SECONDS, TAIL_SECONDS = 2.0, 1.0
# Cues cannot be placed in a signal whose newest stamp is this many seconds from the present.
OFF_CLOCK = 2.0


@dataclass(kw_only=True)
class BlockRunner:
    """It waits only by turning the loop, so decoding and recording go on throughout.

    Attributes:
        markers: The outlet of the cues.
        timeout: Seconds for which a stream that is lost may stay away, except during a pause.
        tell: Takes what is happening, for the operator.
        check: Raises if the stream has come back as another.
        on_cue: Takes each cue's finger, stamp and seconds, for a simulated participant.
    """

    loop: Loop
    view: View
    screen: Screen
    markers: object
    timeout: float
    tell: Callable[[str], None]
    check: Callable[[], None]
    on_cue: Callable[[str, float, float], None] | None
    _disturbed: bool = field(default=False, init=False)

    def wait_until_ready(self) -> None:
        """Until there is no pause, the stream flows, and the participant's page shows rest."""
        now = self.loop.source.now
        sound_at = now()
        while True:
            if self.view.paused:
                self.tell("Paused")
                self.screen.put("pause")
                while self.view.paused:
                    self._turn()
            elif trouble := self._trouble():
                self.tell(f"Waiting: {trouble}")
                self._turn()
                if now() - sound_at > self.timeout and self._trouble():
                    raise InputError(f"After {self.timeout:g} s of waiting, {trouble}.")
                continue
            elif self.screen.show(REST, self._turn) is None:
                self.tell("Waiting for the participant's page to be open and visible")
            else:
                return
            sound_at = now()

    def run(self, title: str, trials: Sequence[Trial]) -> None:
        """Whatever is not rest or a whole trial is marked as bad, so that it is not trained on."""
        now, remaining = self.loop.source.now, deque(trials)
        self.tell(title)
        self._wait(now() + LEAD_SECONDS)
        while remaining:
            start, label = now(), "pause"
            if not self.view.paused:
                self.tell(f"{title}, trial {len(trials) - len(remaining) + 1} of {len(trials)}")
                if self._trial(remaining[0]):
                    remaining.popleft()
                    continue
                label = f"interrupted trial of {remaining[0].finger}"
                self.loop.report("The trial was interrupted, and will be repeated.")
            try:
                self.wait_until_ready()
                self.tell(title)
                self._wait(now() + LEAD_SECONDS)
            finally:
                self.loop.mark(Marker(BAD, label, start, now()))
        self._wait(now() + TAIL_SECONDS)

    def _trial(self, trial: Trial) -> bool:
        """Whether it was shown and recorded whole."""
        self._disturbed = bool(self._trouble())
        onset = None if self._disturbed else self.screen.show(trial.finger, self._turn)
        if onset is None:
            self.screen.put(REST)
            return False
        lsl.publish_marker(self.markers, trial.finger, onset)
        if self.on_cue is not None:
            self.on_cue(trial.finger, onset, CUE_SECONDS)
        self._wait(onset + CUE_SECONDS, unless_disturbed=True)
        offset = self.screen.show(REST, self._turn)
        lsl.publish_marker(self.markers, REST, offset or self.loop.source.now())
        if offset is None:
            return False
        self._wait(offset + trial.rest, unless_disturbed=True)
        if not self._disturbed:
            self.loop.mark(Marker(STIMULUS, trial.finger, onset, offset))
        return not self._disturbed

    def _wait(self, until: float, unless_disturbed: bool = False) -> None:
        while self.loop.source.now() < until and not (unless_disturbed and self._disturbed):
            self._turn()

    def _turn(self) -> None:
        loop = self.loop
        connections = loop.source.connections
        loop.turn()
        if loop.source.connections != connections:
            self.check()
        self._disturbed |= bool(loop.source.trouble)
        if loop.recorder is not None and loop.recorder.error is not None:
            raise loop.recorder.error

    def _trouble(self) -> str:
        source, lag = self.loop.source, self.loop.source.now() - self.loop.latest
        if source.trouble:
            return source.trouble
        if self.loop.latest == float("-inf"):
            return "the stream has sent nothing"
        if abs(lag) > OFF_CLOCK:
            return f"the stream's time stamps are {abs(lag):.0f} s off the LSL clock of the cues"
        return ""
