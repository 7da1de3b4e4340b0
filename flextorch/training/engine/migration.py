"""Going on from a checkpoint that format versions 1 to 3 wrote, with today's modules."""

import math
from copy import deepcopy
from dataclasses import replace

from flextorch.errors import warn
from flextorch.released.table import checkpoint_layout
from flextorch.training.batches import Batches
from flextorch.training.engine.checkpoints import Checkpoint, checkpoint_of
from flextorch.training.engine.trainable import Trainable

# Those runs did not record their automatic choices, so these are made again. The checkpoint's
# weights belong to today's features if they score as they did, to within this.
SAME_SCORE = 0.02


def is_released(checkpoint: Checkpoint) -> bool:
    return "validated" not in checkpoint


def migrate(
    old: Checkpoint, module: Trainable, batches: Batches, phase: str
) -> tuple[Checkpoint | None, Checkpoint]:
    """Give a prepared module the old weights. Returns today's latest and best checkpoints.

    The first is None, and the module is as it was, if the weights do not fit it.
    """
    layout, start = checkpoint_layout(module.phase, module), deepcopy(module.state_dict())
    then = old["state_dict"]["_extra_state"]

    def loaded(weights: dict[str, object], epoch: int) -> Checkpoint:
        module.load_state_dict(layout.weights(weights), strict=False)
        module.validated = replace(module.validated, epoch=epoch)
        module.revalidate(batches.validation, quick=not old["finished"])
        return deepcopy(checkpoint_of(module))

    try:
        best = loaded(old["state_dict"] | layout.best(then["weights"]), then["epoch"])
        score = module.validated.scores[module.stopping().monitor]
        fits = not (
            math.isfinite(then["score"]) and abs(abs(score) - abs(then["score"])) > SAME_SCORE
        )
    except (RuntimeError, IndexError):
        fits = False
    if not fits:
        warn(f"The checkpoint of '{phase}' does not fit today's features, so it starts again.")
        module.load_state_dict(start)
        return None, {}
    if old["finished"]:
        kept = {"value": then["epoch"], "reason": "an earlier release kept it"}
        return best | {"finished": True, "kept": kept}, best
    return old | layout.optimiser(old) | loaded(old["state_dict"], old["epoch"] + 1), best
