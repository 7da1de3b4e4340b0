"""Batches from tensors that already live on the training device."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from flextorch.errors import InputError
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


@dataclass(frozen=True, eq=False)
class Batches:
    """Shuffled batches of frames, or of windows of frames, made by one indexing a tensor.

    Overlapping windows exist only as their starting rows until a batch is drawn.

    Attributes:
        tensors: Each with a row for every frame.
        rows: The frames to draw, or the starts of the windows. Any further axis, such as one
            for each fold, comes after the batch's.
        validation: The one batch of the validation loop.
        window: Frames in a window, which adds an axis after those.
        steps: Batches in an epoch. By default, one pass over `rows`.
        transforms: For the first tensor of each batch.
        counted: (frames, folds), true for what the loss counts. A batch then ends with
            the places of its true entries, in the flattened mask of that batch. They are found once
            an epoch, so that no step has to wait for the device.
        warm_up: The first frames of each window, which do not count.
    """

    tensors: Sequence[Tensor]
    rows: Tensor
    batch_size: int
    seed: int
    validation: Sequence[Tensor] = ()
    window: int | None = None
    steps: int | None = None
    transforms: Sequence[Transform] = ()
    counted: Tensor | None = None
    warm_up: int = 0

    @property
    def size(self) -> int:
        return min(self.batch_size, len(self.rows))

    def __len__(self) -> int:
        return self.steps or len(self.rows) // self.size

    def to(self, device: torch.device) -> "Batches":
        moved = {id(t): t.to(device) for t in (*self.tensors, *self.validation)}
        return replace(
            self,
            tensors=[moved[id(t)] for t in self.tensors],
            validation=[moved[id(t)] for t in self.validation],
            rows=self.rows.to(device),
            counted=None if self.counted is None else self.counted.to(device),
        )

    def epoch(self, number: int, rank: int = 0, ranks: int = 1) -> Iterator[list[Tensor]]:
        """Every process draws the same batches and takes its own share of each."""
        device, needed = self.rows.device, len(self) * self.size
        generator = seeded(device, self.seed, number)
        passes = range(-(-needed // len(self.rows)))
        order = [torch.randperm(len(self.rows), generator=generator, device=device) for _ in passes]
        index = self.rows[torch.cat(order)[:needed].view(len(self), -1)]
        if self.window is not None:
            index = index[..., None] + torch.arange(self.window, device=device)
        places = self._places(index[:, rank::ranks])
        for rows, own in zip(index.flatten(1), places, strict=True):
            batch = [t.index_select(0, rows).unflatten(0, index.shape[1:]) for t in self.tensors]
            for transform in self.transforms:
                batch[0] = transform(batch[0], generator)
            yield [*(batch if ranks == 1 else (t[rank::ranks] for t in batch)), *own]

    def _places(self, index: Tensor) -> list[list[Tensor]]:
        if self.counted is None:
            return [[]] * len(index)
        masks = self.counted[index]
        if self.rows.ndim > 1:  # Each fold has windows of its own, in which only its mask counts.
            masks = masks.diagonal(dim1=2, dim2=-1).movedim(-1, 2)
        if self.warm_up:
            masks.narrow(index.ndim - 1, 0, self.warm_up).fill_(False)
        masks = masks.flatten(1)
        return [[own] for own in masks.nonzero()[:, 1].split(masks.sum(1).tolist())]


class BatchData(LightningDataModule):
    """Hands `Batches` to Lightning. They stay on the training device."""

    def __init__(self, batches: Batches | None = None) -> None:
        super().__init__()
        self._batches = batches

    @property
    def batches(self) -> Batches:
        assert self._batches is not None
        return self._batches

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        self._batches = self.batches.to(self.trainer.strategy.root_device)

    def train_dataloader(self) -> "_Epochs":
        return _Epochs(self)

    def val_dataloader(self) -> "OneBatch":
        return OneBatch(self.batches.validation)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch


class OneBatch:
    """A loader of one batch. Lightning would take a list for several loaders."""

    def __init__(self, batch: object) -> None:
        self.batch = batch

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[object]:
        yield self.batch


class _Epochs:
    """The loader that Lightning iterates: the batches of the trainer's current epoch."""

    def __init__(self, data: BatchData) -> None:
        self.data = data

    def __len__(self) -> int:
        return len(self.data.batches)

    def __iter__(self) -> Iterator[list[Tensor]]:
        trainer, batches = self.data.trainer, self.data.batches
        assert trainer is not None
        if batches.size < trainer.world_size:
            raise InputError(
                f"A batch of {batches.size} cannot be shared between {trainer.world_size} devices. "
                "Raise model.batch_size."
            )
        yield from batches.epoch(trainer.current_epoch, trainer.global_rank, trainer.world_size)
