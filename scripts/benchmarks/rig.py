"""A simulated amplifier, a reader and a browser around one flextorch command, all on loopback."""

import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from harness import ROOT, Row

from flextorch.datasets.participant import Participant
from flextorch.live import lsl
from flextorch.live.markers import MarkerStreams
from flextorch.recording import FINGERS
from flextorch.session.trials import CUE_SECONDS

os.environ["LSLAPICFG"] = str(ROOT / "tests/live/lsl_api.cfg")
CHANNELS, SFREQ, CHUNK = 64, 1000.0, 10
# A frame is late if the next is due before it has arrived.
LATE = 0.04
# Notes when each frame reaches the page, and when the page is next drawn.
WATCH = """
window.seen = [];
window.WebSocket = class extends WebSocket {
    constructor(address) {
        super(address);
        this.addEventListener("message", ({ data }) => {
            const [{ kind, stamp }, came] = [JSON.parse(data), Date.now()];
            if (kind === "Hand") requestAnimationFrame(() => seen.push([stamp, came, Date.now()]));
        });
    }
};
"""


def participant(day: int) -> Participant:
    return Participant(CHANNELS, SFREQ, day=day, high_gamma=3.0)


@dataclass(frozen=True)
class Timings:
    """All times are on the LSL clock.

    Attributes:
        said: The time and the text of each line that the command printed.
        frames: (frames, 2), the stamp of each one's last sample, and its arrival over LSL.
        page: (frames, 3), that stamp, the arrival in the page, and the next drawing.
    """

    said: list[tuple[float, str]]
    frames: np.ndarray
    page: np.ndarray

    def when(self, pattern: str) -> float:
        for stamp, line in self.said:
            if re.search(pattern, line):
                return stamp
        raise RuntimeError(f"No line matches {pattern!r} in {[line for _, line in self.said]}")

    def lateness(self, job: str, start: float, stop: float) -> Row:
        stamps, arrivals = self.frames[(self.frames[:, 0] >= start) & (self.frames[:, 0] < stop)].T
        delays, gap = arrivals - stamps, np.diff(stamps).max()
        late = f"{(delays > LATE).sum()} of {len(delays)} later than {1000 * LATE:g} ms"
        return Row(job, _quantiles(delays), "", f"{late}; longest step {1000 * gap:.0f} ms")

    def to_the_page(self) -> Iterator[Row]:
        """A frame that the page skipped counts with the next that it got."""
        stamps = self.frames[:, 0]
        stamps = stamps[(stamps >= self.page[0, 0]) & (stamps <= self.page[-1, 0])]
        _, came, drawn = self.page[np.searchsorted(self.page[:, 0], stamps - 1e-6)].T
        yield Row("from a sample to the page", _quantiles(came - stamps))
        yield Row("from a sample to the page's next drawing", _quantiles(drawn - stamps))


def _quantiles(seconds: np.ndarray) -> str:
    median, high, worst = 1000 * np.quantile(seconds, [0.5, 0.99, 1])
    return f"{median:.1f} ms; 99th percentile {high:.1f} ms; at most {worst:.1f} ms"


def timed(*arguments: object, person: Participant, until: str | None = None) -> Timings:
    """Run the command to its end, or for 2 s after it has printed `until`."""
    from playwright.sync_api import sync_playwright

    name, stop, said, frames = f"bench-{os.getpid()}", threading.Event(), [], []
    command = [sys.executable, "-u", "-m", "flextorch", *map(str, arguments), "--no-browser"]
    command += ["--stream", name, "--name", f"{name}-out", "--timeout", "60"]
    with ExitStack() as stack:
        path = shutil.which("chromium-headless-shell") or shutil.which("chromium")
        chromium = stack.enter_context(sync_playwright()).chromium
        page = stack.enter_context(chromium.launch(executable_path=path)).new_page()
        page.add_init_script(WATCH)
        for thread in (
            threading.Thread(target=_amplify, args=(name, person, stop)),
            threading.Thread(target=_read, args=(f"{name}-out", frames, stop)),
        ):
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.terminate)
        for line in process.stdout:
            said.append((lsl.clock(), line))
            if page.url == "about:blank" and (address := re.search(r"http://\S+", line)):
                page.goto(address[0])
            if until and re.search(until, line):
                time.sleep(2)
                break
        seen = np.array(page.evaluate("seen")).reshape(-1, 3)
        seen[:, 1:] = seen[:, 1:] / 1000 - (time.time() - lsl.clock())
    return Timings(said, np.array(frames), seen[np.argsort(seen[:, 0])])


def _amplify(name: str, person: Participant, stop: threading.Event) -> None:
    """Each chunk is sent as its last sample is due. The person follows any cues on the network."""
    outlet = lsl.open_outlet(name, "ECoG", [f"ch{i + 1}" for i in range(CHANNELS)], SFREQ)
    cues, start = MarkerStreams(own=""), lsl.clock()
    while not stop.is_set():
        for cue in cues.pull():
            if cue.label in FINGERS:
                person.cue(cue.label, CUE_SECONDS, cue.start - start)
        stamps = start + person.time + np.arange(CHUNK) / SFREQ
        rows = person.read(CHUNK).signal
        time.sleep(max(0.0, stamps[-1] - lsl.clock()))
        lsl.publish(outlet, rows, stamps)


def _read(name: str, frames: list[tuple[float, float]], stop: threading.Event) -> None:
    while not (found := lsl.library().resolve_streams(1.0, name=name)):
        if stop.is_set():
            return
    inlet = lsl.library().StreamInlet(found[0])
    inlet.open_stream(30)
    inlet.flush()
    while not stop.is_set():
        if (stamp := inlet.pull_sample(0.2)[1]) is not None:
            frames.append((stamp, lsl.clock()))
