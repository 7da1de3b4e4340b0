"""The Kalman filter as a decoder (Wu et al. 2003), with its steady-state gain."""

from torch import Tensor, nn

from flextorch.models.linear import Linear
from flextorch.numerics.recursion import recur
from flextorch.stage import Stage, State


class KalmanFilter(Stage):
    """kinematics = carry · the kinematics before + gain(x), from zero.

    The kinematics are the standardised positions of all fingers and then their velocities.

    Wu, Black, Gao, Bienenstock, Serruya, Shaikhouni and Donoghue, "Neural decoding of cursor
    motion using a Kalman filter", NIPS 2002 (printed in 2003).
    """

    def __init__(self, gain: Linear, carry: Tensor, centre: Tensor, scale: Tensor) -> None:
        super().__init__()
        self.gain, self.carry = gain, nn.Buffer(carry)
        self.centre, self.scale = nn.Buffer(centre), nn.Buffer(scale)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        kinematics = recur(self.gain(x)[0], self.carry, state)
        position = kinematics[..., : len(self.centre)]
        return self.centre + self.scale * position, kinematics[..., -1:, :]
