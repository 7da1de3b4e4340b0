"""What the pages are told, and what they answer. `server.py` carries both."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from flextorch.live.channels import ChannelState

PARTICIPANT, OPERATOR = "participant", "operator"


class Message:
    """A page needs only the latest message of each class, so a slow one skips the others."""

    pages: ClassVar[tuple[str, ...]] = (OPERATOR,)


@dataclass(frozen=True)
class Hand(Message):
    """The attributes are those of a `Frame`, with `values` from 0 to 1."""

    pages = PARTICIPANT, OPERATOR
    names: list[str]
    values: list[float]
    doubt: str
    stamp: float


@dataclass(frozen=True)
class Cue(Message):
    """`text` is the `cued` one of the `fingers`, or else a word such as "rest".

    A page answers with the `number` once it has drawn it.
    """

    pages = PARTICIPANT, OPERATOR
    number: int
    text: str
    cued: str | None
    fingers: list[str]


@dataclass(frozen=True)
class Heading(Message):
    title: str
    notes: list[str]


@dataclass(frozen=True)
class Channels(Message):
    channels: list[ChannelState]


@dataclass(frozen=True)
class Log(Message):
    lines: list[str]


@dataclass(frozen=True)
class BlockRow:
    """`decoder` says what the refit after the block came to."""

    accuracy: float | None
    decoder: str


@dataclass(frozen=True)
class Progress(Message):
    activity: str
    chance: float
    blocks: list[BlockRow]


@dataclass(frozen=True)
class Pause(Message):
    """What the operator last asked for."""

    paused: bool


class Drawn(NamedTuple):
    """That `page` has drawn the cue of this `number`, at the time `stamp`."""

    page: str
    number: int
    stamp: float


class View:
    """The loop's side of the pages. None of it waits, and any thread may use it.

    Attributes:
        latest: The last message of each class.
        open_pages: `PARTICIPANT` or `OPERATOR`, for each page that is open.
        on_change: Wakes the server.
    """

    def __init__(self) -> None:
        self.latest: dict[type[Message], Message] = {Pause: Pause(False)}
        self.open_pages: list[str] = []
        self.drawn: queue.SimpleQueue[Drawn] = queue.SimpleQueue()
        self.on_change: Callable[[], object] | None = None
        self._lock = threading.Lock()

    @property
    def paused(self) -> bool:
        return self.latest[Pause] == Pause(True)

    def show(self, message: Message) -> None:
        with self._lock:  # A new mapping, since the server may be going through the old one.
            self.latest = self.latest | {type(message): message}
        if (wake := self.on_change) is not None:
            wake()
