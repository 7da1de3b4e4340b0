"""One 40 ms hop on one thread, pushed and in ONNX Runtime; LSL; and an hour of streaming."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import torch
from harness import Row, limit, ten_minutes, trained
from mne.time_frequency import psd_array_welch

import flextorch
from flextorch import Decoder
from flextorch.datasets import simulated
from flextorch.export.engine import Exported
from flextorch.export.file import exported

HOPS, WARMING_UP, TURNS = 5000, 100, 25
BANDS = (8, 30), (30, 70), (70, 130), (130, 200)


def run() -> Iterator[Row]:
    signal = ten_minutes().signal
    large = simulated.load(100.0, 256, 2000.0, seed=0, high_gamma=3.0, noise="harsh")[0]
    for model in ("lwr", "snds", "deep_lwr"):
        yield from hops(f"`{model}`", trained(model), signal)
    yield from hops("`lwr`, 256 channels at 2 kHz", flextorch.fit(large), large.signal)
    yield from an_hour(trained("lwr"), signal)
    for engine in ("torch", "onnx"):
        yield over_lsl(trained("lwr"), signal, engine)


@cache
def content(decoder: Decoder) -> bytes:
    return exported(decoder).content


def in_runtime(decoder: Decoder) -> Callable[[np.ndarray], np.ndarray]:
    session = Exported(content(decoder), "The export").session
    state = np.zeros(session.get_inputs()[1].shape, np.float32)

    def hop(chunk: np.ndarray) -> np.ndarray:
        nonlocal state
        prediction, state = session.run(None, {"chunk": chunk, "state": state})
        return prediction

    return hop


def milliseconds(*jobs: tuple[Callable[[np.ndarray], object], np.ndarray]) -> list[np.ndarray]:
    """For each function and its inputs, the median and the 99th percentile of a call's time.

    They take turns, so that a busy spell slows them alike.
    """
    times, threads = [[] for _ in jobs], torch.get_num_threads()
    torch.set_num_threads(1)
    for turn in range(TURNS):
        for (function, inputs), own in zip(jobs, times, strict=True):
            for chunk in np.array_split(inputs, TURNS)[turn]:
                started = time.perf_counter()
                function(chunk)
                own.append(time.perf_counter() - started)
    torch.set_num_threads(threads)
    return [1000 * np.quantile(own[WARMING_UP:], [0.5, 0.99]) for own in times]


def hops(name: str, decoder: Decoder, signal: np.ndarray) -> Iterator[Row]:
    hop, window = decoder.extractor.hop, decoder.extractor.window
    chunks = signal.reshape(-1, hop, signal.shape[1])[:HOPS]

    def band_powers(samples: np.ndarray) -> list[np.ndarray]:
        power, f = psd_array_welch(samples, decoder.sfreq, n_fft=window, verbose="error")
        return [power[:, (f >= low) & (f <= high)].mean(1) for low, high in BANDS]

    windows = signal[: 400 * window].reshape(-1, window, signal.shape[1]).transpose(0, 2, 1)
    # Torch cannot count the products of a replayed hop, so those of `predict` stand in.
    counted = chunks[:WARMING_UP]
    least = 1000 * limit(lambda: decoder.predict(np.concatenate(counted)), threads=1) / len(counted)
    (peer, peers_worst), *engines = milliseconds(
        (band_powers, np.ascontiguousarray(windows)),
        (in_runtime(decoder), chunks),
        (decoder.stream().push, chunks),
    )
    for engine, (median, worst) in zip(("ONNX Runtime", "`stream.push`"), engines, strict=True):
        yield Row(
            f"{name}, a hop in {engine}",
            f"{median:.2f} ms; 99th percentile {worst:.2f} ms; limit {least:.2g} ms",
            f"MNE's band powers alone: {peer:.2f} ms; 99th percentile {peers_worst:.2f} ms",
            f"{peer / median:.1f}x",
        )


def an_hour(decoder: Decoder, signal: np.ndarray) -> Iterator[Row]:
    process, chunks = psutil.Process(), signal.reshape(-1, decoder.extractor.hop, signal.shape[1])
    expected = decoder.predict(np.tile(signal, (6, 1)))[-1000:]
    for engine, step in (
        ("ONNX Runtime", in_runtime(decoder)),
        ("`stream.push`", decoder.stream().push),
    ):
        found = np.zeros((len(chunks), len(decoder.output_names)), np.float32)
        for tenth in range(6):
            for row, chunk in enumerate(chunks):
                if (prediction := step(chunk)).size:
                    found[row] = prediction
            if tenth == 0:
                before = process.memory_info().rss
        growth = (process.memory_info().rss - before) / 1e6
        distance = np.abs(found[-1000:] - expected).max() / expected.std()
        job = f"`lwr`, after an hour in {engine}"
        yield Row(
            job,
            f"memory {growth:+.1f} MB",
            "",
            f"{distance:.0e} standard deviations from `predict`",
        )


def over_lsl(decoder: Decoder, signal: np.ndarray, engine: str) -> Row:
    """Chunks of 10 ms go in real time to `flextorch live`, in a process of its own, on loopback."""
    os.environ["LSLAPICFG"] = str(Path(__file__).parents[2] / "tests/live/lsl_api.cfg")
    from mne_lsl.lsl import StreamInlet, local_clock, resolve_streams

    from flextorch.live.lsl import open_outlet

    name, size, delays = f"bench-{os.getpid()}-{engine}", 10, []
    outlet = open_outlet(name, "ECoG", decoder.channel_names, decoder.sfreq)
    with TemporaryDirectory() as folder:
        path = Path(folder, "decoder.onnx" if engine == "onnx" else "decoder.safetensors")
        path.write_bytes(content(decoder)) if engine == "onnx" else decoder.save(path)
        command = [sys.executable, "-m", "flextorch", "live", path, "--stream", name]
        live = subprocess.Popen([*command, "--name", f"{name}-out"], stdout=subprocess.DEVNULL)
        try:
            inlet = StreamInlet(resolve_streams(60, name=f"{name}-out")[0])
            inlet.open_stream(30)
            outlet.wait_for_consumers(30)
            time.sleep(2)
            start, window, hop = local_clock(), decoder.extractor.window, decoder.extractor.hop
            for end in range(size, 15_000, size):
                time.sleep(max(0.0, start + end / decoder.sfreq - local_clock()))
                pushed = local_clock()
                outlet.push_chunk(signal[end - size : end], pushed)
                if end >= window and (end - window) % hop == 0:
                    assert inlet.pull_sample(5.0)[1] is not None
                    delays.append(local_clock() - pushed)
        finally:
            live.terminate()
            live.wait()
    median, worst = 1000 * np.quantile(delays[WARMING_UP:], [0.5, 0.99])
    job = f"`lwr` in {engine}, from an LSL push to its output's arrival"
    return Row(job, f"{median:.2f} ms; 99th percentile {worst:.2f} ms")
