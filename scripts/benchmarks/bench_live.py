"""The time that one 40 ms chunk takes, and memory over an hour of streaming, on one thread."""

import time
from collections.abc import Iterator

import numpy as np
import psutil
import torch
from harness import Row, ten_minutes, trained

TARGETS_MS = {"lwr": 2.0, "snds": 5.0, "deep_lwr": 5.0}
CHUNK, CHUNKS_AN_HOUR = 40, 90_000
FLAT_MB = 5


def run() -> Iterator[Row]:
    chunks, process = ten_minutes().signal.reshape(-1, CHUNK, 64), psutil.Process()
    for model, target in TARGETS_MS.items():
        decoder, threads = trained(model), torch.get_num_threads()
        torch.set_num_threads(1)
        stream, times = decoder.stream(), np.full(CHUNKS_AN_HOUR, np.nan)
        opening = np.concatenate([stream.push(chunk) for chunk in chunks[:500]])
        np.testing.assert_allclose(
            opening, decoder.predict(chunks[:500].reshape(-1, 64)), atol=5e-3
        )
        before = process.memory_info().rss
        for i in range(CHUNKS_AN_HOUR):
            started = time.perf_counter()
            stream.push(chunks[i % len(chunks)])
            times[i] = time.perf_counter() - started
        growth = (process.memory_info().rss - before) / 1e6
        torch.set_num_threads(threads)

        median, worst = 1000 * np.quantile(times, [0.5, 0.99])
        job, measured = f"`{model}`, a 40 ms chunk, 99th percentile", f"{worst:.2f} ms"
        yield Row(job, measured, "", f"median {median:.2f} ms", f"{target:g} ms", worst <= target)
        job = f"`{model}`, memory over an hour of chunks"
        yield Row(job, f"{growth:+.1f} MB", "", "", f"flat, within {FLAT_MB} MB", growth < FLAT_MB)
