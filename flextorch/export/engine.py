"""A decoder's stream that ONNX Runtime computes."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from flextorch.decoding.decoder import Decoder
from flextorch.decoding.faults import untold
from flextorch.errors import require

# ONNX Runtime's level for errors. Its warnings are about its own optimisations.
ERRORS_ONLY = 3


def open_session(content: bytes) -> Any:
    """On one thread of the CPU: a hop is too small to share."""
    runtime = require("onnxruntime", "onnx", "The ONNX engine")
    options = runtime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, ERRORS_ONLY
    return runtime.InferenceSession(content, options, ["CPUExecutionProvider"])


class OnnxStream:
    """Gives what the decoder's own `Stream` gives, as soon, and with the same messages."""

    def __init__(self, decoder: Decoder, session: Any, report: Callable[[str], None]) -> None:
        self._decoder, self._session, self._report = decoder, session, report
        metadata = session.get_modelmeta().custom_metadata_map
        self._log_start: int | None = json.loads(metadata["fault_log"])
        self._log_size = 3 * (len(decoder.extractor.kept(len(decoder.channel_names))) + 1)
        self._chunk, self._state = (np.zeros(x.shape, np.float32) for x in session.get_inputs())
        self._shape = len(decoder.output_names), 1 + len(decoder.model.details)
        # The row of a hop with which a window ends.
        self._frame_end = (decoder.extractor.window - 1) % decoder.extractor.hop + 1
        self._filled, self._clock = 0, 0.0
        self._told: set[str | None] = set()

    def push(self, chunk: np.ndarray) -> np.ndarray:
        return self.outputs(chunk)[..., 0]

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
                details = state[1 : 1 + len(prediction) * (self._shape[1] - 1)]
                frames.append(np.concatenate([prediction, details]))
            if self._filled == hop:
                self._state, self._filled = state, 0
                self._tell()
        return np.array(frames, np.float32).reshape(-1, *self._shape[::-1]).transpose(0, 2, 1)

    def _tell(self) -> None:
        if self._log_start is None:
            return
        end = self._log_start + self._log_size
        if self._state[end] != self._clock:
            self._clock, log = self._state[end], self._state[self._log_start : end].reshape(3, -1)
            for message in untold(self._decoder.faults_in(log), self._told):
                self._report(message)
