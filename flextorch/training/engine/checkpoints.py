"""A run's checkpoint files."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import torch

from flextorch.errors import InputError
from flextorch.system import files
from flextorch.training.engine.trainable import Trainable

Checkpoint = dict[str, Any]


def checkpoint_of(module: Trainable) -> Checkpoint:
    """Its weights and `hparams`, as `load_from_checkpoint` reads them."""
    checkpoint = {
        "pytorch-lightning_version": lightning.__version__,
        "state_dict": module.state_dict(),
        module.CHECKPOINT_HYPER_PARAMS_KEY: dict(module.hparams),
    }
    module.on_save_checkpoint(checkpoint)
    return checkpoint


def write_checkpoint(path: Path, checkpoint: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save(checkpoint, buffer)
    files.write(path, buffer.getvalue())


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        return dict(torch.load(path, map_location="cpu", weights_only=True))
    except ImportError:
        raise
    except Exception as error:
        cause = f"is damaged ({type(error).__name__})"
        if unsafe := re.search(r"Unsupported global: GLOBAL (\S+)", str(error)):
            cause = (
                f"holds a {unsafe[1]}, which cannot be loaded safely. Keep only tensors, numbers "
                "and text in the state_dict of a callback, an optimiser or a scheduler"
            )
        raise InputError(
            f"{path} {cause}. Delete it and resume: that phase will start again."
        ) from error
