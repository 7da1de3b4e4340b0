"""What Hydra's launchers need, and the ways of starting a run that cannot work."""

import os

from flextorch.configuration.overrides import key_of
from flextorch.errors import InputError, require

EXTRA_BY_LAUNCHER = {"joblib": "sweep", "submitit": "cluster"}
# How often a SLURM job that ran out of time is queued again. Hydra's default is never.
REQUEUES = "hydra.launcher.max_num_timeout=10"
# Each of these starts several processes, which are one run only where the Trainer expects them.
PROCESSES = {
    "hydra.launcher.tasks_per_node": "trainer.devices",
    "hydra.launcher.nodes": "trainer.num_nodes",
}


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
    for key, expected in PROCESSES.items():
        count = given.get(key, "1")
        if count != "1" and (launcher != "submitit_slurm" or given.get(expected) != count):
            raise InputError(
                f"{key}={count} would start the same run several times. On SLURM, set "
                f"{expected}={count} too. On one machine, leave it out and set trainer.devices=N."
            )
    several = "TORCHELASTIC_RUN_ID" in os.environ and os.environ.get("WORLD_SIZE", "1") != "1"
    if several and "sweep" in given:
        raise InputError(
            "torchrun would start the same sweep several times, each with trials of its own. "
            "Spread a sweep with hydra/launcher=submitit_slurm or joblib."
        )
    if launcher == "submitit_slurm" and key_of(REQUEUES) not in given:
        place = arguments.index(next(a for a in arguments if key_of(a) == "hydra/launcher")) + 1
        return [*arguments[:place], REQUEUES, *arguments[place:]]
    return arguments
