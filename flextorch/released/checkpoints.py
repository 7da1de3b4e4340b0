"""The tensors of a descent's checkpoint in format versions 1 to 3, under today's names.

The checkpoints of their solvers are not read: a solver reaches the same optimum again.
"""

from typing import Any

from torch import Tensor

Weights = dict[str, Any]


class Unchanged:
    """That of `net`."""

    def __init__(self, module: Any) -> None:
        self.module = module

    def best(self, weights: Weights) -> Weights:
        """The best epoch's tensors, by their names in the old `state_dict`."""
        return weights

    def weights(self, old: Weights) -> Weights:
        return {name: tensor for name, tensor in old.items() if isinstance(tensor, Tensor)}

    def optimiser(self, checkpoint: Weights) -> Weights:
        """The entries of the checkpoint that change."""
        return {}


class Networks(Unchanged):
    def best(self, weights: Weights) -> Weights:
        return {f"average.{name}": tensor for name, tensor in weights.items()}

    def optimiser(self, checkpoint: Weights) -> Weights:
        """The learning rate was set by hand at each step, and now has a scheduler."""
        return {"lr_schedulers": [{"last_epoch": checkpoint["global_step"], "lr_lambdas": [None]}]}


class Correction(Unchanged):
    def best(self, weights: Weights) -> Weights:
        """Every fold's filter holds the one correction, which the best weights name only once."""
        folds = range(len(self.module.filters))
        return {
            n.replace("filters.0.", f"filters.{k}."): t for n, t in weights.items() for k in folds
        }


class EndToEnd(Unchanged):
    """Both heads were one tensor, with the bias last, and a change from their start."""

    def weights(self, old: Weights) -> Weights:
        moved = old["network.start"] + old["network.change"] * old["network.support"]
        shared = (old[f"network.{name}"] for name in ("log_gain", "log_alpha", "offset"))
        names = [
            f"network.{h}.{part}" for h in ("regression", "gate") for part in ("weight", "bias")
        ]
        names += ["network.log_gain", "network.log_alpha", "network.rest"]
        return dict(zip(names, self._parts(old["network.columns"], moved, *shared), strict=True))

    def optimiser(self, checkpoint: Weights) -> Weights:
        (old,), columns = (
            checkpoint["optimizer_states"],
            checkpoint["state_dict"]["network.columns"],
        )
        first, second = (
            self._parts(columns, *(old["state"][number][moment] for number in range(4)))
            for moment in ("exp_avg", "exp_avg_sq")
        )
        state = {
            number: {"step": old["state"][0]["step"].clone(), "exp_avg": a, "exp_avg_sq": b}
            for number, (a, b) in enumerate(zip(first, second, strict=True))
        }
        members = [0, 1, 2, 3], [4, 5, 6]
        groups = [g | {"params": own} for g, own in zip(old["param_groups"], members, strict=True)]
        return {"optimizer_states": [{"state": state, "param_groups": groups}]}

    def _parts(
        self, columns: Tensor, heads: Tensor, log_gain: Tensor, log_alpha: Tensor, offset: Tensor
    ) -> list[Tensor]:
        dense = heads.new_zeros(*heads.shape[:-1], len(self.module.start.mean) + 1)
        dense = dense.index_copy(-1, columns, heads).flatten(1, 2)
        each = [
            part for head in dense for part in (head[:, self.module.start.columns], head[:, -1])
        ]
        return [t.clone() for t in (*each, log_gain[..., 0], log_alpha[:, 0], offset[:, 0])]


LAYOUTS = {"end_to_end": EndToEnd, "networks": Networks, "correction": Correction, "net": Unchanged}
