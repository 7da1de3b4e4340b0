"""Many small gated recurrent units as one batch, which `torch.nn.GRU` cannot do."""

import torch
from torch import Tensor


def gru(drive: Tensor, recurrent: Tensor, state: Tensor) -> Tensor:
    """The states of a batch of GRUs (Cho et al. 2014), each with weights of its own.

    With (r, z) = σ(drive + s·recurrent), the state s moves a share z of the way to
    tanh(drive + r ⊙ s·recurrent). The last axes hold r, z and the candidate, in that order.

    Args:
        drive: The projected inputs, (networks, time, batch, 3 × width).
        recurrent: (networks, width, 3 × width).
        state: The first state, (networks, batch, width).

    Returns:
        (networks, time, batch, width).
    """
    sizes = [2 * state.shape[-1], state.shape[-1]]
    gate_drives, candidate_drives = drive.split(sizes, -1)
    states = []
    for to_gates, to_candidate in zip(
        gate_drives.unbind(1), candidate_drives.unbind(1), strict=True
    ):
        for_gates, for_candidate = torch.bmm(state, recurrent).split(sizes, -1)
        reset, update = (to_gates + for_gates).sigmoid().chunk(2, -1)
        state = state.lerp(to_candidate.addcmul(reset, for_candidate).tanh(), update)
        states.append(state)
    return torch.stack(states, 1)
