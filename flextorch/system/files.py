"""Writing files so that a crash leaves the old content or the new, never a part."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from flextorch.errors import InputError

# The ending of a file that is still being written.
PARTIAL = ".partial"
# The errors that a user mends by choosing another folder or freeing space.
CANNOT_WRITE = {
    getattr(errno, name, -1)
    for name in ("EACCES", "EPERM", "EROFS", "ENOSPC", "EDQUOT", "EFBIG", "ENOTDIR", "EEXIST")
}


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` when the block ends without an error."""
    partial = path.with_name(f".{secrets.token_hex(6)}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write(path: Path, content: str | bytes) -> None:
    with atomic(path) as file:
        # Under an ASCII locale, a path or an argument holds its other bytes as surrogates.
        file.write(
            content.encode(errors="surrogateescape") if isinstance(content, str) else content
        )


def alias(path: Path, original: Path) -> None:
    """Make a file readable under another path. On Windows, few users may make a symbolic link."""
    for link in (path.hardlink_to, path.symlink_to):
        with suppress(OSError, NotImplementedError):
            return link(original.resolve())
    (shutil.copytree if original.is_dir() else shutil.copyfile)(original, path)


def cache_root() -> Path:
    """Where downloads and cached features are kept."""
    import pooch

    return Path(os.environ.get("FLEXTORCH_CACHE") or pooch.os_cache("flextorch")).expanduser()


def unwritable(path: Path | str, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Choose a folder that you can write to, on a disk with free space."
    )
