"""The end-to-end phase of `lwr`: descending the error of the gated output."""

import torch
from torch import Tensor, nn

from flextorch.frames import WHOLE_SPAN, Folds
from flextorch.models.lwr import gated, log_gate
from flextorch.numerics.losses import INTERCEPT, BlockPenalty
from flextorch.numerics.statistics import correlation
from flextorch.training.learner import Descent

# Along the axis of the heads.
REGRESSION, GATE = 0, 1


class TwoHeads(nn.Module):
    """Logistic-weighted regression for every fold at once, on the columns that either head uses.

    Weights that start at zero stay there, so descent keeps the features that the penalties chose.
    Each head also has a gain for each finger, which lets it undo their shrinkage in a few steps.
    """

    def __init__(self, weights: Tensor, alpha: Tensor, exclusive: bool) -> None:
        """`weights` is (2 heads, folds + 1, fingers, columns + 1), in standardised flexion."""
        super().__init__()
        support = weights != 0
        support[..., INTERCEPT] = True
        self.columns = nn.Buffer(support.flatten(0, -2).any(0).nonzero()[:, 0])
        self.start = nn.Buffer(weights[..., self.columns])
        self.support = nn.Buffer(support[..., self.columns])
        self.change = nn.Parameter(torch.zeros_like(self.start))
        self.log_gain = nn.Parameter(torch.zeros_like(self.start[..., :1]))
        self.log_alpha = nn.Parameter(alpha.log().expand(weights.shape[1], 1, -1).clone())
        self.offset = nn.Parameter(torch.zeros_like(self.log_alpha))
        self.exclusive = exclusive

    def weights(self) -> Tensor:
        return (self.start + self.change * self.support) * self.log_gain.exp()

    def final_weights(self, columns: int) -> Tensor:
        """(2 heads, fingers, all `columns`) of the whole span."""
        used = self.weights()[:, WHOLE_SPAN]
        return used.new_zeros(*used.shape[:-1], columns).index_copy(-1, self.columns, used)

    @staticmethod
    def heads(x: Tensor, weights: Tensor) -> Tensor:
        """(frames, used columns) -> the heads' scores, (2, folds + 1, frames, fingers)."""
        return (weights.flatten(0, -2) @ x.T).unflatten(0, weights.shape[:-1]).mT

    def held_out(self, x: Tensor, folds: Folds) -> tuple[Tensor, Tensor]:
        """The output and the gate's logits, (frames, fingers), each from the frame's own fold."""
        flexion, logits = map(folds.pool, self.heads(x, self.weights()))
        offset, log_alpha = self.offset[folds.owner, 0], self.log_alpha[folds.owner, 0]
        return offset + gated(flexion, logits, log_alpha.exp(), self.exclusive), logits


class EndToEnd(Descent):
    """Descends the squared error of the gated output. The folds tell when to stop."""

    def __init__(
        self,
        network: TwoHeads,
        x: Tensor,
        y: Tensor,
        folds: Folds,
        names: list[str],
        learning_rate: float,
        anchor: float,
        patience: int,
        penalty: BlockPenalty | None,
    ) -> None:
        super().__init__(patience)
        self.penalty = None if penalty is None else penalty.dense(network.columns)
        self.network, self.folds, self.names = network, folds, names
        self.learning_rate, self.anchor = learning_rate, anchor
        self.x, self.y = x, y

    def loss(self, batch: list[Tensor]) -> Tensor:
        x, y, trains = batch
        network, weights = self.network, self.network.weights()
        (flexion, logits), alpha = network.heads(x, weights), network.log_alpha.exp()
        gate = (alpha * log_gate(logits, network.exclusive)).exp()
        error = ((network.offset + flexion * gate - y).square().mean(-1) * trains.T).mean()
        error = error + self.anchor * network.change.square().sum(-1).mean()
        if self.penalty is None:
            return error
        # The variance that the change gives each head, times the output's squared slope in it.
        with torch.no_grad():
            slopes = torch.stack([gate, gate * flexion * alpha * (-logits).sigmoid()])
        variances = (weights @ self.penalty.to(x) * weights).sum(-1)
        return error + (slopes.square().mean(2) * variances).sum(0).mean()

    def validate(self) -> float:
        labelled = self.folds.train[WHOLE_SPAN]
        held_out = self.network.held_out(self.x.to(self.dtype), self.folds)[0][labelled]
        y = self.y[labelled]
        error = (held_out - y).square().mean()
        self.record({"validation_loss": error})
        self.record_each("validation_r", self.names, correlation(held_out, y))
        self.record_each("alpha", self.names, self.network.log_alpha[WHOLE_SPAN, 0].exp())
        return -float(error)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        network, rate = self.network, self.learning_rate
        # The few numbers that all features share can move much faster than the many weights.
        shared = [network.log_gain, network.log_alpha, network.offset]
        optimiser = torch.optim.Adam([network.change], lr=rate, foreach=True)
        optimiser.add_param_group({"params": shared, "lr": 10 * rate})
        return optimiser
