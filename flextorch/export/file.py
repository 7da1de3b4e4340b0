"""The content of an exported file, verified against `Decoder.predict`."""

import json
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import torch

from flextorch.decoding.decoder import Decoder
from flextorch.decoding.levels import levels_of
from flextorch.errors import InputError, require
from flextorch.export.engine import Exported
from flextorch.models.snds.network import SwitchingFilter
from flextorch.system.importing import failure
from flextorch.system.version import VERSION

# The file is verified on this many seconds, and may be off by this share of an output's deviation.
VERIFIED_SECONDS, TOLERANCE = 12.0, 0.01


class Export(NamedTuple):
    """A verified ONNX file.

    Attributes:
        distance: Its greatest distance from `predict`, in deviations of the outputs.
        engine: The file, open in ONNX Runtime.
    """

    content: bytes
    distance: float
    engine: Exported


def exported(decoder: Decoder) -> Export:
    """Trace the decoder, and refuse the result unless it computes what `predict` does."""
    _check(decoder)
    for module in ("onnx", "onnxscript", "onnxruntime"):
        require(module, "onnx", "Export")
    content = _content(decoder)
    engine = Exported(content, "The export")
    # Rounding can tip a verdict on a channel, but hardly on two signals.
    for seed in (0, 1):
        if (distance := _distance(decoder, engine, _made_up(decoder, seed))) <= TOLERANCE:
            return Export(content, distance, engine)
    raise InputError(
        f"In ONNX Runtime, the exported decoder is off from predict by {distance:.3g} deviations, "
        "so it was not written. A network of your own must not draw random numbers, branch on "
        "its input's values, or change its weights from one call to the next."
    )


def _check(decoder: Decoder) -> None:
    decoder.stream()
    if any(isinstance(m, SwitchingFilter) and m.particles for m in decoder.modules()):
        raise InputError(
            "The particle filter draws random numbers, which an exported file could not repeat. "
            "Train with model.inference=grid, which is exact."
        )


def _content(decoder: Decoder) -> bytes:
    import onnx

    from flextorch.export.graph import traced
    from flextorch.export.hop import Hop

    chunk = decoder.rows(np.ones((decoder.extractor.hop, *decoder.row_shape), np.float32))
    hop = Hop(decoder, chunk).eval()
    inputs = {"chunk": chunk, "state": chunk.new_zeros(hop.ends[-1])}
    try:
        model = traced(hop, inputs, ["prediction", "next_state"])
    except torch.onnx.OnnxExporterError as error:
        cause = failure(error.__cause__ if isinstance(error.__cause__, Exception) else error)
        raise InputError(f"torch cannot export this decoder to ONNX: {cause[:300]}") from error
    metadata = asdict(decoder.signature) | {
        "frame_rate": decoder.frame_rate,
        "detail_starts": hop.detail_starts(),
        "fault_log_start": hop.log_start(),
        "levels": asdict(levels_of(decoder)),
    }
    onnx.helper.set_model_props(model, {key: json.dumps(v) for key, v in metadata.items()})
    model.producer_name, model.producer_version = "flextorch", VERSION
    return bytes(model.SerializeToString())


def _made_up(decoder: Decoder, seed: int) -> np.ndarray:
    """Noise of about the usual size that swells and fades, with a gap and a channel that dies."""
    rng, seconds = np.random.default_rng(seed), VERIFIED_SECONDS + decoder.lookahead
    count = round(seconds * decoder.sfreq) + decoder.extractor.window
    time = np.arange(count).reshape(-1, *[1] * len(decoder.row_shape)) / decoder.sfreq
    swell = np.exp(np.sin(3 * time + rng.uniform(0, 2 * np.pi, decoder.row_shape)) / 2)
    rows = (decoder.about.get("amplitude") or 1.0) * swell * rng.standard_normal(swell.shape)
    rows = np.abs(rows) if decoder.feature_names else rows
    rows[count // 3] = np.nan
    if rows.shape[1] > 1:
        rows[count // 2 :, -1] = 0
    return rows.astype(np.float32)


def _distance(decoder: Decoder, engine: Exported, rows: np.ndarray) -> float:
    def ignore(message: str) -> None:
        """The faults are made up."""

    expected = decoder.open(ignore).push(rows)
    found = engine.open(ignore).outputs(rows)[..., 0]
    if found.shape != expected.shape:
        return np.inf
    # An output that hardly moves is still rounded at its own size.
    scale = expected.std() + 0.01 * np.abs(expected).max() + np.finfo(np.float32).tiny
    return float(np.nan_to_num(np.abs(found - expected).max() / scale, nan=np.inf))
