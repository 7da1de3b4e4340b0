"""A short session over LSL, of 64 simulated channels at 1 kHz, with its page open in Chromium."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

from harness import Row
from rig import participant, timed


def run() -> Iterator[Row]:
    options = "--fingers", "thumb,index", "--blocks", 2, "--trials", 8
    with TemporaryDirectory() as folder:
        timings = timed("session", folder, *options, person=participant(0))
    refit = timings.when("Refitting after block 2"), timings.when("1 to 2|decoder stays")
    yield timings.lateness("a session's frames, during its refit", *refit)
    yield from timings.to_the_page()
