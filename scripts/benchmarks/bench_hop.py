"""A healthy hop through `stream.push`, beside the last release's, on one thread.

Run as a program with a decoder and a signal, it prints the times of a hop with the package that
lies in the current folder.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

HOPS, WARMING_UP, ROUNDS = 3000, 200, 3


def run() -> Iterator[Any]:
    from harness import Row, command, saved, ten_minutes
    from release import RELEASE, beside_release

    with beside_release() as both:
        # Only the release's own decoder opens in both.
        path, folder = saved(ten_minutes().crop(0, 200), both.folder / "a.npz"), both.folder / "run"
        options = "data=file", f"data.path={path}", f"run_dir={folder}"
        command("train", *options, source=both.sources["release"])
        program = [sys.executable, __file__, folder, path]
        rounds = [
            [subprocess.check_output(program, cwd=own).split() for own in both.sources.values()]
            for _ in range(ROUNDS)
        ]
    ours, theirs = np.median(np.array(rounds, float), 0)
    text = "{:.0f} µs; mean {:.0f} µs".format
    result = "{:.1f}x; {:.1f}x in the mean".format(*theirs / ours)
    yield Row("`lwr`, a hop of `stream.push`", text(*ours), f"{RELEASE}: {text(*theirs)}", result)


def main(folder: str, path: str) -> None:
    sys.path.insert(0, str(Path.cwd()))
    import torch

    import flextorch

    torch.set_num_threads(1)
    decoder, signal, times = flextorch.load(folder), np.load(path)["signal"], []
    push = decoder.stream().push
    for chunk in signal.reshape(-1, decoder.extractor.hop, signal.shape[1])[:HOPS]:
        started = time.perf_counter()
        push(chunk)
        times.append(1e6 * (time.perf_counter() - started))
    print(np.median(times[WARMING_UP:]), np.mean(times[WARMING_UP:]))


if __name__ == "__main__":
    main(*sys.argv[1:])
