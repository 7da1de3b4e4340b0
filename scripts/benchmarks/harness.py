"""What the benchmarks share. Each bench_*.py has `run()`, which yields rows of one table."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

import flextorch
from flextorch import Decoder, Recording
from flextorch.datasets import simulated

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Row:
    job: str
    ours: str
    peer: str = ""
    result: str = ""


def speedup(job: str, ours: float, peer_name: str, peer: float) -> Row:
    """A row from two times in seconds."""
    return Row(job, f"{ours:.3g} s", f"{peer_name}: {peer:.3g} s", f"{peer / ours:.1f}x")


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The median time of several runs, after one that warms up unless there is only one."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return statistics.median(times[-repeats:])


def in_turn(*jobs: Callable[[], object], repeats: int = 11) -> list[float]:
    """The median time of each job. They take turns, so that a busy spell slows them alike."""
    rounds = [[seconds(job, 1) for job in jobs] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


class Cost(NamedTuple):
    """Of a process: seconds on the clock and on the cores, and its peak memory in bytes."""

    seconds: float
    cpu_seconds: float
    memory: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.cpu_seconds:.3g} CPU s, {self.memory / 1e9:.2f} GB"


def command(*arguments: object, source: Path = ROOT, threads: int | None = None) -> Cost:
    """Of a flextorch command, in a process of its own, from the checkout at `source`."""
    # A child's peak memory starts from its parent's, so a small process stands between.
    script = (
        "import resource, subprocess, sys, time; started = time.perf_counter()\n"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)\n"
        "user, system, peak = resource.getrusage(resource.RUSAGE_CHILDREN)[:3]\n"
        "print(time.perf_counter() - started, user + system, peak)"
    )
    program = [sys.executable, "-c", script, sys.executable, "-m", "flextorch", *arguments]
    env = os.environ | ({"OMP_NUM_THREADS": str(threads)} if threads else {})
    env.pop("PYTHONPATH", None)
    done = subprocess.run(
        list(map(str, program)), capture_output=True, text=True, cwd=source, env=env
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    elapsed, cpu, peak = map(float, done.stdout.split())
    return Cost(elapsed, cpu, peak * (1 if sys.platform == "darwin" else 1024))


@cache
def product_rate(threads: int) -> float:
    """Floating-point operations a second, in a large matrix product."""
    matrix, before = torch.randn(2048, 2048), torch.get_num_threads()
    torch.set_num_threads(threads)
    taken = seconds(lambda: matrix @ matrix)
    torch.set_num_threads(before)
    return 2 * len(matrix) ** 3 / taken


def limit(job: Callable[[], object], threads: int) -> float:
    """The seconds that the job's matrix products would take at `product_rate`."""

    def in_place(_: object, a: torch.Size, b: torch.Size, **__: object) -> int:
        return 2 * a.numel() * b[-1]

    mapping = {torch.ops.aten.baddbmm_: in_place}
    with FlopCounterMode(display=False, custom_mapping=mapping) as counter:
        job()
    return counter.get_total_flops() / product_rate(threads)


@cache
def ten_minutes(channels: int = 64, noise: Literal["mild", "harsh"] = "harsh") -> Recording:
    """The standard load, at 1 kHz. Its noise is such that a decoder gets spatial filters."""
    return simulated.load(600.0, channels, 1000.0, seed=0, noise=noise)[0]


def two_minutes(
    channels: int = 64, sfreq: float = 1000, targets: int = 5, times: int = 1
) -> Recording:
    """The usual size for growth, or `times` as long. Further targets mix the fingers."""
    recording = simulated.load(120.0 * times, channels, sfreq, seed=0)[0]
    if targets == 5:
        return recording
    mixtures = np.random.default_rng(0).dirichlet(np.full(5, 0.3), targets).T
    return replace(recording, targets=recording.targets @ mixtures, target_names=[])


def saved(recording: Recording, path: Path) -> Path:
    names = "signal", "sfreq", "targets", "target_sfreq"
    np.savez(path, **{name: getattr(recording, name) for name in names})
    return path


@cache
def trained(model: str) -> Decoder:
    """A default decoder for the standard load. Its speed does not depend on how long it trained."""
    brief = ["model.epochs=1"] if model == "deep_lwr" else []
    return flextorch.fit(ten_minutes().crop(0, 400), model, overrides=brief)


def real_data() -> Path | None:
    folder = os.environ.get("FLEXTORCH_TEST_DATA")
    return Path(folder) if folder else None
