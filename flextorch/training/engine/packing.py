"""What a module knows beside its weights, as one tensor of bytes in its `state_dict`.

So a `state_dict` alone restores a module that has never seen data, as a checkpoint and a spawned
process need, and it stays a mapping of tensors. The format is that of a decoder file, with
dataclasses added. Nothing in it is executed.
"""

import json
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from flextorch.decoding.storage import rebuild
from flextorch.stage import describe

DESCRIPTION, KIND = "description", "__kind__"


def pack(value: Any) -> Tensor:
    """From dataclasses, stages, tensors, arrays and JSON values."""
    tensors: dict[str, Tensor] = {}
    description = json.dumps(describe(_as_dicts(value), tensors, "value"))
    tensors[DESCRIPTION] = _as_tensor(description.encode())
    return _as_tensor(safetensors.torch.save(tensors))


def unpack(packed: Tensor, kinds: Sequence[type]) -> Any:
    """The inverse of `pack`, on the CPU. `kinds` are the dataclasses that it may hold."""
    tensors = {name: t.clone() for name, t in safetensors.torch.load(_as_bytes(packed)).items()}
    description = json.loads(_as_bytes(tensors[DESCRIPTION]))
    return _as_objects(rebuild(description, tensors), {kind.__name__: kind for kind in kinds})


def _as_dicts(value: Any) -> Any:
    if is_dataclass(value):
        entries = {own.name: _as_dicts(getattr(value, own.name)) for own in fields(value)}
        return {KIND: type(value).__name__, **entries}
    if isinstance(value, np.ndarray):
        return {KIND: "array", "values": torch.from_numpy(value)}
    if isinstance(value, dict):
        return {key: _as_dicts(item) for key, item in value.items()}
    return list(map(_as_dicts, value)) if isinstance(value, list | tuple) else value


def _as_objects(value: Any, kinds: dict[str, type]) -> Any:
    if not isinstance(value, dict):
        return [_as_objects(item, kinds) for item in value] if isinstance(value, list) else value
    entries = {key: _as_objects(item, kinds) for key, item in value.items() if key != KIND}
    if value.get(KIND) == "array":
        return entries["values"].numpy()
    return kinds[value[KIND]](**entries) if KIND in value else entries


def _as_tensor(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8)


def _as_bytes(tensor: Tensor) -> bytes:
    return tensor.cpu().numpy().tobytes()
