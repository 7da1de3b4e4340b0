"""Spatial filters that the targets choose. They are part of the model, so each fold has its own."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.cleaning.filters import RecursiveFilter
from flextorch.features.blocks import Blocks
from flextorch.frames import WHOLE_SPAN, Folds
from flextorch.numerics.precision import double
from flextorch.numerics.spatial import (
    STRIP,
    activation_patterns,
    block_rms,
    filtered_power,
    mirrored,
    robust_whitener,
    spoc,
    tile_blocks,
)
from flextorch.numerics.statistics import alike, deviation

# The family-wise error rate: on pure noise, some filter passes for a source this often.
FALSE_FINDS = 0.06
# Seconds after which the evidence of one stretch is taken as independent of another's.
INDEPENDENT = 4.0
# Drift slower than this many seconds is taken out before the slow potential is fitted.
SLOWEST = 1.0
# In mean powers of a channel. It is strong, since a recording holds few independent slow waves.
SLOW_RIDGE = 1.0


@dataclass(frozen=True, eq=False)
class Sources:
    """Filters for sources in the brain that follow the targets.

    Attributes:
        filters: (folds + 1, channels, sources).
        patterns: (channels, sources): how each source of the whole span shows on the whitened
            channels. On the plain ones, an error along any loud noise would hide the source.
        held_out: (blocks, sources): each one's log power or potential, from the fold's own filter.
        targets: The number of the target that each follows.
        kinds: What each one's output does as its target rises, as in "70-130 Hz rises".
        slots: The place of each among all those that `fit_sources` gives.
    """

    filters: Tensor
    patterns: Tensor
    held_out: Tensor
    targets: list[int]
    kinds: list[str]
    slots: list[int]

    def take(self, numbers: list[int]) -> "Sources":
        tensors = (t[..., numbers] for t in (self.filters, self.patterns, self.held_out))
        labels = ([each[i] for i in numbers] for each in (self.targets, self.kinds, self.slots))
        return Sources(*tensors, *labels)  # type: ignore[arg-type]


class Fitted(NamedTuple):
    """The tensors of `Sources`, for one band or for the potential."""

    filters: Tensor
    patterns: Tensor
    held_out: Tensor


class Slot(NamedTuple):
    """What a source follows. `band` is None for the potential, and `sign` is −1 for a fall."""

    target: int
    band: int | None
    sign: int

    @classmethod
    def numbered(cls, number: int, targets: int, bands: int) -> "Slot":
        """In the order in which `fit_sources` gives them."""
        kind, target = divmod(number, targets)
        return cls(target, None if kind == 2 * bands else kind // 2, -1 if kind % 2 else 1)


def fit_sources(blocks: Blocks, y: Tensor, folds: Folds, names: list[str]) -> Sources:
    """For each target: a rise and a fall of power in each band of `names`, and a slow potential.

    Args:
        y: (blocks, targets), standardised, and 0 where unknown.
        folds: Over the blocks.
    """
    each = [_rhythms(spectrum, y, folds) for spectrum in blocks.spectra]
    each.append(_potentials(blocks.means, y, folds, blocks.rate))
    kinds = [f"{name} {way}" for name in names for way in ("rises", "falls")]
    kinds.append("potential")
    count = y.shape[1]
    filters, patterns, held_out = (torch.cat(parts, -1) for parts in zip(*each, strict=True))
    return Sources(
        filters,
        patterns,
        held_out,
        list(range(count)) * len(kinds),
        [kind for kind in kinds for _ in range(count)],
        list(range(count * len(kinds))),
    )


def significant(count: int) -> float:
    """The `evidence` from which one of this many sources is kept (Bonferroni's correction)."""
    return NormalDist().inv_cdf(1 - FALSE_FINDS / count)


def evidence(sources: Sources, y: Tensor, labelled: Tensor, rate: float) -> Tensor:
    """(sources,): each one's held-out covariance with its target, in standard errors.

    The error is how that covariance varies when the target is shifted round to other times.
    """
    x, y = sources.held_out[labelled].cpu(), y[labelled][:, sources.targets].cpu()
    sign = x.new_tensor([-1.0 if kind.endswith("falls") else 1.0 for kind in sources.kinds])
    x = ((x - x.mean(0)) / deviation(x)).clamp(-4, 4)
    spectra = torch.fft.rfft(x, dim=0) * torch.fft.rfft(y - y.mean(0), dim=0).conj()
    by_shift = torch.fft.irfft(spectra, len(x), 0)
    near = max(1, min(round(INDEPENDENT * rate), len(x) // 4))
    return sign * by_shift[0] / deviation(by_shift[near:-near])


def equalised(spectrum: Tensor) -> tuple[Tensor, Tensor]:
    """(blocks, parts, channels), whitened and with one power in every block; and the whitening."""
    white = robust_whitener(spectrum)
    x = spectrum @ white
    return x.div_(block_rms(x)), white


def _rhythms(spectrum: Tensor, y: Tensor, folds: Folds) -> Fitted:
    """SPoC in one band: for each target, the filters whose power rises and falls most with it."""
    x, white = equalised(spectrum)
    filters = []
    for moments, mean in zip(
        weighted_covariances(x, y, folds.train), _means(y, folds.train), strict=True
    ):
        covariance, weighted = moments[0], moments[1:]
        vectors = spoc(covariance, weighted.addcmul_(mean[:, None, None], covariance, value=-1))
        filters.append(torch.cat([vectors[..., -1], vectors[..., 0]]).T)
    return _normalised(torch.stack(filters), x, white, folds)


def _normalised(filters: Tensor, x: Tensor, white: Tensor, folds: Folds) -> Fitted:
    """From filters on whitened blocks x. Those of the folds take the whole span's sign and size."""
    patterns = activation_patterns(x, filters[WHOLE_SPAN])
    signs = patterns.gather(0, patterns.abs().argmax(0, keepdim=True)).sign()
    agreement = (filters * patterns).sum(1, keepdim=True)
    filters = filters * torch.where(agreement * signs < 0, -1.0, 1.0)
    power = (
        filtered_power(x, filters.transpose(0, 1).flatten(1))
        .unflatten(1, (len(filters), -1))
        .transpose(0, 1)
    )
    # A filter looks louder on the blocks that it was fitted on, so sizes come from a median.
    sizes = power.median(1, keepdim=True).values.clamp(min=1e-12)
    held_out = folds.pool((power / sizes).clamp(min=1e-6).log())
    return Fitted(white @ (filters / sizes.sqrt()), patterns * signs, held_out)


def without_drift(rate: float) -> RecursiveFilter:
    """A first-order high-pass with the time constant `SLOWEST`, for `rate` blocks a second."""
    decay = math.exp(-1 / (rate * SLOWEST))
    return RecursiveFilter([[decay, -decay, 0, 1, -decay, 0]])


def slow_waves(means: Tensor, rate: float) -> tuple[Tensor, Tensor]:
    """The blocks' means, whitened and none louder than a usual one; and the whitening."""
    x = without_drift(rate).run(means)[:, None]
    white = robust_whitener(x)
    x = x @ white
    return (x / (block_rms(x) / block_rms(x).median()).clamp(min=1))[:, 0], white


def ridge_filters(x: Tensor, y: Tensor, ridge: float) -> Tensor:
    """(XᵀX + λI)⁻¹ XᵀY: (channels, targets). λ is `ridge` times the mean of the diagonal of XᵀX."""
    gram = double(x.T @ x)
    gram.diagonal().add_(ridge * gram.diagonal().mean() + 1e-12)
    return torch.linalg.solve(gram, double(x.T @ y)).float()


def _potentials(means: Tensor, y: Tensor, folds: Folds, rate: float) -> Fitted:
    """Ridge regression of each target on the channels' slow waves."""
    x, white = slow_waves(means, rate)
    high_pass = without_drift(rate)
    filters = []
    for rows in folds.train:
        # The targets are filtered within the fold, or its last ones would trail into the next.
        own = ridge_filters(x[rows], high_pass.run(y[rows]), SLOW_RIDGE)
        filters.append(own / deviation(x @ own))
    patterns = activation_patterns(x[:, None], filters[WHOLE_SPAN])
    held_out = folds.pool(x @ torch.stack(filters))
    return Fitted(white @ torch.stack(filters), patterns, held_out)


def weighted_covariances(x: Tensor, y: Tensor, masks: Tensor) -> Tensor:
    """(masks, 1 + targets, channels, channels): the mean x xᵀ, plain and weighted by each target.

    Each block is multiplied once, and its product then weighted for all targets and masks.
    """
    weights, channels = torch.cat([torch.ones_like(y[:, :1]), y], 1), x.shape[2]
    sums = x.new_zeros(len(masks), weights.shape[1], channels, channels)
    for holding, blocks in alike(masks):
        for start in range(0, channels, STRIP):
            strip = sums[..., start : start + STRIP, start:]
            total = torch.zeros_like(strip[0]).flatten(1)
            for some in blocks.split(tile_blocks(strip[0])):
                own = x[..., start:].index_select(0, some)
                total.addmm_(weights[some].T, (own[..., :STRIP].mT @ own).flatten(1))
            for mask in holding:
                strip[mask] += total.view_as(strip[0])
    return mirrored(sums).div_((masks.sum(1) * x.shape[1])[:, None, None, None])


def _means(y: Tensor, masks: Tensor) -> Tensor:
    return masks.to(y) @ y / masks.sum(1, keepdim=True)
