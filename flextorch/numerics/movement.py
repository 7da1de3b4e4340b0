"""When a finger moves, as told by the glove. Series are (frames, fingers)."""

import torch
from torch import Tensor, nn

from flextorch.numerics.statistics import quantiles, thinned

# A finger counts as flexed this share of the way from rest to its 99th percentile. Less would also
# count a finger that is dragged along by its neighbour, and more would miss weak movements.
BOUT_LEVEL = 0.35
# Seconds that a velocity is measured over: several samples of a glove, which moves in steps.
SPEED_SPAN = 0.1


def rest_level(y: Tensor) -> Tensor:
    """Where each finger spends most time: the middle of the narrowest band with 40% of frames.

    Unlike the median, this stays at rest for a finger that moves more than half of the time.
    """
    ordered = thinned(y).sort(0).values
    count = max(1, int(0.4 * len(ordered)))
    widths = ordered[count - 1 :] - ordered[: len(ordered) - count + 1]
    # Equal widths are common with a quantised glove; rounding must not pick among them.
    narrowest = widths <= widths.amin(0) * (1 + 1e-3)
    return ordered.gather(0, narrowest.int().argmax(0, keepdim=True) + count // 2)[0]


def bout_threshold(y: Tensor) -> Tensor:
    """(fingers,): rest + `BOUT_LEVEL` × (99th percentile − rest)."""
    rest = rest_level(y)
    return rest + BOUT_LEVEL * (quantiles(y, 0.99)[0] - rest)


def speed(y: Tensor, rate: float) -> Tensor:
    """Absolute velocity in units a second, from a central difference."""
    half = max(1, round(SPEED_SPAN / 2 * rate))
    index = torch.arange(len(y), device=y.device)
    after, before = (index + half).clamp(max=len(y) - 1), (index - half).clamp(min=0)
    change = (y[after] - y[before]).abs().where(y.isfinite(), torch.nan)
    return change * rate / (after - before).clamp(min=1)[:, None]


def close_gaps(active: Tensor, gap: int) -> Tensor:
    """Fill every run of at most `gap` false frames that lies between two true ones."""
    since, until = frames_since(active), frames_until(active)
    return active | (since + until - 1 <= gap)


def frames_since(active: Tensor) -> Tensor:
    """Frames since the latest true one: 0 on a true frame, and a huge number before the first."""
    index = torch.arange(len(active), device=active.device)[:, None]
    # A running count first takes its value at the latest true frame. Older MPS has no cummax.
    counts = active.T.cumsum(1).contiguous()
    return index - torch.searchsorted(counts, counts).where(counts > 0, -(1 << 40)).T


def frames_until(active: Tensor) -> Tensor:
    """Frames until the next true one: 0 on a true frame, and a huge number after the last."""
    return frames_since(active.flip(0)).flip(0)


def running_max(y: Tensor, half: int) -> Tensor:
    """Each finger's maximum within `half` frames to either side."""
    return nn.functional.max_pool1d(y.T, 2 * half + 1, 1, half).T


def bouts(y: Tensor, threshold: Tensor, gap: int) -> Tensor:
    """Frames above the threshold, with pauses of at most `gap` frames counted as movement."""
    return close_gaps(y > threshold, gap)


def rest_drift(excursion: Tensor, resting: Tensor, span: int) -> Tensor:
    """The median of the resting frames among the `span` around each frame; 0 where none rests.

    It is taken at 16 points a span, and is linear between them.
    """
    step, half = max(1, span // 16), span // 2
    padded = nn.functional.pad(
        excursion.where(resting, torch.nan).T, (half, half + step), value=torch.nan
    )
    knots = padded.unfold(1, 2 * half + 1, step).nanquantile(0.5, -1).nan_to_num(0.0).T
    index = torch.arange(len(excursion), device=excursion.device)
    return knots[index // step].lerp(knots[index // step + 1], (index % step / step)[:, None])
