"""Telling whether torchrun or SLURM has started a process for each device of this run."""

import os
from collections.abc import Mapping
from typing import Any

from flextorch.errors import InputError


def launched_options(options: Mapping[str, Any]) -> dict[str, Any] | None:
    """The Trainer's `devices` and `num_nodes` if this process is one of several; else None.

    torchrun says how many it has started. The tasks of a SLURM job may be separate runs, so they
    count as one only where the options ask for just that many processes.
    """
    devices, nodes = options.get("devices", 1), options.get("num_nodes", 1)
    count = len(devices) if isinstance(devices, list) else devices
    if "TORCHELASTIC_RUN_ID" in os.environ and (world := _number("WORLD_SIZE")) > 1:
        local = _number("LOCAL_WORLD_SIZE")
        if count not in (1, "auto", -1, local) or nodes not in (1, world // local):
            raise InputError(
                f"torchrun has started {local} process(es) on each of {world // local} node(s), "
                f"but trainer.devices={devices} and trainer.num_nodes={nodes}. Leave those out."
            )
        return {"devices": devices if count == local else local, "num_nodes": world // local}
    wanted = nodes * count if isinstance(count, int) and count > 0 else None
    tasks = _number("SLURM_NTASKS")
    by_slurm = tasks > 1 and (tasks == wanted or (wanted is None and nodes > 1))
    by_hand = nodes > 1 and count == 1 and {"MASTER_ADDR", "NODE_RANK"} <= os.environ.keys()
    if by_slurm or by_hand:
        return {"devices": devices, "num_nodes": nodes}
    if nodes > 1:
        raise InputError(
            f"trainer.num_nodes={nodes} needs a process for each device of each node. Start the "
            f"command with torchrun --nnodes {nodes}, or with srun --nodes {nodes} "
            f"--ntasks-per-node {count}."
        )
    return None


def _number(variable: str) -> int:
    return int(os.environ.get(variable, 1))
