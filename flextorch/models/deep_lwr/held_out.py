"""The ensemble's output for each training frame, from the members that never learned from it."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import torch
from torch import Tensor

from flextorch.models.deep_lwr.network import network


def held_out_outputs(
    weights: Mapping[str, Tensor],
    x: Tensor,
    held_out: Tensor,
    lengths: Sequence[int],
    window: int,
    every: int = 1,
) -> Tensor:
    """(frames, targets): the mean of the members of the fold that held each frame out, or NaN.

    A network that learned from windows remembers little more than one. So overlapping stretches,
    run side by side, give nearly the output of one long pass, in a few hundred steps of the GRU
    however long the recording. Only one stretch in `every` is decoded.

    Args:
        x: (frames, channels, kinds), in pieces of these `lengths`.
        held_out: (folds, frames).
    """
    margin = 2 * window
    rows, inside = (t[::every] for t in _stretches(lengths, 4 * margin, margin, x.device))
    outputs = x.new_full((len(x), weights["heads"].shape[-1] // 2), torch.nan)
    for fold, mask in enumerate(held_out):
        members = {name: w[fold :: len(held_out)] for name, w in weights.items()}
        wanted = mask[rows] & inside
        wanted[:, :margin] = wanted[:, -margin:] = False
        for some in wanted.any(1).nonzero()[:, 0].split(32):
            if len(some):
                series = x[rows[some].T].flatten(2) * inside[some].T[..., None]
                y = network(members, series)[0].mean(0).transpose(0, 1)
                outputs[rows[some][wanted[some]]] = y[wanted[some]]
    return outputs


def _stretches(
    lengths: Sequence[int], length: int, margin: int, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Each piece cut into stretches of `length` frames, with a `margin` on either side.

    Returns:
        (stretches, length + 2 × margin) each: the rows, and whether they lie within the piece.
    """
    edges = pairwise(accumulate(lengths, initial=0))
    spans = [(start, first, stop) for first, stop in edges for start in range(first, stop, length)]
    start, first, stop = torch.tensor(spans, device=device).split(1, 1)
    rows = start + torch.arange(-margin, length + margin, device=device)
    return rows.clamp(first, stop - 1), (rows >= first) & (rows < stop)
