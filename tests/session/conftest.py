"""Rehearsals in this process, on a clock that runs as fast as the signal can be made."""

from contextlib import contextmanager

import pytest

from flextorch.cli import main
from flextorch.errors import noting_warnings
from flextorch.live.background import Answer
from flextorch.live.loop import Loop
from flextorch.session.rehearsal import Rehearsal


class Hurried(Rehearsal):
    """Its stream is away between the two seconds of `absent`. `script` is told the time."""

    absent, script, _seconds = (0, 0), None, 0.0

    def now(self):
        return self._start + self._seconds

    def _wait(self, stamp):
        self._seconds = max(self._seconds, stamp - self._start)

    def pull(self, wanted, report):
        if self.script is not None:
            self.script(self._seconds)
        is_absent = self.absent[0] < self._seconds < self.absent[1]
        self.trouble = "the stream is lost" * is_absent
        chunk = super().pull(max(wanted, 100), report)
        return None if is_absent else chunk


class SameProcess:
    """A worker that need not load the libraries again."""

    def call(self, function, *arguments):
        with noting_warnings() as noted:
            return Answer(function(*arguments), noted)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


@contextmanager
def hurrying():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("flextorch.session.command.Rehearsal", Hurried)
        patch.setattr("flextorch.live.background.Worker", SameProcess)
        patch.setattr(Loop, "until", lambda _, job: job.result())
        yield Hurried


@pytest.fixture
def hurried():
    with hurrying() as participant:
        yield participant


@pytest.fixture(scope="session")
def rehearsed(tmp_path_factory):
    """The folder of two blocks of 20 trials. Copy it to change it."""
    folder = tmp_path_factory.mktemp("rehearsed")
    options = "--rehearse --blocks 2 --trials 20 --model linear --no-browser"
    with hurrying():
        assert main(["session", str(folder), *options.split()]) == 0
    return folder
