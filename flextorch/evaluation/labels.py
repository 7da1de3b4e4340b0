"""The rule that turns a glove into labels. It is fitted on the training span, and saved."""

import torch
from torch import Tensor

from flextorch.numerics.movement import bouts, running_max, speed
from flextorch.stage import Saved


class LabelRule(Saved):
    """A finger moves while its flexion, or its speed if `velocity`, is above its threshold.

    Attributes:
        scales: The standard deviation of what each threshold applies to.
        merge: Pauses of up to this many seconds count as movement.
        used: False for a finger that the user left out.
    """

    def __init__(
        self,
        velocity: bool,
        thresholds: list[float],
        scales: list[float],
        merge: float,
        used: list[bool],
    ) -> None:
        super().__init__()
        self.velocity, self.thresholds, self.scales = velocity, thresholds, scales
        self.merge, self.used = merge, used

    def moving(self, targets: Tensor, rate: float) -> Tensor:
        """(frames, fingers) of 1 and 0; NaN where the glove is unknown or the finger left out."""
        level = self._level(targets, rate)
        labels = bouts(level, level.new_zeros(()), round(self.merge * rate))
        return labels.to(level).where(level.isfinite(), torch.nan)

    def leading(self, targets: Tensor, rate: float) -> Tensor:
        """As `moving`, but of fingers that move together only the one that peaks highest is 1."""
        moving, half = self.moving(targets, rate), round(self.merge * rate / 2)
        level = self._level(targets, rate).nan_to_num(-torch.inf)
        peaks = running_max(level, half)
        leader = peaks.where(moving == 1, -torch.inf).argmax(1, keepdim=True)
        return moving * torch.zeros_like(moving).scatter_(1, leader, 1.0)

    def _level(self, targets: Tensor, rate: float) -> Tensor:
        """(frames, fingers): how far above its threshold each finger is, in standard deviations."""
        y = speed(targets, rate) if self.velocity else targets
        level = (y - y.new_tensor(self.thresholds)) / y.new_tensor(self.scales)
        return level.where(y.new_tensor(self.used) > 0, torch.nan)
