"""Whole commands, each beside a checkout of the last release.

The rows on the planted recording need RESULTS_PLANT, the script that makes it, and those on the
wrist days need FLEXTORCH_TEST_DATA.
"""

import compileall
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from harness import ROOT, Cost, Row, command, real_data, ten_minutes

from flextorch import Recording
from flextorch.datasets import simulated

RELEASE = "77f5f8e"
SIX_DAYS = "07-18", "07-19", "07-21", "07-27", "08-17", "08-20"


def run() -> Iterator[Row]:
    yield Row("`flextorch --help`", f"{min(command('--help').seconds for _ in range(5)):.2f} s")
    with TemporaryDirectory() as name:
        folder = Path(name)
        sources = {"ours": ROOT, "release": checkout(folder / "release")}

        def trained(job: str, path: object, *options: str) -> Row:
            data = "data=file", f"data.path={path}", *options
            runs = {key: folder / f"{key}-{len(list(folder.iterdir()))}" for key in sources}
            costs = [command("train", *data, f"run_dir={runs[k]}", source=sources[k]) for k in runs]
            latest.update(runs)
            return compared(f"{job}, command to report", *costs)

        latest: dict[str, Path] = {}
        ten = saved(ten_minutes(), folder / "ten.npz")
        yield trained("`lwr` on 10 minutes", ten)
        rounds = [
            [
                command("predict", latest[k], ten, "-o", folder / "out.npz", source=sources[k])
                for k in sources
            ]
            for _ in range(3)
        ]
        medians = (Cost(*own) for own in np.median(rounds, 0))
        yield compared("`flextorch predict` on those 10 minutes", *medians)

        if plant := os.environ.get("RESULTS_PLANT"):
            subprocess.run([sys.executable, plant, folder / "planted.npz"], check=True)
        for model in ("lwr", "deep_lwr"):
            if plant:
                job = f"`{model}` on 450 s of simulated fingers in real ECoG noise"
                yield trained(job, folder / "planted.npz", f"model={model}")
            if data := real_data():
                paths = ",".join(str(data / f"wrist_days/2012-{day}.npz") for day in SIX_DAYS)
                job = f"`{model}` on six real wrist days"
                yield trained(job, f"[{paths}]", f"model={model}", "split=none")
        long = saved(simulated.load(6000.0, 64, 1000.0, seed=0)[0], folder / "long.npz")
        yield trained("`lwr` on 100 minutes, which are 1.54 GB", long)


def checkout(folder: Path) -> Path:
    """Python finds the package there first, when a command starts in that folder."""
    archive = folder.with_suffix(".tar")
    subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    for source in (ROOT, folder):
        compileall.compile_dir(source / "flextorch", quiet=1)
    return folder


def saved(recording: Recording, path: Path) -> Path:
    names = "signal", "sfreq", "targets", "target_sfreq"
    np.savez(path, **{name: getattr(recording, name) for name in names})
    return path


def compared(job: str, ours: Cost, release: Cost) -> Row:
    text = "{:.3g} s, {:.3g} CPU s, {:.2f} GB"
    cells = [text.format(*cost[:2], cost.memory / 1e9) for cost in (ours, release)]
    ratios = release.seconds / ours.seconds, release.cpu_seconds / ours.cpu_seconds
    return Row(job, cells[0], f"{RELEASE}: {cells[1]}", "{:.1f}x; {:.1f}x in CPU".format(*ratios))
