"""Running sums that fade, and that an event can wipe."""

import torch
from torch import Tensor

# A block takes memory as the square of its rows.
BLOCK = 256


def fading_sums(rows: Tensor, wipes: Tensor | None, decay: float, before: Tensor) -> Tensor:
    """y[t] = rows[t] + decay × y[t − 1], or rows[t] alone where `wipes` is true.

    Args:
        rows: (time, columns).
        wipes: Boolean, (time,).
        before: y before the first row, (1, columns).
    """
    if len(rows) > BLOCK:
        blocks = [before]
        for start in range(0, len(rows), BLOCK):
            own = slice(start, start + BLOCK)
            blocks.append(
                fading_sums(
                    rows[own], wipes if wipes is None else wipes[own], decay, blocks[-1][-1:]
                )
            )
        return torch.cat(blocks[1:])
    steps = torch.arange(len(rows), device=rows.device)
    era = torch.zeros_like(steps) if wipes is None else wipes.long().cumsum(0)
    steps = steps.to(rows)
    age = steps[:, None] - steps
    sums = (decay ** age.abs() * (age >= 0) * (era[:, None] == era)) @ rows
    return sums + (decay ** (steps + 1) * (era == 0))[:, None] * before
