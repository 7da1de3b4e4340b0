"""Smooth losses of linear models, batched over folds and targets.

Weights are (folds, targets, columns). A fold is a row of a mask over the frames. The columns are
standardised, and the last one is a constant 1 for the intercept.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import torch
from torch import Tensor, nn

from flextorch.numerics.branching import can_branch_on
from flextorch.numerics.precision import double
from flextorch.numerics.relevance import relevance
from flextorch.numerics.spatial import gram
from flextorch.numerics.statistics import TILE_FRAMES, alike, varies

# A Hessian only steers the steps, so it comes from evenly spaced frames: at least this many for
# each of its columns, and at least one frame in this many, which costs less than a gradient.
HESSIAN_FRAMES_A_COLUMN, LONGEST_HESSIAN_STEP = 6, 8
# Up to this many columns, one matrix of second moments costs less than each target's own.
MOST_SHARED_COLUMNS = 4096
# Frames that are transposed at once. A transposition is only quick within the innermost caches.
TURNED = 256
# Along an axis of columns + 1.
INTERCEPT, FEATURES = -1, slice(None, -1)


class Loss(Protocol):
    def gradient(self, weights: Tensor) -> Tensor: ...

    def restrict(self, columns: Tensor) -> "Loss":
        """The same loss over some of the columns, the others held at zero."""


class SmoothLoss(Loss, Protocol):
    def hessian(self, weights: Tensor, columns: Tensor) -> Tensor:
        """The last fold's second derivatives, (targets, k, k), in each target's k `columns`.

        `weights` are that fold's: (targets, all columns).
        """

    def restrict(self, columns: Tensor) -> "SmoothLoss": ...

    def of_targets(self, targets: Tensor) -> "SmoothLoss":
        """The loss of those with these numbers alone."""


def product(weights: Tensor, design: Tensor) -> Tensor:
    """weights @ design. A CPU skips the columns without any weight, if those are the most."""
    if can_branch_on(weights):
        used = weights.flatten(0, -2).any(0).nonzero()[:, 0]
        if 2 * len(used) < len(design):
            weights, tiles = weights[..., used], design.split(TILE_FRAMES, 1)
            return torch.cat([weights @ tile.index_select(0, used) for tile in tiles], -1)
    return weights @ design


def _hessian_step(frames: int, columns: int) -> int:
    return min(max(1, frames // (HESSIAN_FRAMES_A_COLUMN * columns)), LONGEST_HESSIAN_STEP)


def _weighted_gram(design: Tensor, curvature: Tensor, columns: Tensor) -> Tensor:
    """Σ_t curvature_t x_t x_tᵀ for each target, from (targets, frames) and its (targets, k)."""
    step = _hessian_step(design.shape[1], columns.shape[1])
    roots = (step * curvature[:, ::step]).sqrt().expand(len(columns), -1)
    each = zip(columns, roots, strict=True)
    return torch.stack(
        [gram(design[:, ::step].index_select(0, own).mul_(root).T) for own, root in each]
    )


def _blocks_of(matrix: Tensor, columns: Tensor) -> Tensor:
    """(targets, k, k): the rows and columns of a matrix at each target's k indices."""
    square = columns.shape[1], -1
    return torch.stack([matrix.index_select(0, i).gather(1, i.expand(square)) for i in columns])


@dataclass(frozen=True, eq=False)
class BlockPenalty:
    """wᵀ Q w / 2, where Q has a block for each channel's columns and leaves the intercept free."""

    blocks: Tensor  # (channels, columns of one, columns of one)

    def gradient(self, weights: Tensor) -> Tensor:
        each = weights[..., FEATURES].unflatten(-1, self.blocks.shape[:2])
        return nn.functional.pad(
            torch.einsum("...ci,cij->...cj", each, self.blocks).flatten(-2), (0, 1)
        )

    def dense(self, columns: Tensor | None = None) -> Tensor:
        """Q, or its rows and columns at these indices."""
        channels, size, _ = self.blocks.shape
        if columns is None:
            columns = torch.arange(channels * size + 1, device=self.blocks.device)
        # The intercept is the first column of one more channel, whose block is 0.
        blocks = nn.functional.pad(self.blocks, (0, 0, 0, 0, 0, 1))
        channel, own = columns // size, columns % size
        return blocks[channel, own][:, own] * (channel[:, None] == channel)

    def hessian(self, weights: Tensor, columns: Tensor) -> Tensor:
        return torch.stack([self.dense(own) for own in columns])

    def restrict(self, columns: Tensor) -> "SquaredLoss":
        matrix = self.dense(columns)
        return SquaredLoss(matrix[None], torch.zeros_like(matrix[None, :1]))

    def of_targets(self, targets: Tensor) -> "BlockPenalty":
        return self


@dataclass(frozen=True, eq=False)
class PenalisedLoss:
    """A loss plus a penalty, which counts `weight` times for each target: (targets, 1)."""

    loss: SmoothLoss
    penalty: SmoothLoss
    weight: Tensor

    def gradient(self, weights: Tensor) -> Tensor:
        pull = self.penalty.gradient(weights.flatten(0, -2)[None]).view_as(weights)
        return self.loss.gradient(weights).addcmul_(self.weight, pull)

    def hessian(self, weights: Tensor, columns: Tensor) -> Tensor:
        own = self.weight[..., None] * self.penalty.hessian(weights, columns)
        return self.loss.hessian(weights, columns) + own

    def restrict(self, columns: Tensor) -> "PenalisedLoss":
        return PenalisedLoss(
            self.loss.restrict(columns), self.penalty.restrict(columns), self.weight
        )

    def of_targets(self, targets: Tensor) -> "PenalisedLoss":
        weight = self.weight[targets] if len(self.weight) > 1 else self.weight
        return PenalisedLoss(self.loss.of_targets(targets), self.penalty, weight)


@dataclass(frozen=True, eq=False)
class Design:
    """Standardised columns, stored (columns + 1, frames) so that picking some is a fast copy.

    `penalty` is added to the loss of every model on them.
    """

    matrix: Tensor
    mean: Tensor
    scale: Tensor
    layout: tuple[int, int, int]
    penalty: BlockPenalty | None = None

    @classmethod
    def of(
        cls, x: Tensor, layout: tuple[int, int, int] | None = None, floor: float = 0.0
    ) -> "Design":
        """From (frames, columns), which `layout` unfolds to (channels, taps of history, kinds).

        A constant column becomes zeros. No column's scale is less than `floor` times the median.
        """
        mean, living = x.mean(0), varies(x)
        matrix = x.new_ones(x.shape[1] + 1, len(x))
        centred = matrix[FEATURES]
        for tile, rows in zip(centred.split(TURNED, 1), x.split(TURNED), strict=True):
            torch.sub(rows.T, mean[:, None], out=tile)
        scale = (centred.norm(dim=1) / len(x) ** 0.5).where(living, 1.0)
        scale = scale.maximum(floor * scale.median()) if floor else scale
        centred.mul_((living / scale)[:, None])
        return cls(matrix, mean, scale, layout or (x.shape[1], 1, 1))

    def penalty_factors(self, y: Tensor, masks: Tensor, focus: float) -> Tensor:
        """relevance^−focus for each fold and column, (folds, 1, columns + 1); 0 for the intercept.

        Relevance is judged without history: slow averages correlate with anything by chance.
        """
        present = self.matrix[FEATURES].unflatten(0, self.layout)[:, 0]
        factors = relevance(present, y, masks).pow(-focus)[:, :, None].expand(-1, *self.layout)
        return nn.functional.pad(factors.flatten(1), (0, 1))[:, None]

    def rows(self, columns: Tensor) -> Tensor:
        """(frames, these columns), from which batches of frames are quick to draw."""
        rows = self.matrix.new_empty(self.matrix.shape[1], len(columns))
        for own, tile in zip(rows.split(TURNED), self.matrix.split(TURNED, 1), strict=True):
            own.copy_(tile.index_select(0, columns).T)
        return rows

    def scores(self, weights: Tensor) -> Tensor:
        """(..., targets, columns + 1) -> (..., frames, targets)."""
        return product(weights, self.matrix).mT

    def unscale(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The weight and bias that give the same scores on the original columns."""
        weight = weights[..., FEATURES] / self.scale
        return weight, weights[..., INTERCEPT] - weight @ self.mean


@dataclass(frozen=True, eq=False)
class SquaredLoss:
    """Half the mean squared error, through each fold's second moments."""

    gram: Tensor  # (folds, columns, columns)
    moment: Tensor  # (folds, targets, columns)

    @classmethod
    def of(cls, design: Tensor, y: Tensor, masks: Tensor, exact: bool = False) -> "SquaredLoss":
        """From a design matrix and y (frames, targets); in float64 if `exact`.

        Each stretch of frames over which no mask changes is multiplied once, for all its folds.
        """
        size = len(design)
        cast = double if exact else lambda x: x.to(y)
        like = cast(y)
        gram = like.new_zeros(len(masks), size, size)
        moment = like.new_zeros(len(masks), y.shape[1], size)
        for folds, frames in alike(masks):
            for rows in frames.split(TILE_FRAMES):
                block = cast(design.gather(1, rows.expand(size, -1)))
                squares, cross = block @ block.T, (block @ cast(y[rows])).T
                for fold in folds:
                    gram[fold] += squares
                    moment[fold] += cross
        counts = cast(masks.sum(1))[:, None, None]
        return cls(gram.div_(counts), moment / counts)

    def gradient(self, weights: Tensor) -> Tensor:
        return torch.baddbmm(self.moment, weights, self.gram, beta=-1)

    def hessian(self, weights: Tensor, columns: Tensor) -> Tensor:
        return _blocks_of(self.gram[-1], columns)

    def restrict(self, columns: Tensor) -> "SquaredLoss":
        rows = self.gram.index_select(1, columns)
        gram = rows.gather(2, columns.expand(len(rows), len(columns), -1))
        return SquaredLoss(gram, self.moment[..., columns])

    def of_targets(self, targets: Tensor) -> "SquaredLoss":
        return SquaredLoss(self.gram, self.moment[:, targets])


@dataclass(frozen=True, eq=False)
class WideSquaredLoss:
    """The same loss for a sparse solver on many columns, without all their second moments."""

    design: Tensor  # (columns, frames)
    y: Tensor  # (frames, targets)
    masks: Tensor  # (folds, frames)
    last_gram: Tensor | None = None  # (columns, columns), which serves every target's Hessian

    @classmethod
    def of(cls, design: Tensor, y: Tensor, masks: Tensor) -> "WideSquaredLoss":
        if len(design) > MOST_SHARED_COLUMNS:
            return cls(design, y, masks)
        rows = masks[-1].nonzero()[:, 0]
        rows = rows[:: _hessian_step(len(rows), len(design))]
        tiles = (design.gather(1, own.expand(len(design), -1)) for own in rows.split(TILE_FRAMES))
        return cls(design, y, masks, sum(gram(tile.T) for tile in tiles) / len(rows))  # type: ignore[arg-type]

    def gradient(self, weights: Tensor) -> Tensor:
        shares = self.masks / self.masks.sum(1, keepdim=True)
        residual = product(weights, self.design).sub_(self.y.T).mul_(shares[:, None])
        return residual @ self.design.T

    def hessian(self, weights: Tensor, columns: Tensor) -> Tensor:
        if self.last_gram is not None:
            return _blocks_of(self.last_gram, columns)
        return _weighted_gram(self.design, self.masks[-1:] / self.masks[-1].sum(), columns)

    def restrict(self, columns: Tensor) -> SmoothLoss:
        is_wide = len(columns) > self.design.shape[1]
        return (WideSquaredLoss if is_wide else SquaredLoss.of)(
            self.design[columns], self.y, self.masks
        )

    def of_targets(self, targets: Tensor) -> "WideSquaredLoss":
        return replace(self, y=self.y[:, targets])


@dataclass(frozen=True, eq=False)
class LogisticLoss:
    """The mean of log(1 + exp(−ys)) over a fold's frames."""

    design: Tensor  # (columns, frames)
    labels: Tensor  # (targets, frames), 0 or 1
    shares: Tensor  # (folds, 1 or targets, frames), summing to 1 over the frames

    @classmethod
    def of(cls, design: Tensor, labels: Tensor, masks: Tensor) -> "LogisticLoss":
        shares = masks / masks.sum(1, keepdim=True)
        return cls(design, labels.T.to(design).contiguous(), shares[:, None].to(design))

    def gradient(self, weights: Tensor) -> Tensor:
        residual = product(weights, self.design).sigmoid_().sub_(self.labels).mul_(self.shares)
        return residual @ self.design.T

    def hessian(self, weights: Tensor, columns: Tensor) -> Tensor:
        p = product(weights, self.design).sigmoid_()
        return _weighted_gram(self.design, p * (1 - p) * self.shares[-1], columns)

    def restrict(self, columns: Tensor) -> "LogisticLoss":
        return replace(self, design=self.design[columns])

    def of_targets(self, targets: Tensor) -> "LogisticLoss":
        shares = self.shares[:, targets] if self.shares.shape[1] > 1 else self.shares
        return LogisticLoss(self.design, self.labels[targets], shares)


@dataclass(frozen=True, eq=False)
class SharedLoss:
    """The sum over targets of a loss at w0 + wk. Weights are (..., 1 + targets, columns).

    The first row is w0 / `scale`. At 1 / √targets it has the curvature of the others.
    """

    loss: Loss
    scale: float

    def total(self, weights: Tensor) -> Tensor:
        return weights[..., 1:, :] + self.scale * weights[..., :1, :]

    def gradient(self, weights: Tensor) -> Tensor:
        own = self.loss.gradient(self.total(weights))
        return torch.cat([self.scale * own.sum(-2, keepdim=True), own], -2)

    def restrict(self, columns: Tensor) -> "SharedLoss":
        return replace(self, loss=self.loss.restrict(columns))
