"""Band features, the whole LWR decoder, and batching."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from harness import Row, in_turn, limit, speedup, ten_minutes, trained
from scipy.signal import spectrogram
from torch.utils.data import DataLoader, TensorDataset

from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.training.batches import Batches


def run() -> Iterator[Row]:
    yield from features()
    yield batches()


def features() -> Iterator[Row]:
    recording = ten_minutes()
    group = build(compose_config([])["features"], "features")
    made, signal = group.measurement(1000.0), torch.from_numpy(recording.signal)
    stage = made.stage
    # SciPy is faster with time along the contiguous axis, so it gets its input that way for free.
    channels_first = np.ascontiguousarray(recording.signal.T)

    def spectra() -> tuple[np.ndarray, ...]:
        cuts = stage.window, stage.window - stage.hop
        return spectrogram(
            channels_first, 1000, "hann", *cuts, scaling="spectrum", mode="magnitude"
        )

    def peer() -> np.ndarray:
        f, _, amplitudes = spectra()
        inside = [(f >= low - 1e-6) & (f <= high + 1e-6) for low, high in made.bands]
        return 2 * np.stack([np.average(amplitudes[:, bins], 1, f[bins]) for bins in inside]).T

    np.testing.assert_allclose(
        stage.run(signal)[..., : len(made.bands)], peer(), rtol=1e-2, atol=1e-3
    )
    ours, theirs = in_turn(lambda: stage.run(signal), peer)
    yield speedup("band features", ours, "SciPy's spectrogram, averaged", theirs)
    decoder = trained("lwr")
    ours, theirs = in_turn(lambda: decoder.predict(recording.signal), spectra)
    row = speedup("`lwr`, raw signal to fingers", ours, "SciPy's spectrogram alone", theirs)
    least = limit(lambda: decoder.predict(recording.signal), torch.get_num_threads())
    yield replace(row, ours=f"{row.ours}; limit {least:.2g} s")


def batches() -> Row:
    frames = 15_000
    tensors = [torch.randn(frames, 64 * 7), torch.arange(frames)[:, None].repeat(1, 5)]
    data = Batches(tensors, torch.arange(frames), batch_size=250, seed=0)
    loader = DataLoader(TensorDataset(*tensors), batch_size=250, shuffle=True)
    for epoch in (data.epoch(0), loader):
        assert torch.equal(torch.cat([y for _, y in epoch]).sort(0).values, tensors[1])
    ours, peer = in_turn(lambda: sum(1 for _ in data.epoch(0)), lambda: sum(1 for _ in loader))
    return speedup("an epoch of batches", ours, "`DataLoader`", peer)
