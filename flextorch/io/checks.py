"""What is checked before any parser sees a file, and the messages that the parsers share."""

import gzip
import math
import re
import traceback
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath

from flextorch.errors import DataWarning, InputError, warn

# The size limit of what is read whole: 18 hours of 64 channels at 1 kHz, as float32. It keeps a
# damaged header from claiming all of the machine's memory.
MAX_BYTES = 16 * 2**30
# A file with one of these endings is read in pieces, and so may be larger.
IN_PIECES = (".edf", ".bdf", ".eeg", ".fif", ".nwb")
# What shows that a file is broken: these errors, and these words of HDF5 and SciPy.
_BROKEN = (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error)
_BROKEN_WORDS = "truncated|could not read bytes|signature not found|[Uu]nknown mat file type"


def check_file(path: Path) -> None:
    """Refuse what is missing, empty, too large, or a stand-in for the data."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the recording inside it.")
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() not in IN_PIECES:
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
    """Refuse an array of this shape before it is allocated, if it would exceed `MAX_BYTES`."""
    size = math.prod(map(int, shape)) * itemsize
    if size > MAX_BYTES:
        tenths = -(-10 * size // 2**30)  # Rounded up, so that it never reads as the limit itself.
        raise InputError(
            f"{source}: {what} would take {tenths // 10}.{tenths % 10} GiB, above the size limit "
            f"of {MAX_BYTES // 2**30} GiB. Split the recording, or save fewer channels."
        )


def check_member(archive: Path, name: str) -> None:
    """Refuse a name in a zip archive that points outside the folder it is unpacked into."""
    inside = PurePosixPath(name.replace("\\", "/"))
    if inside.is_absolute() or ".." in inside.parts or PureWindowsPath(name).drive:
        raise InputError(
            f"{archive} has a member, {name!r}, that escapes its folder. Delete the archive, and "
            "get it again from a source that you trust."
        )


def truncated(source: object, evidence: str) -> InputError:
    return InputError(f"{source} is truncated: {evidence}. Copy or download it again.")


def shorter_than_header(source: object, claimed: int, held: int, unit: str) -> InputError:
    """The error for a file that holds less than its header says."""
    return truncated(source, f"its header claims {claimed} {unit}, but the file holds {held}")


def warn_cut_short(source: object, kept: float, lost: str) -> None:
    """Warn of a recording that ends early, of which `kept` seconds are whole."""
    if not kept > 0:
        raise truncated(source, "it ends before its first whole record")
    warn(f"{source} is cut short: the first {kept:.6g} s are read, and the rest is lost ({lost}).")


@contextmanager
def parsing(source: object) -> Iterator[None]:
    """Turn whatever another library's parser raises into an `InputError` with a likely cause."""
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
        if _is_failed_import(error):
            raise InputError(
                f"Reading {source} needs a library that cannot be imported ({cause}). The file is "
                "not at fault: install or upgrade that library with pip."
            ) from error
        if isinstance(error, _BROKEN) or re.search(_BROKEN_WORDS, cause):
            raise InputError(
                f"{source} is truncated, damaged, or not in the format that its name says "
                f"({cause}). Copy or export it again."
            ) from error
        raise InputError(
            f"{source} cannot be read: its reader stopped with {type(error).__name__} ({cause}). "
            "If the program that wrote it still opens it, export it in another format."
        ) from error


def _is_failed_import(error: BaseException) -> bool:
    """Whether an error arose during an import. Mismatched libraries can raise any type there."""
    frames = traceback.walk_tb(error.__traceback__)
    return (
        isinstance(error, ImportError)
        or any(frame.f_code.co_name == "<module>" for frame, _ in frames)
        or "could not be imported" in str(error)
        or (error.__cause__ is not None and _is_failed_import(error.__cause__))
    )


def listing(names: Sequence[str], most: int = 12) -> str:
    """The first `most` names for a message, as in "a, b and 3 more"."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
