"""Decoding chunk after chunk."""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning.repair import Repairing
from flextorch.decoding.signature import MAIN, Signature
from flextorch.errors import InputError, warn
from flextorch.features.extraction import Extractor
from flextorch.numerics.pieces import Unread, pieces
from flextorch.recording import as_float32
from flextorch.stage import Stage, State, rows_in_a_tile, tiles

# The frames of this many tiles go to the model together, and those of a long file never all exist.
TILES_AT_ONCE = 32


class Stream:
    """Decodes chunk after chunk. The outputs, joined, are those of `Decoder.predict`."""

    def __init__(
        self,
        extractor: Extractor,
        model: Stage,
        signature: Signature,
        report: Callable[[str], None] = warn,
        marked: Collection[str] = (),
        output: str = MAIN,
    ) -> None:
        """`report` is told once of each channel that breaks, or that the source has `marked`."""
        self._extractor, self._model, self._signature = extractor, model, signature
        self._report, self._output = report, signature.output_index(output)
        self.log, self._repair = signature.fault_log(marked), extractor.place_of(Repairing)
        self._marked = marked
        self._device = next(iter([*model.buffers(), *extractor.buffers()])).device
        self._latest_log: Tensor | None = None
        self._extractor_state: State = None
        self._model_state: State = None

    def push(self, chunk: np.ndarray) -> np.ndarray:
        """Decode the next rows of input, laid out as an array for `Decoder.predict`.

        Returns:
            (frames, outputs): the frames that this chunk completes, which may be none.
        """
        return self.outputs(chunk)[..., self._output]

    def flush(self) -> np.ndarray:
        """End the stream: the last frames, which a decoder with a look-ahead still holds."""
        return self.last_outputs()[..., self._output]

    @torch.inference_mode()
    def outputs(self, chunk: np.ndarray) -> np.ndarray:
        """Like `push`, but (frames, outputs, 1 + details)."""
        signature, frames, outputs = self._signature, [], []
        if not isinstance(chunk, Unread):
            chunk = checked(chunk, signature)
        tile = rows_in_a_tile(math.prod(signature.row_shape))
        for number, (_, piece) in enumerate(pieces(chunk, tile, label="decoding"), 1):
            frames += self.frames(checked_rows(piece, signature))
            if number % TILES_AT_ONCE == 0 and math.isfinite(signature.lookahead):
                outputs += self._decoded(frames)
                frames = []
        return self._joined(outputs + self._decoded(frames))

    def frames(self, rows: Tensor) -> list[Tensor]:
        """Push rows through the extractor alone, and report what its repair finds."""
        frames: list[Tensor] = []
        logs: list[Tensor] = []
        if self._extractor_state is None and self._latest_log is not None:
            # After a flush, the repair counts its reviews from 0 again.
            self.log, self._latest_log = self._signature.fault_log(self._marked), None
        for tile in tiles(rows):
            made, self._extractor_state = self._extractor(tile, self._extractor_state)
            frames += [made] if made.numel() else []
            logs += self._new_log()
        if logs and self.log is not None:
            self.log.tell(torch.cat([x.flatten() for x in logs]).cpu().numpy(), self._report)
        return frames

    @torch.inference_mode()
    def last_outputs(self) -> np.ndarray:
        """Like `flush`, but (frames, outputs, 1 + details)."""
        last = None if self._model_state is None else self._model.flush(self._model_state)
        self._extractor_state = self._model_state = None
        return self._joined([] if last is None else [last])

    def _decoded(self, frames: list[Tensor]) -> list[Tensor]:
        if not frames:
            return []
        joined = torch.cat(frames) if len(frames) > 1 else frames[0]
        made, self._model_state = self._model.advance(joined.to(self._device), self._model_state)
        return made

    def _new_log(self) -> Sequence[Tensor]:
        if self._repair is None:
            return ()
        log = self._extractor.stages[self._repair].log(self._extractor_state[self._repair])
        seen, self._latest_log = self._latest_log, log[0]
        return () if seen is log[0] else log

    def _joined(self, outputs: list[Tensor]) -> np.ndarray:
        shape = len(self._signature.output_names), 1 + len(self._signature.details)
        joined = torch.cat(outputs).cpu().numpy() if outputs else np.empty(0, np.float32)
        return joined.reshape(len(joined), *shape)


def checked_rows(data: np.ndarray, signature: Signature) -> Tensor:
    """An array as the first stage takes it, if it has the layout of training."""
    return as_rows(checked(data, signature), bool(signature.feature_names))


def checked(data: np.ndarray, signature: Signature) -> np.ndarray:
    array = np.asarray(data)
    if list(array.shape[1:]) != signature.row_shape or array.dtype.kind not in "biuf":
        layout = ", ".join(map(str, ("time", *signature.row_shape)))
        raise InputError(
            f"The decoder takes real numbers of shape ({layout}), with time first, but got "
            f"{array.dtype} of shape {array.shape}."
        )
    return array


def as_rows(array: np.ndarray, ready: bool) -> Tensor:
    """Share an array with torch. Flat ready features become channels with one kind each."""
    rows = torch.from_numpy(as_float32(array))
    return rows[..., None] if ready and rows.ndim == 2 else rows
