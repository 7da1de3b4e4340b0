"""A cache of extracted features, so that the runs of a sweep compute them once."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import safetensors.torch
from annotated_types import Gt
from filelock import FileLock
from torch import Tensor

from flextorch.errors import InputError, warn
from flextorch.stage import Stage, describe
from flextorch.system import files
from flextorch.system.version import VERSION

SUFFIX = ".features"
DIGEST_BYTES = 32


def folder() -> Path:
    return files.cache_root() / "features"


def entries() -> list[tuple[Path, os.stat_result]]:
    """What the cache holds, the longest unused first."""
    found = []
    for path in folder().glob(f"*{SUFFIX}"):
        with suppress(FileNotFoundError):  # Another job may be evicting it.
            found.append((path, path.stat()))
    return sorted(found, key=lambda entry: entry[1].st_mtime_ns)


def shrink(limit: float) -> None:
    """Delete the longest unused entries until at most `limit` bytes remain."""
    held = entries()
    total = sum(status.st_size for _, status in held)
    for path, status in held:
        if total <= limit:
            break
        path.unlink(missing_ok=True)
        total -= status.st_size


@dataclass(frozen=True, kw_only=True)
class FeatureCache:
    """An entry's name is a hash of the signal and of the whole fitted stage, so it covers every
    setting that shapes the features. Its file starts with a hash of the rest, to reveal damage.
    """

    enabled: bool | Literal["auto"]
    max_gb: Annotated[float, Gt(0)]

    def through(
        self, stage: Stage, pieces: Sequence[Tensor], compute: Callable[[], list[Tensor]]
    ) -> list[Tensor]:
        """The features of each piece: from the cache if it has them, or else from `compute`."""
        if self.enabled is not True:
            return compute()
        key = _key(stage, pieces)
        path, features = folder() / f"{key}{SUFFIX}", None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # Jobs that want one entry wait for the first. Locks are shared, to bound their number.
            with FileLock(path.with_name(f"{key[:2]}.lock")):
                if (features := _read(path)) is None:
                    features = compute()
                    content = safetensors.torch.save(
                        {str(i): x.cpu().contiguous() for i, x in enumerate(features)}
                    )
                    files.write(path, hashlib.sha256(content).digest() + content)
                    _mark_used(path)
                    shrink(self.max_gb * 1e9)
        except (OSError, InputError) as error:
            warn(f"Features are not cached ({error}). Set FLEXTORCH_CACHE to another folder.")
        return features or compute()


def _key(stage: Stage, pieces: Sequence[Tensor]) -> str:
    tensors: dict[str, Tensor] = {}
    shapes = [list(piece.shape) for piece in pieces]
    settings = [VERSION, describe(stage, tensors, "stage"), shapes]
    digest = hashlib.sha256(json.dumps(settings).encode())
    for tensor in (*tensors.values(), *pieces):
        digest.update(tensor.contiguous().numpy().data)
    return digest.hexdigest()


def _mark_used(path: Path) -> None:
    """The file system's own clock is too coarse to order uses that follow each other closely."""
    now = time.time_ns()
    with suppress(FileNotFoundError):  # Another job may be evicting it.
        os.utime(path, ns=(now, now))


def _read(path: Path) -> list[Tensor] | None:
    try:
        stored = path.read_bytes()
    except FileNotFoundError:
        return None
    _mark_used(path)
    if hashlib.sha256(content := stored[DIGEST_BYTES:]).digest() != stored[:DIGEST_BYTES]:
        return None
    tensors = safetensors.torch.load(content)
    return [tensors[str(i)] for i in range(len(tensors))]
