"""Forward selection of groups of columns, for a ridge regression."""

import torch
from torch import Tensor

from flextorch.numerics.precision import double


def forward_selection(x: Tensor, y: Tensor, count: int, penalty: float) -> Tensor:
    """(count,): groups in the order of their choice, each the one that lowers the loss most.

    The loss is the least ‖y − Xw‖² / n + penalty ‖w‖². With S the penalised covariance of a group's
    columns and b their covariance with y, both given the groups so far, it falls by tr(bᵀ S⁻¹ b).
    A block Cholesky factor keeps those up to date, so the whole covariance is never formed.

    Args:
        x: (frames, groups, columns), centred.
        y: (frames, targets), centred.
    """
    x, y = double(x) / len(x) ** 0.5, double(y) / len(y) ** 0.5
    ridge = penalty * torch.eye(x.shape[2], dtype=x.dtype, device=x.device)
    within = torch.einsum("ngi,ngj->gij", x, x) + ridge
    with_y = torch.einsum("ngi,nt->git", x, y)
    factor, order = x.new_empty(*x.shape[1:], 0), torch.empty(0, dtype=torch.long, device=x.device)
    for _ in range(count):
        gains = (with_y * torch.linalg.solve(within, with_y)).sum((1, 2))
        best = gains.index_fill(0, order, -1.0).argmax()
        white = torch.linalg.inv(torch.linalg.cholesky(within[best]))
        shared = (torch.einsum("ngi,nj->gij", x, x[:, best]) - factor @ factor[best].T) @ white.T
        order = torch.cat([order, best[None]])
        shared.index_fill_(0, order, 0.0)
        with_y = with_y - shared @ (white @ with_y[best])
        within, factor = within - shared @ shared.mT, torch.cat([factor, shared], 2)
    return order
