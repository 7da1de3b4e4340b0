"""Recursive filters as matrix products, so that they run on any device without a loop over time.

A filter is the system s' = A s + b x, y = c·s + d x. Over a block of samples the output is the
impulse response applied to the block plus the decay of the state that entered it. The states at
the blocks' starts follow from one more product for each group of blocks, and a parallel scan over
the groups.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

# Samples in a block, and blocks in a group. Each trades multiplications for calls into torch.
BLOCK, GROUP = 32, 8
# A chunk of up to this many samples, as a live hop is, takes a single product.
SHORT = 96


class BlockFilter(NamedTuple):
    response: Tensor  # (block, block): input to output
    decay: Tensor  # (block, order): state to output
    intake: Tensor  # (order, block): input to state
    powers: Tensor  # (block + 1, order, order): state to state
    steady: Tensor  # (order, 1): the state that a constant input of 1 leads to
    carry: Tensor  # (group × order, group × order): each block's intake to the states after each
    leaps: Tensor  # (group × order, order): the state before a group to those after its blocks


def block_filter(sos: Sequence[Sequence[float]]) -> BlockFilter:
    """The matrices for second-order sections in SciPy's layout, [b0, b1, b2, 1, a1, a2]."""
    a, b, c, d = np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0
    for b0, b1, b2, _, a1, a2 in sos:
        order = 2 if a2 or b2 else 1
        own_a = np.array([[-a1, 1.0], [-a2, 0.0]])[:order, :order]
        own_b = np.array([b1 - a1 * b0, b2 - a2 * b0])[:order]
        a = np.block([[a, np.zeros((len(b), order))], [np.outer(own_b, c), own_a]])
        b, c, d = np.r_[b, own_b * d], np.r_[b0 * c, np.eye(order)[0]], b0 * d
    powers = np.stack([np.linalg.matrix_power(a, k) for k in range(BLOCK + 1)])
    impulse = np.r_[d, c @ powers[: BLOCK - 1] @ b]
    lag = np.subtract.outer(np.arange(BLOCK), np.arange(BLOCK))
    leaps = [np.linalg.matrix_power(powers[BLOCK], k) for k in range(GROUP + 1)]
    carry = np.block([[leaps[i - j] * (i >= j) for j in range(GROUP)] for i in range(GROUP)])
    matrices = (
        np.where(lag >= 0, impulse[lag], 0.0),
        c @ powers[:BLOCK],
        (powers[:BLOCK] @ b)[::-1].T,
        powers,
        np.linalg.solve(np.eye(len(b)) - a, b)[:, None],
        carry,
        np.concatenate(leaps[1:]),
    )
    return BlockFilter(*(torch.from_numpy(m.astype(np.float32, order="C")) for m in matrices))


def apply_filter(system: BlockFilter, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """Filter x (..., time, channels) from `state` (..., order, channels)."""
    count, rest = divmod(x.shape[-2], BLOCK)
    outputs = []
    if count:
        blocks = x[..., : count * BLOCK, :].unflatten(-2, (count, BLOCK))
        states = _states(system, system.intake @ blocks, state)
        y, entering = (a.flatten(0, -3) for a in (system.response @ blocks, states[..., :-1, :, :]))
        y.baddbmm_(system.decay.expand(len(y), -1, -1), entering)
        outputs.append(y.reshape(blocks.shape).flatten(-3, -2))
        state = states[..., -1, :, :]
    if rest:
        tail = x[..., -rest:, :]
        outputs.append(system.response[:rest, :rest] @ tail + system.decay[:rest] @ state)
        state = system.powers[rest] @ state + system.intake[:, -rest:] @ tail
    return torch.cat(outputs, -2) if len(outputs) > 1 else outputs[0], state


def _states(system: BlockFilter, intakes: Tensor, first: Tensor) -> Tensor:
    """s_0 = first and s_k+1 = A^block s_k + intakes_k, as (..., blocks + 1, order, channels)."""
    count, order = intakes.shape[-3:-1]
    if count % GROUP:
        intakes = torch.nn.functional.pad(intakes, (0, 0, 0, 0, 0, -count % GROUP))
    # As if each group began at 0. Its last state is then the intake of the scan over the groups.
    within = system.carry @ intakes.unflatten(-3, (-1, GROUP)).flatten(-3, -2)
    first = first.unsqueeze(-3)
    entering = torch.cat([first, within[..., :-1, -order:, :]], -3)
    power, shift = system.leaps[-order:], 1
    while shift < entering.shape[-3]:
        carried = entering[..., shift:, :, :] + power @ entering[..., :-shift, :, :]
        entering = torch.cat([entering[..., :shift, :, :], carried], -3)
        power, shift = power @ power, 2 * shift
    states = (within + system.leaps @ entering).unflatten(-2, (GROUP, order)).flatten(-4, -3)
    return torch.cat([first, states[..., :count, :, :]], -3)


def chunk_matrix(system: BlockFilter, rows: int) -> Tensor:
    """From `rows` samples and then the state, to the output and then the next state."""
    # It is kept, so it must also serve where gradients are wanted.
    with torch.inference_mode(False), torch.no_grad():
        units = torch.eye(rows + len(system.steady), device=system.steady.device).to(system.steady)
        return torch.cat(apply_filter(system, units[:rows], units[rows:]))
