"""The Kalman filter as a decoder (Wu et al. 2003), with its steady-state gain."""

from torch import Tensor, nn

from flextorch.models.linear.network import Linear
from flextorch.numerics.recursion import linear_recurrence
from flextorch.stage import Stage, State


class KalmanFilter(Stage):
    """k[t] = (A − K H A) k[t − 1] + K x[t] from k = 0, with the steady-state Kalman gain K.

    The kinematics k are the standardised positions of all fingers and then their velocities, and x
    are the features. The output is centre + scale × the positions.

    Wu, Black, Gao, Bienenstock, Serruya, Shaikhouni and Donoghue, "Neural decoding of cursor motion
    using a Kalman filter", NIPS 2002 (printed in 2003).

    Attributes:
        gain: K, including the features' standardisation.
        carry: A − K H A, (2 × fingers, 2 × fingers).
    """

    def __init__(self, gain: Linear, carry: Tensor, centre: Tensor, scale: Tensor) -> None:
        super().__init__()
        self.gain, self.carry = gain, nn.Buffer(carry)
        self.centre, self.scale = nn.Buffer(centre), nn.Buffer(scale)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        kinematics = linear_recurrence(self.gain(x)[0], self.carry, state)
        position = kinematics[..., : len(self.centre)]
        return self.centre + self.scale * position, kinematics[..., -1:, :]
