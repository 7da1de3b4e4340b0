"""What is checked before any parser sees a file, and the messages that the parsers share."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath

from flextorch.errors import DataWarning, InputError

# Of a file, and of one array in memory: 18 hours of 64 channels at 1 kHz, as float32.
MAX_BYTES = 16 * 2**30


def check_file(path: Path) -> None:
    """Refuse what is missing, empty, too large, or a stand-in for the data."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the recording inside it.")
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    check_size(path, "the file", [path.stat().st_size], 1)
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise InputError(f"{path} is empty. Copy or download it again.")
    if is_web_page(start):
        raise InputError(
            f"{path} is an HTML page, not data: a server sent an error or a login page in its "
            "place. Download it again."
        )
    if start.startswith(b"version https://git-lfs"):
        raise InputError(
            f"{path} is a Git LFS pointer, not the data. Fetch it with `git lfs pull`."
        )


def is_web_page(start: bytes) -> bool:
    text = start.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    return text.startswith((b"<!doctype html", b"<html", b"<head", b"<body", b"<?xml", b"<!--"))


def check_size(source: object, what: str, shape: Sequence[int], itemsize: int = 4) -> None:
    size = math.prod(map(int, shape)) * itemsize
    if size > MAX_BYTES:
        raise InputError(
            f"{source}: {what} would take {size // 2**30} GiB, above the size limit of "
            f"{MAX_BYTES // 2**30} GiB. Split the recording, or save fewer channels."
        )


def check_member(archive: Path, name: str) -> None:
    inside = PurePosixPath(name.replace("\\", "/"))
    if inside.is_absolute() or ".." in inside.parts or PureWindowsPath(name).drive:
        raise InputError(
            f"{archive} has a member, {name!r}, that escapes its folder. Delete the archive, and "
            "get it again from a source that you trust."
        )


def truncated(source: object, evidence: str) -> InputError:
    return InputError(f"{source} is truncated: {evidence}. Copy or download it again.")


def overclaimed(source: object, claimed: int, held: int, unit: str) -> InputError:
    return truncated(source, f"its header claims {claimed} {unit}, but the file holds {held}")


@contextmanager
def parsing(source: object) -> Iterator[None]:
    """Other libraries' parsers raise anything at all on a damaged file."""
    try:
        yield
    except (InputError, DataWarning):
        raise
    except MemoryError as error:
        raise InputError(f"{source} does not fit in memory. Split the recording.") from error
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{source} cannot be read ({error}). Check that it is readable, and that the files "
            "that belong to it lie beside it."
        ) from error
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{source} is truncated, damaged, or not in the format that its name says ({cause}). "
            "Copy or export it again."
        ) from error


def listing(names: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
