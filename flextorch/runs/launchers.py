"""What Hydra's launchers need, and the ways of starting a run that cannot work."""

import os

from flextorch.configuration.overrides import key_of
from flextorch.errors import InputError, require

EXTRA_BY_LAUNCHER = {"joblib": "sweep", "submitit": "cluster"}
# How often a SLURM job that ran out of time is queued again. Hydra's default is never.
REQUEUES = "hydra.launcher.max_num_timeout=10"
MUST_BE_ONE = ("hydra.launcher.tasks_per_node", "hydra.launcher.nodes")


def with_launcher_defaults(arguments: list[str]) -> list[str]:
    """The overrides, with our defaults for the launcher that they choose.

    Raises:
        InputError: The launcher is not installed, or would start copies of one run.
    """
    given = {key_of(argument): argument.partition("=")[2] for argument in arguments}
    launcher = given.get("hydra/launcher", "")
    for name, extra in EXTRA_BY_LAUNCHER.items():
        if launcher.startswith(name):
            require(f"hydra_plugins.hydra_{name}_launcher", extra, f"The {name} launcher")
    copies = [f"{key}={given[key]}" for key in MUST_BE_ONE if given.get(key, "1") != "1"]
    if "TORCHELASTIC_RUN_ID" in os.environ and os.environ.get("WORLD_SIZE", "1") != "1":
        copies.append("torchrun")
    if copies:
        raise InputError(
            f"{copies[0]} would start the same run several times. Start it once with "
            "trainer.devices=N: it makes its own process for each device, on one machine."
        )
    if launcher == "submitit_slurm" and key_of(REQUEUES) not in given:
        place = arguments.index(next(a for a in arguments if key_of(a) == "hydra/launcher")) + 1
        return [*arguments[:place], REQUEUES, *arguments[place:]]
    return arguments
