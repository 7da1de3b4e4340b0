"""How the electrodes behaved in training, and what a stretch of new signal says beside that.

Everything here is judged on the steps from one sample to the next, which no offset or slow wave
changes. `products` are the means of their outer products over a period, (periods, channels,
channels), in units that make a channel's own part, which the others do not predict, about 1.
"""

import torch
from torch import Tensor, nn

from flextorch.numerics.precision import double
from flextorch.numerics.statistics import median
from flextorch.released.watching import beyond
from flextorch.stage import Saved

# In power: flat is this share of the typical channel's, or this share of its own in training.
FLAT_BESIDE_OTHERS, FLAT = 1 / 400, 1e-6
# With fewer channels, there is no telling which of them has lost touch with the others.
MIN_CHANNELS_TO_COMPARE = 5
# A bad channel also disturbs those that it helps to predict, but by less than this share.
BYSTANDERS = 0.25
# At most this many channels are predicted from the others. Any more are left at zero.
MOST_REPLACED = 16
INVERSE_STEPS, GAIN_STEPS = 15, 3
LARGEST_LOG_GAIN = 3.4
TINY = 1e-12


class Baseline(Saved):
    """What was usual for the channels, and how far they strayed from it.

    Attributes:
        scale: (channels,), from the signal's unit to that of `products`.
        precision: (channels, channels), the shrunk inverse of their covariance; its diagonal is 1.
        power: (channels,), the diagonal of that covariance.
        own_share: (channels,), of that power, what the other channels do not predict.
        fit: (channels,), the diagonal of precision × covariance, which shrinking moves from 1.
        limits: Tensors by name, which `repair.fit_baseline` describes.
    """

    def __init__(
        self,
        scale: Tensor,
        precision: Tensor,
        power: Tensor,
        own_share: Tensor,
        fit: Tensor,
        limits: dict[str, Tensor],
    ) -> None:
        super().__init__()
        self.scale, self.precision, self.power = map(nn.Buffer, (scale, precision, power))
        self.own_share, self.fit = nn.Buffer(own_share), nn.Buffer(fit)
        self.limits = nn.ParameterDict(limits).requires_grad_(False)
        exact = double(precision)
        covariance = torch.linalg.inv(exact)
        curvature = exact * covariance + torch.eye(len(exact), device=exact.device)
        self.covariance = nn.Buffer(covariance.float().to(precision.device))
        self.newton = nn.Buffer(torch.linalg.inv(curvature).float().to(precision.device))
        self.identity = nn.Buffer(torch.eye(len(exact), device=precision.device))

    def variances(self, filters: Tensor) -> Tensor:
        """(outputs,): in training, of what (channels, outputs) filters make of the steps."""
        return (self.covariance @ filters * filters).sum(0) + TINY

    def powers(self, products: Tensor) -> Tensor:
        """(periods, channels): each channel's power, as a multiple of that in training."""
        return ((products * self.identity).sum(-1) / self.power).clamp(min=TINY)

    def estrangement(self, products: Tensor, powers: Tensor) -> Tensor:
        """(periods, channels): what the others fail to predict, as a multiple of the usual share.

        Each channel is first brought to its power in training, so its gain does not matter.
        """
        residuals = self.precision * powers.rsqrt()[:, None]
        unexplained = ((residuals @ products) * residuals).sum(-1)
        return (unexplained / (self.own_share * self.power)).clamp(min=TINY)

    def faults(self, powers: Tensor, estrangement: Tensor) -> tuple[Tensor, Tensor]:
        """Which channels are flat, and which are noisy: both boolean, (periods, channels)."""
        relative = powers / median(powers, -1)
        flat = (relative < FLAT_BESIDE_OTHERS) | (powers < FLAT)
        noisy = (relative > self.limits["loud"]) & (estrangement * self.own_share > 0.5)
        if len(self.power) >= MIN_CHANNELS_TO_COMPARE:
            excess = estrangement / median(estrangement, -1)
            worst = excess.amax(-1, keepdim=True)
            noisy = noisy | ((excess > self.limits["estranged"]) & (excess > BYSTANDERS * worst))
        return flat, noisy & ~flat

    def replacement(self, broken: Tensor) -> tuple[Tensor, Tensor]:
        """From (periods, channels) of 1 and 0: how to predict the broken from the others.

        Returns:
            T, (periods, channels, channels), such that T x is x with each broken channel replaced
            by its expected value −P_bb⁻¹ P_bg x_g; and the covariance of what that misses.
        """
        count = min(MOST_REPLACED, broken.shape[-1])
        flags, index = broken.topk(count)
        pick, eye = self.identity[index] * flags[..., None], self.identity[:count, :count]
        rows = pick @ self.precision
        block = rows @ pick.mT + eye * (1 - flags[..., None])
        # Newton's iteration for the inverse, which unlike a solver runs wherever a product does.
        inverse = eye / count
        for _ in range(INVERSE_STEPS):
            inverse = inverse @ (2 * eye - block @ inverse)
        spread = pick.mT @ inverse
        return (self.identity - spread @ rows) * (1 - broken[:, None]), spread @ pick

    def log_gains(self, products: Tensor, precision: Tensor, sound: Tensor) -> Tensor:
        """(periods, channels): the factors under which `products` are most likely, as logarithms.

        They minimise gᵀ (P ∘ S) g / 2 − Σ log g. Each channel's own power gives the first guess,
        and Newton steps bring in what it shares with the others, which no movement changes.

        Args:
            precision: P, of the sound channels alone.
            sound: (periods, channels) of 1 and 0.
        """
        coupling, expected = precision * products, self.fit * sound
        logs = -0.5 * self.powers(products).log() * sound
        for step in range(GAIN_STEPS + 1):
            gains = logs.exp()
            found = gains * (coupling @ gains[..., None])[..., 0]
            level = (found.sum(-1, keepdim=True) + TINY) / (expected.sum(-1, keepdim=True) + TINY)
            if step < GAIN_STEPS:
                change = ((found - level * expected) / level.clamp(min=1)) @ self.newton
                logs = logs - change.clamp(-0.3, 0.3) * sound
        logs = logs - 0.5 * level.clamp(min=TINY).log() * sound
        return logs.clamp(-LARGEST_LOG_GAIN, LARGEST_LOG_GAIN)

    def believed(self, logs: Tensor) -> Tensor:
        """`log_gains` without what the estimate also did in training, at rest and in movement."""
        shared = median(logs, -1)
        own, doubt = logs - shared, self.limits["own_gain"].square()
        # Where most channels have changed, the small changes are real as well.
        everywhere = median(own.square(), -1) - median(doubt, -1) / 4
        evidence = torch.maximum(own.square() - doubt, everywhere).clamp(min=0)
        return own * evidence / (evidence + doubt / 4) + beyond(shared, self.limits["shared_gain"])
