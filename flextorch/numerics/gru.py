"""Many small gated recurrent units as one batch, which `torch.nn.GRU` cannot do."""

from typing import Any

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
    if not (torch.is_grad_enabled() and any(x.requires_grad for x in (drive, recurrent, state))):
        return _states(drive, recurrent, state)
    # A state that is carried over many steps needs the weights' own precision.
    with torch.autocast("cpu" if drive.is_meta else drive.device.type, enabled=False):
        return _Trained.apply(drive.to(recurrent), recurrent, state.to(recurrent))


def _states(drive: Tensor, recurrent: Tensor, state: Tensor) -> Tensor:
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


class _Trained(torch.autograd.Function):
    """The same states, with a gradient in three operations a step where autograd takes twenty.

    Both passes work in place. What a step writes lies together in memory, as (time, networks,
    batch, ...). What is later multiplied for all steps at once lies as (time, batch, networks,
    ...), in which each network's rows are one strided matrix. So nothing large is transposed.
    """

    @staticmethod
    def forward(ctx: Any, drive: Tensor, recurrent: Tensor, state: Tensor) -> Tensor:
        networks, batch, width = state.shape
        gates, candidates = (
            part.clone(memory_format=torch.contiguous_format)
            for part in drive.transpose(0, 1).split([2 * width, width], -1)
        )
        to_gates, to_candidate = recurrent.split([2 * width, width], -1)
        recalled = torch.empty_like(candidates)
        states = state.new_empty(len(gates) + 1, batch, networks, width).transpose(1, 2)
        states[0] = state
        every = states.unbind()
        series = gates, *gates.chunk(2, -1), candidates, recalled, every[:-1], every[1:]
        for both, reset, update, candidate, recall, before, after in zip(*series, strict=True):
            both.baddbmm_(before, to_gates).sigmoid_()
            candidate.addcmul_(reset, torch.bmm(before, to_candidate, out=recall)).tanh_()
            torch.lerp(before, candidate, update, out=after)
        ctx.save_for_backward(gates, candidates, recalled, states, recurrent)
        return states[1:].transpose(0, 1)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        gates, candidates, recalled, states, recurrent = ctx.saved_tensors
        (reset, update), before = gates.chunk(2, -1), states[:-1]
        time, networks, batch, width = candidates.shape
        # A state's derivative by its candidate's drive, and by the three parts of s·recurrent.
        by_drive = torch.addcmul(update, update, candidates.square(), value=-1)
        slopes = gates.new_empty(time, batch, networks, 3, width).transpose(1, 2)
        by_reset, by_update, by_recall = slopes.unbind(-2)
        kept = 1 - update
        torch.mul(by_drive, reset, out=by_recall)
        torch.mul(by_recall, recalled.addcmul(recalled, reset, value=-1), out=by_reset)
        torch.mul((candidates - before).mul_(update), kept, out=by_update)

        # The loss's derivative by each state, which gathers from the last step to the first.
        totals = gates.new_empty(time + 1, networks, batch, width)
        totals[0], totals[1:] = 0, gradient.transpose(0, 1)
        joined, back, every = slopes.flatten(-2), recurrent.mT.contiguous(), totals.unbind()
        series = slopes, joined, kept, every[:-1], every[1:], totals[1:, ..., None, :]
        for slope, flat, keep, earlier, own, spread in reversed(list(zip(*series, strict=True))):
            slope.mul_(spread)
            earlier.addcmul_(own, keep).baddbmm_(flat, back)
        by_network = joined.transpose(0, 1)
        for_recurrent = before.transpose(0, 1).flatten(1, 2).mT @ by_network.flatten(1, 2)
        torch.mul(by_drive, totals[1:], out=by_recall)
        return by_network, for_recurrent, totals[0]
