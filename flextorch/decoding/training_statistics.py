"""What a decoder remembers of its training data, for `check` and `calibrate` to compare with."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from flextorch.cleaning.wiring import partial_correlations
from flextorch.decoding.chains import standard_scores
from flextorch.features.sessions import floored, levels, log_ratio, session_levels
from flextorch.frames import Frames
from flextorch.numerics.movement import rest_level
from flextorch.numerics.precision import double
from flextorch.numerics.statistics import cross_correlation, quantiles, thinned
from flextorch.stage import Saved, Stage

# Training is compared with itself in blocks of this many seconds, or in this many shorter ones.
BLOCK, FEWEST_BLOCKS = 60.0, 4
# Behaviour shows in the features' means over this many seconds, about one movement. This many of
# their principal directions are kept, from at most this many means.
WINDOW, DIRECTIONS, MOST_WINDOWS = 3.0, 32, 1000


class Usual(Saved):
    """Features are in the units that the model's first standardising stage gives them.

    Attributes:
        mean, deviation: (channels, kinds), within a session.
        mean_spread, deviation_spread: How much those differ between the blocks of one session,
            the second as a logarithm. A block lasts `seconds`.
        tuning: (channels, kinds, targets), each feature's correlation with each target.
        output_deviation: (outputs,), of the held-out predictions, once the model is fitted.
        targets: (3, targets), their `target_levels`.
        coupling: The `partial_correlations` of the input's channels.
        behaviour: (directions, channels, kinds), the `principal_directions` of the `window_means`
            within a session, in `floored` deviations. Format version 3 kept none.
        below: (targets,), the share of each one's range that lies below rest. Likewise.
    """

    def __init__(
        self,
        mean: Tensor,
        deviation: Tensor,
        mean_spread: Tensor,
        deviation_spread: Tensor,
        seconds: float,
        tuning: Tensor,
        output_deviation: Tensor,
        targets: Tensor,
        coupling: Tensor,
        behaviour: Tensor | None = None,
        below: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.mean, self.deviation, self.seconds = nn.Buffer(mean), nn.Buffer(deviation), seconds
        self.mean_spread, self.deviation_spread = map(nn.Buffer, (mean_spread, deviation_spread))
        self.tuning, self.output_deviation = nn.Buffer(tuning), nn.Buffer(output_deviation)
        self.targets, self.coupling = nn.Buffer(targets), nn.Buffer(coupling)
        self.behaviour: Tensor | None
        self.below: Tensor | None
        self.register_buffer("behaviour", behaviour)
        self.register_buffer("below", below)


def training_statistics(rows: Sequence[Tensor], frames: Frames, model: Stage) -> Usual:
    """From the training pieces' rows, their frames, and the stages that standardise those."""
    z = frames.by_piece(lambda x: standard_scores(model, x), frames.x)
    sessions = z.split(frames.session_lengths)
    each, pooled = session_levels(sessions)
    length = max(1, min(frames.count(BLOCK), max(map(len, sessions)) // FEWEST_BLOCKS))
    shifts, ratios = [], []
    for session, own in zip(sessions, each, strict=True):
        blocks = session.tensor_split(max(1, len(session) // length))
        for found in map(levels, blocks if len(blocks) > 1 else ()):
            shifts.append(found.mean - own.mean)
            ratios.append(log_ratio(found.deviation, own.deviation))
    mean_spread, deviation_spread = (
        torch.stack(d or [z[0] * 0 + 1]).square().mean(0).sqrt() for d in (shifts, ratios)
    )
    means = torch.cat([window_means(session, frames.rate) for session in sessions])
    means = (means[:: -(-len(means) // MOST_WINDOWS)] / floored(pooled.deviation)).nan_to_num(
        0, 0, 0
    )
    some = thinned(frames.labelled.nonzero()[:, 0])
    x, y = z[some], frames.y[some]
    tuning = cross_correlation(x.clamp_(*quantiles(x, 0.01, 0.99)), y)
    longest = sorted(rows, key=len)[-FEWEST_BLOCKS:]
    coupling = torch.stack([len(r) * partial_correlations(r) for r in longest]).sum(0) / sum(
        map(len, longest)
    )
    rest, extent, _ = targets = target_levels(y)
    usual = Usual(
        pooled.mean,
        pooled.deviation,
        mean_spread,
        deviation_spread,
        length / frames.rate,
        tuning,
        torch.zeros_like(y[0]),
        targets,
        coupling,
        principal_directions(means, DIRECTIONS),
        ((rest - quantiles(y, 0.01)[0]) / extent).nan_to_num(0.0, 0.0, 0.0),
    )
    return usual.cpu()


def window_means(z: Tensor, rate: float) -> Tensor:
    """(frames, ...) -> (windows, ...): the mean of each `WINDOW`, less that of all of them."""
    length = max(1, min(round(WINDOW * rate), len(z)))
    means = z[: len(z) // length * length].unflatten(0, (-1, length)).mean(1)
    return means - means.mean(0)


def principal_directions(x: Tensor, count: int) -> Tensor:
    """Of centred (rows, ...), at most `count`. The length of each is the deviation along it."""
    rows = double(x.flatten(1)) / len(x) ** 0.5
    directions = torch.linalg.eigh(rows @ rows.T)[1].T.flip(0)[: min(count, rows.shape[1])] @ rows
    signs = directions.gather(1, directions.abs().argmax(1, keepdim=True)).sign()
    return (directions * signs).float().to(x.device).unflatten(1, x.shape[1:])


def target_levels(y: Tensor) -> Tensor:
    """(frames, targets) -> the rest level, the range of 98% of the frames, the deviation."""
    low, high = quantiles(y, 0.01, 0.99)
    return torch.stack([rest_level(y), high - low, y.std(0, correction=0)])
