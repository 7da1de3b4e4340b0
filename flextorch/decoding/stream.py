"""Decoding chunk after chunk."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from flextorch.cleaning.repair import Repairing
from flextorch.decoding.replay import Replay
from flextorch.decoding.signature import MAIN, Signature
from flextorch.errors import InputError, warn
from flextorch.features.extraction import Extractor
from flextorch.numerics.pieces import Rows, Unread, pieces
from flextorch.recording import as_float32
from flextorch.stage import Stage, State, rows_in_a_tile, tiles

# The frames of this many tiles go to the model together, and those of a long file never all exist.
TILES_AT_ONCE = 32
CONTAINERS = {nn.ModuleList, nn.ParameterDict}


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
        self._has_ended = False
        # Those of the extractor and of the model, unless a replay has them.
        self._held: tuple[State, State] = None, None
        self._replay: Replay | None = None
        self._replays: dict[int, Replay] = {}
        self._shape: tuple[int, ...] = ()
        # A network of the user's own may do anything between its operators.
        kinds = {type(part) for part in (*extractor.modules(), *model.modules())} - CONTAINERS
        self._may_replay = (
            self._device.type == "cpu"
            and math.isfinite(signature.lookahead)
            and all(kind.__module__.startswith("flextorch.") for kind in kinds)
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy gets the state without the replays, whose calls point into this one's memory."""
        self._states()
        return vars(self) | {"_replays": {}}

    def push(self, chunk: np.ndarray) -> np.ndarray:
        """Decode the next rows of input, laid out as an array for `Decoder.predict`.

        Returns:
            (frames, outputs): the frames that this chunk completes, which may be none.
        """
        return self.outputs(chunk)[..., self._output]

    def flush(self) -> np.ndarray:
        """End the stream: the last frames, which a decoder with a look-ahead still holds."""
        return self.last_outputs()[..., self._output]

    def outputs(self, chunk: np.ndarray) -> np.ndarray:
        """Like `push`, but (frames, outputs, 1 + details)."""
        chunk = checked(chunk, self._signature)
        is_usual, self._shape = chunk.shape == self._shape, chunk.shape
        # Hops recur where the chunks are alike, and a hop is a whole number of them.
        if not (is_usual and self._may_replay and chunk.size) or self._signature.hop % len(chunk):
            return self._in_tiles(chunk)
        if self._replay is None:
            if len(chunk) not in self._replays:
                self._replays[len(chunk)] = Replay(self._hop, chunk.shape)
            self._replay = self._replays[len(chunk)]
            self._replay.state = self._held
        outputs, *log = self._replay(chunk)
        if log:
            self._tell(log[0])
        return outputs.copy()

    def frames(self, rows: Tensor) -> list[Tensor]:
        """Push rows through the extractor alone, and report what its repair finds."""
        if self._has_ended:
            # The repair counts its reviews from 0 again.
            self.log, self._has_ended = self._signature.fault_log(self._marked), False
        state, later = self._states()
        frames, log, state = self._extracted(rows, state)
        self._held = state, later
        if log:
            self._tell(log[0].cpu().numpy())
        return frames

    @property
    def extractor_state(self) -> State:
        return self._states()[0]

    @torch.inference_mode()
    def last_outputs(self) -> np.ndarray:
        """Like `flush`, but (frames, outputs, 1 + details)."""
        _, state = self._states()
        last = None if state is None else self._model.flush(state)
        self._held, self._shape, self._has_ended = (None, None), (), True
        return self._joined([] if last is None else [last]).cpu().numpy()

    @torch.inference_mode()
    def _in_tiles(self, chunk: Rows) -> np.ndarray:
        signature, frames, outputs = self._signature, list[Tensor](), list[Tensor]()
        tile = rows_in_a_tile(math.prod(signature.row_shape))
        for start, piece in pieces(chunk, tile, label="decoding"):
            frames += self.frames(as_rows(piece, bool(signature.feature_names)))
            is_due = (start // tile + 1) % TILES_AT_ONCE == 0 and math.isfinite(signature.lookahead)
            if is_due or start + tile >= len(chunk):
                made, state = self._decoded(frames, self._held[1])
                frames, outputs, self._held = [], outputs + made, (self._held[0], state)
        return self._joined(outputs).cpu().numpy()

    def _hop(self, rows: Tensor, states: State) -> tuple[list[Tensor], State]:
        """The outputs, and any new rows of the log."""
        is_flat = self._signature.feature_names and rows.ndim == 2
        frames, log, first = self._extracted(rows[..., None] if is_flat else rows, states[0])
        outputs, second = self._decoded(frames, states[1])
        return [self._joined(outputs), *log], (first, second)

    def _extracted(self, rows: Tensor, state: State) -> tuple[list[Tensor], list[Tensor], State]:
        """The frames, the log if any review has ended, and the extractor's next state."""
        frames, logs = [], []
        for tile in tiles(rows):
            before = self._log_in(state)
            made, state = self._extractor(tile, state)
            frames += [made] if made.numel() else []
            if (log := self._log_in(state)) and not (before and before[0] is log[0]):
                logs += [part.flatten() for part in log]
        return frames, [torch.cat(logs)] if logs else [], state

    def _decoded(self, frames: list[Tensor], state: State) -> tuple[list[Tensor], State]:
        if not frames:
            return [], state
        joined = torch.cat(frames) if len(frames) > 1 else frames[0]
        return self._model.advance(joined.to(self._device), state)

    def _states(self) -> tuple[State, State]:
        if self._replay is not None:
            self._held, self._replay = self._replay.state, None
        return self._held

    def _log_in(self, state: State) -> Sequence[Tensor]:
        if self._repair is None or state is None:
            return ()
        return self._extractor.stages[self._repair].log(state[self._repair])

    def _tell(self, log: np.ndarray) -> None:
        if self.log is not None:
            self.log.tell(log, self._report)

    def _joined(self, outputs: list[Tensor]) -> Tensor:
        shape = len(self._signature.output_names), 1 + len(self._signature.details)
        if len(outputs) == 1:
            return outputs[0].reshape(-1, *shape)
        return torch.cat(
            [own.reshape(-1, *shape) for own in outputs] or [torch.empty(0, *shape, device="cpu")]
        )


def checked_rows(data: np.ndarray, signature: Signature) -> Tensor:
    """An array as the first stage takes it, if it has the layout of training."""
    return as_rows(checked(data, signature), bool(signature.feature_names))


def checked(data: np.ndarray, signature: Signature) -> np.ndarray:
    """One that is still `Unread` stays so."""
    array: Any = data if isinstance(data, Unread) else np.asarray(data)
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
