"""An exported decoder, and its stream, which ONNX Runtime computes."""

import json
from collections.abc import Callable
from dataclasses import fields

import numpy as np

from flextorch.decoding.levels import Levels, guessed_levels
from flextorch.decoding.signature import Signature
from flextorch.errors import InputError, require

# ONNX Runtime's level for errors. Its warnings are about its own optimisations.
ERRORS_ONLY = 3


class Exported:
    """The content of an exported file, on one thread of the CPU: a hop is too small to share."""

    def __init__(self, content: bytes, source: str) -> None:
        runtime = require("onnxruntime", "onnx", "The ONNX engine")
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, ERRORS_ONLY
        try:
            self.session = runtime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # Its errors have no base class of their own.
            raise InputError(f"ONNX Runtime cannot open {source}: {error}") from error
        about = self.session.get_modelmeta()
        if about.producer_name != "flextorch":
            raise InputError(f"{source} was not written by `flextorch export`.")
        metadata = {key: json.loads(text) for key, text in about.custom_metadata_map.items()}
        self.signature = Signature(
            **{n: metadata[n] for f in fields(Signature) if (n := f.name) in metadata}
        )
        self.log_start: int | None = metadata["fault_log_start"]
        stored = metadata.get("levels")
        self.levels = Levels(**stored) if stored else guessed_levels(self.signature)

    def open(self, report: Callable[[str], None]) -> "OnnxStream":
        return OnnxStream(self, report)


class OnnxStream:
    """Gives what the decoder's own `Stream` gives, as soon, and with the same messages."""

    def __init__(self, exported: Exported, report: Callable[[str], None]) -> None:
        self._session, self._signature = exported.session, exported.signature
        self._report, self._log_start, signature = report, exported.log_start, exported.signature
        self.log = signature.fault_log()
        self._chunk, self._state = (
            np.zeros(given.shape, np.float32) for given in self._session.get_inputs()
        )
        self._shape = 1 + len(signature.details), len(signature.output_names)
        # The row of a hop with which a window ends.
        self._frame_end = (signature.window - 1) % signature.hop + 1
        self._filled = 0

    def outputs(self, chunk: np.ndarray) -> np.ndarray:
        """(frames, outputs, 1 + details)."""
        frames, hop = [], len(self._chunk)
        while len(chunk):
            before, count = self._filled, min(len(chunk), hop - self._filled)
            self._filled += count
            self._chunk[before : self._filled] = chunk[:count].reshape(-1, *self._chunk.shape[1:])
            chunk, ends_frame = chunk[count:], before < self._frame_end <= self._filled
            if not ends_frame and self._filled < hop:
                continue
            # A frame needs nothing of the rows after it, so it does not wait for them.
            prediction, state = self._session.run(
                None, {"chunk": self._chunk, "state": self._state}
            )
            if ends_frame and not np.isnan(prediction[0]):
                details = state[1 : 1 + (self._shape[0] - 1) * self._shape[1]]
                frames.append(np.concatenate([prediction, details]))
            if self._filled == hop:
                self._state, self._filled = state, 0
                if self.log is not None and (start := self._log_start) is not None:
                    self.log.tell(state[start : start + self.log.size], self._report)
        return np.array(frames, np.float32).reshape(-1, *self._shape).transpose(0, 2, 1)
