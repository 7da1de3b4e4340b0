"""The training span as a model meets it: frames of features, their targets, and folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import torch
from torch import Tensor

from flextorch.errors import InputError
from flextorch.stage import Stage

# Seconds cut from the training side of a fold, since neighbouring frames resemble each other.
FOLD_GAP = 2.0
# Below this a fold has no score, and the run is refused.
MIN_FRAMES_A_FOLD = 4
# With fewer sessions, leaving one out would cost half of the data.
MIN_SESSIONS = 3
# Along an axis of folds + 1: the fit that is kept, and those that are only validated.
WHOLE_SPAN, FOLDS = -1, slice(None, -1)


@dataclass(frozen=True, eq=False)
class Folds:
    """Folds for cross-validation, as masks over the frames.

    Attributes:
        train: (folds + 1, frames). The last row is the whole span, so a solver that is batched
            over the rows fits the final model along with the folds.
        held_out: (folds, frames). Each labelled frame is in exactly one row.
    """

    train: Tensor
    held_out: Tensor

    def __len__(self) -> int:
        return len(self.held_out)

    @classmethod
    def of(cls, blocks: Sequence[Tensor], count: int, labelled: Tensor, gap: int) -> "Folds":
        """The one rule: blocks of consecutive labelled frames go to the `count` folds in turn.

        A fold trains on the labelled frames that lie more than `gap` frames from all its blocks.
        """
        index = torch.arange(len(labelled), device=labelled.device)
        ends = torch.stack([block[[0, -1]] for block in blocks])

        def within(reach: int) -> Tensor:
            inside = (index >= ends[:, :1] - reach) & (index <= ends[:, 1:] + reach)
            return torch.stack([inside[fold::count].any(0) for fold in range(count)])

        return cls(torch.cat([~within(gap) & labelled, labelled[None]]), within(0) & labelled)

    @cached_property
    def owner(self) -> Tensor:
        """(frames,): the fold that holds each frame out, or else the last such frame before it."""
        labelled = self.held_out.any(0)
        numbers = torch.arange(len(self), device=labelled.device)
        owners = (numbers[:, None] * self.held_out).sum(0)[labelled]
        return owners[(labelled.long().cumsum(0) - 1).clamp(min=0)]

    def pool(self, outputs: Tensor) -> Tensor:
        """(folds or folds + 1, frames, ...) -> each frame's output from the fold that held it out.

        NaN for a frame without a label.
        """
        pooled = outputs[self.owner, torch.arange(outputs.shape[1], device=outputs.device)]
        labelled = self.train[WHOLE_SPAN].view(-1, *[1] * (pooled.ndim - 1))
        return pooled.where(labelled, torch.nan)


@dataclass(frozen=True, eq=False)
class Axes:
    """What the axes of frames stand for.

    Attributes:
        rate: Frames a second.
        taps: How many times history repeats the kinds; the last axis is (taps × kinds).
        counts: Whether the features are conditioned counts, which share one unit.
        picked: Whether an option has kept only some of the channels or kinds.
        positions: (channels, 3), where the recording has them.
    """

    rate: float
    channel_names: list[str]
    kind_names: list[str]
    target_names: list[str]
    positions: np.ndarray | None = None
    taps: int = 1
    counts: bool = False
    picked: bool = False


@dataclass(frozen=True, eq=False)
class Frames:
    """Frames of one or more unbroken pieces, joined along time.

    Attributes:
        x: (frames, channels, kinds).
        y: (frames, targets), in the targets' own units. A row of NaN has no label.
        lengths: Frames in each piece. No window or state may cross from one to the next.
        sessions: For each piece, the number of the file that it is from. None if that is one.
        trial_starts: The first frame of each cued trial. A fold begins only at one of them.
        interleaved: Whether the targets may move one after another, in blocks.
    """

    x: Tensor
    y: Tensor
    lengths: tuple[int, ...]
    axes: Axes
    sessions: tuple[int, ...] | None = None
    trial_starts: Sequence[int] = ()
    interleaved: bool = False

    @property
    def session_lengths(self) -> list[int]:
        """Frames in each session."""
        pieces = zip(self.sessions or [0] * len(self.lengths), self.lengths, strict=True)
        return [sum(n for _, n in own) for _, own in groupby(pieces, lambda piece: piece[0])]

    @property
    def rate(self) -> float:
        return self.axes.rate

    @property
    def target_names(self) -> list[str]:
        return self.axes.target_names

    @property
    def columns(self) -> Tensor:
        """(frames, channels × kinds)."""
        return self.x.flatten(1)

    @property
    def layout(self) -> tuple[int, int, int]:
        """What the columns unfold to: (channels, taps of history, kinds)."""
        return self.x.shape[1], self.axes.taps, self.x.shape[2] // self.axes.taps

    @cached_property
    def labelled(self) -> Tensor:
        return self.y.isfinite().all(1)

    @property
    def seconds_per_feature(self) -> float:
        """Labelled seconds for each feature, its history aside, and at least 1.

        At 1 the data are scarce, and all depends on finding the few electrodes that matter.
        """
        channels, _, kinds = self.layout
        return max(1.0, int(self.labelled.sum()) / self.rate / (channels * kinds))

    def with_history(self, features: Tensor) -> Tensor:
        """(frames, features, taps), of the features with these places in (channels × kinds)."""
        _, taps, kinds = self.layout
        first = features // kinds * (taps * kinds) + features % kinds
        columns = first[:, None] + kinds * torch.arange(taps, device=features.device)
        return self.columns.gather(1, columns.flatten().expand(len(self.x), -1)).unflatten(
            1, (-1, taps)
        )

    def without_features(self) -> "Frames":
        """The targets alone, on the CPU."""
        y = self.y.cpu()
        return replace(self, x=y.new_empty(len(y), 0, 0), y=y)

    def to(self, device: torch.device) -> "Frames":
        return replace(self, x=self.x.to(device), y=self.y.to(device))

    def count(self, seconds: float) -> int:
        return round(seconds * self.rate)

    def by_piece(self, function: Callable[[Tensor], Tensor], series: Tensor) -> Tensor:
        """Apply `function` to each piece of a series that has a row for each frame."""
        pieces = [function(piece) for piece in series.split(list(self.lengths))]
        return torch.cat(pieces) if len(pieces) > 1 else pieces[0]

    def through(self, stage: Stage) -> "Frames":
        """After a stage that gives a frame for each frame."""
        return replace(self, x=self.by_piece(stage.run, self.x))

    def streamed(self, stage: Stage, every: int = 1) -> "Frames":
        """`through` a stage without a look-ahead, in less memory. It keeps one frame in `every`."""
        lengths = tuple(-(-length // every) for length in self.lengths)
        x = self.x.new_empty(sum(lengths), *stage(self.x[:1])[0].shape[1:])
        for piece, result in zip(self.x.split(list(self.lengths)), x.split(lengths), strict=True):
            stage.run_into(result, piece, every)
        y = self.by_piece(lambda own: own[::every], self.y)
        axes = replace(self.axes, rate=self.rate / every)
        kept = self.by_piece(lambda own: own[::every], torch.arange(len(self.x), device="cpu"))
        starts = tuple(np.searchsorted(kept.numpy(), self.trial_starts).tolist())
        return replace(self, x=x, y=y, lengths=lengths, axes=axes, trial_starts=starts)

    def folds(self, count: int) -> Folds:
        """Cut the labelled frames into `count` contiguous folds of equal size.

        With enough sessions, a fold is whole sessions instead, and there may be fewer folds.
        With cues, it is whole trials. Where they are `interleaved`, a fold has a part for each
        target, so that none holds all of one target's block.
        """
        rows = self.labelled.nonzero()[:, 0]
        if len(rows) < MIN_FRAMES_A_FOLD * count:
            raise InputError(
                f"The training span has {len(rows)} labelled frames, too few for "
                f"model.folds={count}. Use a longer recording or fewer folds."
            )
        most = (len(self.trial_starts) or int(len(rows) / self.rate / FOLD_GAP)) // count
        turns = max(1, min(len(self.target_names), most)) if self.interleaved else 1
        # On a very short span the gap shrinks, so that it cannot take the training frames.
        gap = min(self.count(FOLD_GAP), len(rows) // (4 * count * turns))
        blocks = self._parts(rows, count * turns)
        return Folds.of(blocks, min(count, len(blocks)), self.labelled, gap)

    def _parts(self, rows: Tensor, count: int) -> tuple[Tensor, ...]:
        """The labelled `rows` of each fold. Sessions are cut if their lengths are far apart."""
        labelled = [int(own.sum()) for own in self.labelled.split(self.session_lengths)]
        ends = np.cumsum([n for n in labelled if n])
        if len(ends) >= MIN_SESSIONS and not self.interleaved:
            even = np.arange(1, min(count, len(ends))) * len(rows) / min(count, len(ends))
            cuts = np.unique(ends[:-1][np.abs(ends[:-1] - even[:, None]).argmin(1)])
            sizes = np.diff([0, *cuts, len(rows)])
            if sizes.max() <= len(rows) / 2 and sizes.min() >= len(rows) / (4 * count):
                return rows.split(sizes.tolist())
        if not len(self.trial_starts):
            return rows.tensor_split(count)
        # The first trial has the rest before it, so that no fold is without a cue.
        starts = np.unique(np.searchsorted(rows.cpu().numpy(), self.trial_starts))
        starts = starts[starts < len(rows)][1:]
        if len(starts) < count - 1:
            raise InputError(
                f"The training span has {len(starts) + 1} cued trials, too few for {count} folds. "
                "Record more trials."
            )
        return rows.tensor_split(
            [int(starts[(len(starts) + 1) * i // count - 1]) for i in range(1, count)]
        )
