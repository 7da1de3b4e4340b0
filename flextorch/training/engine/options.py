"""The `trainer` group: which of Lightning's arguments are obeyed, and why the others are not."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lightning.pytorch.callbacks import (
    BatchSizeFinder,
    Callback,
    ModelPruning,
    StochasticWeightAveraging,
    WeightAveraging,
)
from lightning.pytorch.loggers import Logger
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from flextorch.configuration.nodes import Node, instantiate
from flextorch.configuration.validation import checked
from flextorch.errors import InputError


class Refusal(NamedTuple):
    """Why an argument cannot be obeyed, and the values that only ask for what happens anyway."""

    reason: str
    harmless: tuple[object, ...] = ()


NO_LOOP = "a run decodes the test span with the finished decoder, and not in a loop of the Trainer"
REFUSED = {
    "limit_test_batches": Refusal(NO_LOOP),
    "limit_predict_batches": Refusal(NO_LOOP),
    "overfit_batches": Refusal(
        "every epoch draws new batches. Use trainer.limit_train_batches", (0,)
    ),
    "use_distributed_sampler": Refusal("each process takes its own share of every batch", (False,)),
    "barebones": Refusal("a run needs its logs, callbacks and checkpoints", (False,)),
    "plugins": Refusal("a run brings its own for checkpoints and for its processes", ([],)),
    "model_registry": Refusal("the decoder is saved in the run folder"),
}
REFUSED_CALLBACKS = {BatchSizeFinder: "no batch fills a device. A sweep searches model.batch_size"}
# These give the weights their final form, so the last epoch is kept, and not the best.
FINAL_WEIGHTS = StochasticWeightAveraging, WeightAveraging, ModelPruning
# Lightning takes any value for these, and fails later or ignores it.
CHECKED_HERE = {
    "num_nodes": PositiveInt,
    "min_epochs": NonNegativeInt,
    "min_steps": NonNegativeInt,
    "accumulate_grad_batches": PositiveInt,
    "gradient_clip_val": NonNegativeFloat,
}
# Lightning's "ddp" would start the whole command again, and a fork can hang in torch's threads.
STRATEGIES = {"auto": "auto"} | {
    f"{name}{ending}": f"ddp_spawn{ending}"
    for name in ("ddp", "ddp_spawn")
    for ending in ("", "_find_unused_parameters_true", "_find_unused_parameters_false")
}
# The arguments that also apply to a model with a closed form, which has no Trainer.
FOR_SOLVERS = ("accelerator", "logger", "enable_checkpointing", "deterministic", "benchmark")
# With these values, the other arguments ask nothing of a solver, so it need not warn of them.
NO_EFFECT_VALUES = {"devices": 1, "num_nodes": 1, "precision": "32-true", "callbacks": []}


def accepted(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the `trainer` options, and return those that are set, as Lightning is to get them."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & REFUSED.keys():
        if (value := given.pop(name)) not in REFUSED[name].harmless:
            raise InputError(f"trainer.{name}={value} cannot be obeyed: {REFUSED[name].reason}.")
    for name in ("max_epochs", "max_steps"):
        if type(limit := given.get(name, 1)) is not int or (limit < 1 and limit != -1):
            raise InputError(
                f"trainer.{name}={limit} is not allowed: it should be a whole number from 1, or "
                "-1 for no limit."
            )
    for name in given.keys() & CHECKED_HERE.keys():
        given[name] = checked(given[name], CHECKED_HERE[name], f"trainer.{name}")
    strategy = str(given.get("strategy", "auto"))
    if strategy not in STRATEGIES:
        raise InputError(
            f"trainer.strategy={strategy} cannot be obeyed: a run has a process for each "
            "device, and each holds the whole model. Choose auto or ddp."
        )
    return given | {"strategy": STRATEGIES[strategy]}


def stored_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """For resuming: a stored run's options, without those that its release ignored."""
    kept = {name: value for name, value in options.items() if name not in REFUSED}
    if str(kept.get("strategy")).startswith(("ddp_fork", "ddp_notebook")):
        kept["strategy"] = "ddp_spawn"
    return kept | {"max_epochs": kept.get("max_epochs") or None}


def only_for_descent(options: Mapping[str, Any]) -> list[str]:
    """The options that are set, but have an effect only on a model that descends a gradient."""
    return [
        f"trainer.{name}"
        for name, value in options.items()
        if name not in (*FOR_SOLVERS, "strategy") and value != NO_EFFECT_VALUES.get(name)
    ]


def arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """The `Trainer`'s arguments other than loggers and callbacks, with each node instantiated."""
    own = ("logger", "callbacks", "enable_checkpointing")
    return {n: instantiate(value, f"trainer.{n}") for n, value in options.items() if n not in own}


def loggers(options: Mapping[str, Any]) -> list[Logger]:
    """The user's own loggers. `trainer.logger=true` and `false` only switch our TensorBoard log."""
    value = options.get("logger")
    return [] if isinstance(value, bool) else _objects(value, "trainer.logger", Logger)


def callbacks(options: Mapping[str, Any]) -> list[Callback]:
    """The user's own callbacks, made anew at each call."""
    found = _objects(options.get("callbacks"), "trainer.callbacks", Callback)
    for callback in found:
        for kinds, reason in REFUSED_CALLBACKS.items():
            if isinstance(callback, kinds):
                name = type(callback).__name__
                raise InputError(f"trainer.callbacks: {name} cannot be obeyed: {reason}.")
    return found


def _objects(value: Any, key: str, kind: type) -> list[Any]:
    """From a node, a list of nodes, or a mapping of names to nodes."""
    if isinstance(value, list):
        nodes = [Node.of(item, f"{key}.{number}") for number, item in enumerate(value)]
    elif isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values()):
        nodes = [Node.of(item, f"{key}.{name}") for name, item in value.items()]
    else:
        nodes = [] if value is None else [Node.of(value, key)]
    objects = [node() for node in nodes]
    for node, item in zip(nodes, objects, strict=True):
        if not isinstance(item, kind):
            raise InputError(
                f"{node.key}: {node.name} must be a subclass of {kind.__name__}, imported from "
                "lightning.pytorch and not from pytorch_lightning."
            )
    return objects
