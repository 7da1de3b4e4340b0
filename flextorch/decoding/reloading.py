"""Making sure that a decoder, once stored and loaded, gives the outputs that were scored."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from torch import Tensor, nn

from flextorch.decoding.decoder import Decoder
from flextorch.decoding.storage import rebuild
from flextorch.decoding.trial_decoder import TrialDecoder
from flextorch.errors import InputError
from flextorch.recording import Recording
from flextorch.stage import describe
from flextorch.system.randomness import seeded

# Seconds of data on which the two are compared: some windows of any model, and little time.
SECONDS = 4.0
# Share of the largest output by which they may differ, since a GPU's sums are not repeatable.
TOLERANCE = 1e-3
# Any seed but those of training stands for the random state of another process.
FRESH_SEED = 2**31 - 1


def check_reloads(decoder: Decoder, recording: Recording) -> None:
    """Store it in memory, load it in a fresh random state, and compare the two on some rows."""
    tensors: dict[str, Tensor] = {}
    description = json.loads(json.dumps(describe(decoder, tensors, "decoder")))
    own = [v for module in decoder.modules() for v in vars(module).values() if isinstance(v, type)]
    start = max(recording.usable(), key=lambda span: span[1] - span[0], default=(0, 0))[0]
    count = decoder.extractor.window + round(SECONDS * recording.sfreq)
    rows = recording.data[round(start * recording.sfreq) :][:count]
    with seeded(FRESH_SEED - 1):
        expected = _outputs(decoder, rows)
    with seeded(FRESH_SEED):
        loaded = rebuild(description, tensors, own).to(next(decoder.buffers()).device)
        found = _outputs(loaded, rows)
    limit = TOLERANCE * np.abs(np.nan_to_num(expected)).max(initial=0)
    if found.shape != expected.shape or not np.allclose(found, expected, 0, limit, equal_nan=True):
        cause = next(lost_attributes(decoder, loaded), "something outside its tensors")
        raise InputError(
            f"The decoder gives other outputs once it is saved and loaded, so it is not kept: "
            f"{cause} is not stored with it. Keep that in a parameter or a buffer."
        )


def lost_attributes(module: nn.Module, copy: nn.Module) -> Iterator[str]:
    """As Class.name, each plain attribute that differs in the copy, from the innermost on."""
    copies, torchs_own = dict(copy.named_modules(remove_duplicate=False)), vars(nn.Module())
    for path, own in reversed(list(module.named_modules())):
        other = vars(copies.get(path, own))
        for name, value in vars(own).items():
            if name not in torchs_own and _differs(value, other.get(name)):
                yield f"{type(own).__name__}.{name}"


def _differs(a: Any, b: Any) -> bool:
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) != len(b) or any(map(_differs, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return _differs(list(a.values()), list(b.values()))
    if isinstance(a, Tensor) and isinstance(b, Tensor):
        a, b = (tensor.detach().cpu().double().numpy() for tensor in (a, b))
    if not isinstance(a, np.ndarray | np.generic | int | float | str):
        return False
    floats = all(np.asarray(value).dtype.kind == "f" for value in (a, b))
    return not np.array_equal(a, b, equal_nan=floats)


def _outputs(decoder: Decoder, rows: np.ndarray) -> np.ndarray:
    if isinstance(decoder, TrialDecoder):
        return decoder.predict(np.resize(np.nan_to_num(rows), (1, *decoder.row_shape)))
    stream = decoder.open(lambda message: None)
    return np.concatenate([stream.outputs(rows), stream.last_outputs()])
