"""A session's folder. A block is whole once `session.json` lists it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import TypeAdapter, ValidationError

from flextorch.decoding.decoder import FILE_NAME
from flextorch.errors import InputError
from flextorch.system import files
from flextorch.system.json_values import to_json

RECORD, START, INTERRUPTED, LOCK = "session.json", "start.safetensors", "interrupted", ".lock"
FORMAT_VERSION = 1
BLOCK_FILE = re.compile(r"block(\d+)(_outputs)?\.(vhdr|vmrk|eeg|safetensors)")


@dataclass(kw_only=True)
class Block:
    """Files are named relative to the folder.

    Attributes:
        feedback: The decoder whose hand was shown, if any.
        accuracy: That decoder's share of trials in which the cued finger moved most.
        refit: What the refit after it came to, in words. None while that is still to do.
        decoder: The decoder that the session had after it, if any.
        trained_on: The recordings that this decoder was trained or calibrated on.
    """

    file: str
    trials: int
    feedback: str | None
    accuracy: float | None = None
    refit: str | None = None
    decoder: str | None = None
    trained_on: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Record:
    """The content of `session.json`.

    Attributes:
        planned_blocks, trials, model, stream, scale: The options that it last ran with.
        started_from: The run that `--from` named. Its decoder is kept as `START`.
        simulated: Whether it is a rehearsal.
        seed: Of the cues' order.
        channels, sfreq: Of the stream.
    """

    format_version: int = FORMAT_VERSION
    fingers: list[str]
    planned_blocks: int
    trials: int
    model: str | None
    started_from: str | None
    simulated: bool
    seed: int
    stream: str | None
    scale: float | None
    channels: list[str] = field(default_factory=list)
    sfreq: float | None = None
    blocks: list[Block] = field(default_factory=list)

    @property
    def decoder(self) -> str | None:
        """The file of the latest decoder."""
        names = [block.decoder for block in self.blocks if block.decoder]
        return names[-1] if names else START if self.started_from else None

    @property
    def awaits_refit(self) -> bool:
        return bool(self.blocks) and self.blocks[-1].refit is None


@dataclass(frozen=True)
class SessionFolder:
    path: Path

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder for one session. Refuses one in which it could overwrite something."""
        lock = FileLock(self.path / LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = [] if (self.path / RECORD).exists() else [p.name for p in self.path.iterdir()]
            if taken := [n for n in names if n in (FILE_NAME, START) or BLOCK_FILE.fullmatch(n)]:
                raise InputError(
                    f"{self.path} holds {min(taken)} but no {RECORD}, so it is no session's. "
                    "Choose a new folder. To start with a run's decoder, give that run as --from."
                )
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"Another session is running in {self.path}.") from None
        except OSError as error:
            raise files.unwritable(self.path, error) from error
        try:
            yield
        finally:
            lock.release()

    def read(self) -> Record | None:
        if not (path := self.path / RECORD).exists():
            return None
        try:
            record = TypeAdapter(Record).validate_json(path.read_text("utf-8-sig"))
        except (OSError, UnicodeError, ValidationError) as error:
            raise InputError(
                f"{path} is damaged, so the session cannot go on. Its blocks can still be trained "
                "on, and its decoder given to a new session as --from."
            ) from error
        if record.format_version > FORMAT_VERSION:
            raise InputError(f"{path} is from a newer flextorch. Upgrade flextorch.")
        for name in filter(None, [*(block.file for block in record.blocks), record.decoder]):
            if record.blocks and not (self.path / name).is_file():
                raise InputError(f"{path} lists {name}, which is missing. Put it back.")
        return record

    def write(self, record: Record) -> None:
        files.write(self.path / RECORD, to_json(asdict(record)))

    def header(self, number: int) -> Path:
        return self.path / f"block{number}.vhdr"

    def copy(self, source: str, *targets: str) -> None:
        content = (self.path / source).read_bytes()
        for target in targets:
            files.write(self.path / target, content)

    def set_aside(self, whole: int) -> Path | None:
        """Move the files of any block after the `whole` ones into a new folder, and return that."""
        found = ((path, BLOCK_FILE.fullmatch(path.name)) for path in self.path.iterdir())
        if not (left := [path for path, match in found if match and int(match[1]) > whole]):
            return None
        folders = (self.path / INTERRUPTED / str(number) for number in count(1))
        (folder := next(folder for folder in folders if not folder.exists())).mkdir(parents=True)
        for path in left:
            path.rename(folder / path.name)
        return folder
