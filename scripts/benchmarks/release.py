"""The last release, as a peer."""

import compileall
import shutil
import subprocess
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from harness import ROOT, Cost, Row, command

RELEASE = "77f5f8e"


class Beside(NamedTuple):
    """Runs commands of this checkout and then of the release, in a scratch folder."""

    folder: Path
    threads: int | None

    @property
    def sources(self) -> dict[str, Path]:
        """Python finds the package there first, when a command starts in that folder."""
        return {"ours": ROOT, "release": self.folder / "release"}

    def costs(self, *arguments: object) -> list[Cost]:
        """`{run}` in an argument stands for each one's own run folder."""
        return [
            command(
                *(str(own).replace("{run}", str(self.folder / f"{name}-run")) for own in arguments),
                source=source,
                threads=self.threads,
            )
            for name, source in self.sources.items()
        ]

    def trained(self, job: str, path: object, *options: str) -> Row:
        """It replaces the runs of the job before."""
        for name in self.sources:
            shutil.rmtree(self.folder / f"{name}-run", ignore_errors=True)
        costs = self.costs("train", "data=file", f"data.path={path}", *options, "run_dir={run}")
        return compared(f"{job}, command to report", *costs)


@contextmanager
def beside_release(threads: int | None = None) -> Iterator[Beside]:
    with TemporaryDirectory() as name:
        both, archive = Beside(Path(name), threads), Path(name, "release.tar")
        subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(both.sources["release"], filter="data")
        for source in both.sources.values():
            compileall.compile_dir(source / "flextorch", quiet=1)
        yield both


def compared(job: str, ours: Cost, release: Cost) -> Row:
    ratios = release.seconds / ours.seconds, release.cpu_seconds / ours.cpu_seconds
    return Row(job, str(ours), f"{RELEASE}: {release}", "{:.1f}x; {:.1f}x in CPU".format(*ratios))
