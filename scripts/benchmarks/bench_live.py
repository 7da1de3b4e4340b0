"""The time that one 40 ms chunk takes, and memory over an hour of streaming, on one thread."""

import time
from collections.abc import Iterator

import numpy as np
import psutil
import torch
from harness import Row, ten_minutes, trained

TARGETS_MS = {"lwr": 2.0, "snds": 5.0, "deep_lwr": 5.0}
CHUNK, CHUNKS = 40, 5000
FLAT_MB = 5


def run() -> Iterator[Row]:
    signal, process = ten_minutes().signal, psutil.Process()
    chunks = signal.reshape(-1, CHUNK, 64)[:CHUNKS]
    for model, target in TARGETS_MS.items():
        decoder, threads = trained(model), torch.get_num_threads()
        torch.set_num_threads(1)
        stream, times, outputs = decoder.stream(), [], []
        for chunk in chunks:
            started = time.perf_counter()
            outputs.append(stream.push(chunk))
            times.append(time.perf_counter() - started)
        offline = decoder.predict(chunks.reshape(-1, 64))
        np.testing.assert_allclose(np.concatenate(outputs), offline, atol=5e-3)
        for i in range(-60, 3600):
            if i == 0:
                before = process.memory_info().rss
            stream.push(signal[i % 600 * 1000 :][:1000])
        growth = (process.memory_info().rss - before) / 1e6
        torch.set_num_threads(threads)

        median, worst = 1000 * np.quantile(times, [0.5, 0.99])
        job, measured = f"`{model}`, a 40 ms chunk, 99th percentile", f"{worst:.2f} ms"
        yield Row(job, measured, "", f"median {median:.2f} ms", f"{target:g} ms", worst <= target)
        job = f"`{model}`, memory over an hour of 1 s chunks"
        yield Row(job, f"{growth:+.1f} MB", "", "", f"flat, within {FLAT_MB} MB", growth < FLAT_MB)
