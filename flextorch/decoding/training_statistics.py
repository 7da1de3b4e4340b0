"""What a decoder remembers of its training data, for `check` and `calibrate` to compare with."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from flextorch.cleaning.wiring import partial_correlations
from flextorch.decoding.chains import standard_scores
from flextorch.features.sessions import levels, log_ratio, session_levels
from flextorch.frames import Frames
from flextorch.numerics.movement import rest_level
from flextorch.numerics.statistics import cross_correlation, quantiles, thinned
from flextorch.stage import Saved, Stage

# Training is compared with itself in blocks of this many seconds, or in this many shorter ones.
BLOCK, FEWEST_BLOCKS = 60.0, 4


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
    ) -> None:
        super().__init__()
        self.mean, self.deviation, self.seconds = nn.Buffer(mean), nn.Buffer(deviation), seconds
        self.mean_spread, self.deviation_spread = map(nn.Buffer, (mean_spread, deviation_spread))
        self.tuning, self.output_deviation = nn.Buffer(tuning), nn.Buffer(output_deviation)
        self.targets, self.coupling = nn.Buffer(targets), nn.Buffer(coupling)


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
    some = thinned(frames.labelled.nonzero()[:, 0])
    x, y = z[some], frames.y[some]
    tuning = cross_correlation(x.clamp_(*quantiles(x, 0.01, 0.99)), y)
    longest = sorted(rows, key=len)[-FEWEST_BLOCKS:]
    coupling = torch.stack([len(r) * partial_correlations(r) for r in longest]).sum(0) / sum(
        map(len, longest)
    )
    usual = Usual(
        pooled.mean,
        pooled.deviation,
        mean_spread,
        deviation_spread,
        length / frames.rate,
        tuning,
        torch.zeros_like(y[0]),
        target_levels(y),
        coupling,
    )
    return usual.cpu()


def target_levels(y: Tensor) -> Tensor:
    """(frames, targets) -> the rest level, the range of 98% of the frames, the deviation."""
    low, high = quantiles(y, 0.01, 0.99)
    return torch.stack([rest_level(y), high - low, y.std(0, correction=0)])
