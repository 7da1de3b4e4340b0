"""Batches from tensors that already live on the training device."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from flextorch.training.transforms import Transform


def seeded(device: torch.device, *keys: int) -> torch.Generator:
    """A generator that depends on the keys alone, so that a resumed run draws the same numbers."""
    generator = torch.Generator("cpu" if device.type == "meta" else device)
    return generator.manual_seed(_seed(keys))


def reseed(device: torch.device, *keys: int) -> None:
    """Seed torch's own generators, which dropout and initial weights draw from."""
    torch.default_generator.manual_seed(_seed(keys))
    if device.type != "cpu":
        torch.get_device_module(device).manual_seed(_seed(keys))


@contextmanager
def global_seed(device: torch.device, *keys: int) -> Iterator[None]:
    """`reseed` for a block, after which the generators are as they were."""
    with torch.random.fork_rng([] if device.type == "cpu" else [device], device_type=device.type):
        reseed(device, *keys)
        yield


def _seed(keys: Sequence[int]) -> int:
    return int(np.random.SeedSequence(keys).generate_state(1)[0])


def window_starts(lengths: Sequence[int], window: int, device: torch.device) -> Tensor:
    """Every row at which a window of that length starts and ends within one piece."""
    ends = np.cumsum(lengths)
    spans = [np.arange(end - n, end - window + 1) for n, end in zip(lengths, ends, strict=True)]
    return torch.from_numpy(np.concatenate(spans)).to(device)


class FrameData(LightningDataModule):
    """Shuffled batches of frames, or of windows of frames, made by one indexing a tensor.

    Overlapping windows exist only as their starting rows until a batch is drawn.

    Args:
        tensors: Each with a row for every frame.
        rows: The frames to draw, or the starts of the windows. Any further axis, such as one
            for each fold, comes after the batch's.
        window: Frames in a window, which adds an axis after those.
        batches: Batches in an epoch. By default, one pass over `rows`.
        transforms: For the first tensor of each batch.
    """

    def __init__(
        self,
        tensors: Sequence[Tensor],
        rows: Tensor,
        batch_size: int,
        seed: int,
        window: int | None = None,
        batches: int | None = None,
        transforms: Sequence[Transform] = (),
    ) -> None:
        super().__init__()
        self.transforms = transforms
        self.tensors, self.rows, self.seed, self.window = tensors, rows, seed, window
        self.batch_size = min(batch_size, len(rows))
        self.batches = batches or len(rows) // self.batch_size

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        device = self.trainer.strategy.root_device
        self.tensors, self.rows = [t.to(device) for t in self.tensors], self.rows.to(device)

    def train_dataloader(self) -> "Batches":
        return Batches(self)

    def epoch(self, number: int, rank: int = 0, ranks: int = 1) -> Iterator[list[Tensor]]:
        """Every process draws the same batches and takes its own share of each."""
        device, needed = self.rows.device, self.batches * self.batch_size
        generator = seeded(device, self.seed, number)
        passes = range(-(-needed // len(self.rows)))
        order = [torch.randperm(len(self.rows), generator=generator, device=device) for _ in passes]
        index = self.rows[torch.cat(order)[:needed].view(self.batches, -1)]
        if self.window is not None:
            index = index[..., None] + torch.arange(self.window, device=device)
        for rows in index.flatten(1):
            batch = [t.index_select(0, rows).unflatten(0, index.shape[1:]) for t in self.tensors]
            for transform in self.transforms:
                batch[0] = transform(batch[0], generator)
            yield batch if ranks == 1 else [t[rank::ranks] for t in batch]


class Batches:
    """The loader that Lightning iterates: the batches of the trainer's current epoch."""

    def __init__(self, data: FrameData) -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.batches

    def __iter__(self) -> Iterator[list[Tensor]]:
        trainer = self.data.trainer
        assert trainer is not None
        yield from self.data.epoch(trainer.current_epoch, trainer.global_rank, trainer.world_size)
