"""Finding the files of a public data set: under `data.root`, in the cache, or by download."""

import logging
import os
import shutil
import sys
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import pooch
from filelock import FileLock

from flextorch.errors import InputError
from flextorch.io.checks import check_member, check_size, is_web_page
from flextorch.system import files
from flextorch.system.console import progress, say

# Seconds without an answer before a download fails. It does not limit one that is only slow.
TIMEOUT = 30


class UnavailableError(InputError):
    """A file is not on this machine, and could not be downloaded."""


@dataclass(frozen=True)
class Remote:
    """A file or a zip archive on a server. A checksum is written as in "sha256:HEX"."""

    url: str
    checksum: str | None = None

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


@dataclass(frozen=True)
class DataSet:
    """A public data set.

    Attributes:
        name: Its option in the `data` group, and its folder in the cache.
        citation, terms: Shown before its first download.
    """

    name: str
    citation: str
    terms: str

    def file(self, name: str, remote: Remote, root: str | None) -> Path:
        """The local path of the file `name`, downloading and unpacking it if need be.

        Args:
            remote: That file on its server, or the zip archive that holds it.
            root: A folder below which the file must lie, plain or zipped. Nothing is then
                downloaded.
        """
        if root is not None:
            folder = Path(root).expanduser()
            if not folder.is_dir():
                raise InputError(f"data.root={root} is not a folder. Give the one with {name}.")
            if found := _find(name, remote, folder):
                return found
            raise UnavailableError(
                f"{name} is not under data.root={root}. Download {remote.url} and put it there, "
                "or leave data.root out."
            )
        folder = cache() / self.name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with FileLock(folder / ".lock"):
                found = _find(name, remote, folder)
                archive = remote.name.endswith(".zip")
                if found is None and not (archive and (folder / remote.name).exists()):
                    self._download(remote, folder, remote.name if archive else name)
                    found = _find(name, remote, folder)
        except OSError as error:
            raise files.unwritable(folder, error) from error
        if found is None:
            raise UnavailableError(
                f"{folder / remote.name} does not hold {name}. Put that file in {folder}."
            )
        return found

    def _download(self, remote: Remote, folder: Path, name: str) -> None:
        if not any(path.is_file() and path.name != ".lock" for path in folder.rglob("*")):
            say(f"If you use data={self.name}, cite: {self.citation}\nTerms: {self.terms}")

        def fetch(url: str, partial: str, registry: None) -> None:
            pooch.HTTPDownloader(sys.stderr.isatty(), timeout=TIMEOUT)(url, partial, registry)
            with Path(partial).open("rb") as file:
                if is_web_page(file.read(256)):
                    raise ValueError("the server sent an HTML page in its place")

        pooch.get_logger().setLevel(logging.WARNING)
        say(f"Downloading {remote.url} to {folder}")
        target = folder / name
        try:
            # pooch writes to a temporary file, and moves it into place once it is checked.
            pooch.retrieve(remote.url, remote.checksum, target.name, target.parent, None, fetch)
        except (OSError, ValueError) as error:
            raise UnavailableError(
                f"Cannot download {remote.url}: {_cause(error)}. Get it some other way and put it "
                f"in {target.parent}, or give the folder that holds it as data.root."
            ) from error


def cache() -> Path:
    """The folder of the downloads."""
    return files.cache_root() / "datasets"


def _cause(error: Exception) -> str:
    if "does not match the known hash" in str(error):
        return "its checksum is wrong, so it was deleted"
    if type(error).__name__ in ("ConnectionError", "ConnectTimeout", "ProxyError"):
        return "the server cannot be reached"
    return " ".join(str(error).split())[:200]


def _find(name: str, remote: Remote, folder: Path) -> Path | None:
    """The file below a folder, unpacked from a zip archive there if it does not lie plain."""

    def is_it(path: str) -> bool:
        return f"/{path}".lower().endswith(f"/{name}".lower())

    if (folder / name).is_file():
        return folder / name
    present = sorted(Path(top, f) for top, _, names in os.walk(folder) for f in names)
    if plain := [path for path in present if is_it(path.as_posix())]:
        return plain[0]
    for path in (path for path in present if path.suffix.lower() == ".zip"):
        if path.name != remote.name and not zipfile.is_zipfile(path):
            continue
        try:
            with zipfile.ZipFile(path) as archive:
                if members := [item for item in archive.infolist() if is_it(item.filename)]:
                    return _unpack(path, archive, members[0])
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise InputError(
                f"{path} is truncated or damaged ({error}). Delete it, and download it again."
            ) from error
    return None


def _unpack(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Path:
    """Unpack into a cache folder named after the member's CRC and size, which is never stale."""
    for name in archive.namelist():
        check_member(path, name)
    check_size(path, member.filename, [member.file_size], 1)
    content = f"{member.CRC:08x}-{member.file_size}"
    target = cache() / "unpacked" / content / Path(member.filename).name
    if not target.is_file():
        with progress(f"unpacking {target.name}"), archive.open(member) as source:  # noqa: SIM117
            with files.atomic(target) as file:
                shutil.copyfileobj(source, file)
    return target
