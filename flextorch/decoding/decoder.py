"""A trained decoder of a continuous recording, and its stream."""

import json
import math
from collections.abc import Callable, Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from flextorch.decoding import checking
from flextorch.decoding.faults import Fault, faults_in, untold
from flextorch.decoding.matching import RATE_TOLERANCE, in_usual_unit, match
from flextorch.errors import InputError, warn
from flextorch.evaluation.task import Predictions, Scores, Task
from flextorch.features.extraction import Extractor
from flextorch.features.watching import NEVER, Record, Watch
from flextorch.numerics.alignment import values_at
from flextorch.recording import Recording, as_float32, find_names
from flextorch.stage import Saved, Stage, State, describe
from flextorch.system import files

FORMAT_VERSION = 1
FILE_NAME = "decoder.safetensors"


class Decoder(Saved):
    """A trained decoder: every stage from a recording's rows to the outputs.

    `flextorch.fit` and `flextorch.load` make one.

    Attributes:
        sfreq, channel_names: Of the input that it was trained on; `sfreq` is in hertz.
        output_names: The targets that it decodes, in the order of its outputs.
        row_shape: The shape of one row of that input.
        feature_names: Of the kinds in ready features; empty for a signal.
        about: How it was made: the model's name, the versions, whether on simulated data.
    """

    def __init__(
        self,
        extractor: Extractor,
        model: Stage,
        task: Task,
        sfreq: float,
        row_shape: Sequence[int],
        channel_names: list[str],
        feature_names: list[str],
        output_names: list[str],
        about: dict[str, Any],
    ) -> None:
        super().__init__()
        self.extractor, self.model, self.task = extractor, model, task
        self.sfreq, self.row_shape = sfreq, tuple(row_shape)
        self.channel_names, self.feature_names = channel_names, feature_names
        self.output_names, self.about = output_names, about
        self.eval().requires_grad_(False)

    @property
    def frame_rate(self) -> float:
        """Outputs a second."""
        return self.sfreq / self.extractor.hop

    @property
    def lookahead(self) -> float:
        """Seconds of later signal that an output depends on: 0 if causal, infinite if offline."""
        return self.extractor.lookahead + self.model.lookahead

    def caveats(self) -> list[str]:
        """What must be said wherever its outputs or scores are shown."""
        notes = []
        if self.about.get("simulated"):
            notes.append("Trained on simulated data: this says nothing about real recordings.")
        if math.isinf(self.lookahead):
            notes.append("Offline decoder: its look-ahead is unbounded, so it cannot run live.")
        elif self.lookahead:
            notes.append(f"Not causal: each output has a look-ahead of {self.lookahead:.3g} s.")
        return notes

    def frame_times(self, count: int) -> np.ndarray:
        """(count,): the times of the first outputs, in seconds from the first sample.

        An output's time is that of the last sample of its window.
        """
        return self.extractor.times(count, self.sfreq)

    def predict(self, data: Recording | np.ndarray) -> np.ndarray:
        """Decode a whole recording at once.

        Args:
            data: A recording, whose channels are matched by name. Or an array in the order and
                unit of training: (samples, channels), or (frames, channels, kinds) of features.

        Returns:
            (frames, outputs) at `frame_rate`: in the targets' units, or a detector's scores.
        """
        return self._outputs(data)[..., 0]

    def stream(self) -> "Stream":
        """A new live decoding, to which chunks are pushed as they come.

        Raises:
            InputError: The decoder needs the whole recording.
        """
        if math.isinf(self.lookahead):
            raise InputError(
                "This decoder has an unbounded look-ahead: it needs the whole recording, so it "
                "cannot run live. Use predict, or train a causal one."
            )
        return Stream(self)

    def evaluate(self, recording: Recording) -> Scores:
        """Decode a recording that has targets, and score the outputs against them.

        Returns:
            A dict like `test` in metrics.json: `mean_r` and each finger's `r` for a regression,
            `mean_auc` and `auc` for a detector, and more. An undefined score is NaN.
        """
        if recording.targets is None:
            raise InputError(f"{recording.source} has no targets to score against.")
        return self.task.score(self.decode(recording))

    def check(self, recording: Recording) -> dict[str, Any]:
        """Compare a recording with the training data. It needs no targets.

        Returns:
            A dict. `verdict` is "same", "repaired", "calibrate" or "untrusted", and `advice` says
            what to do. Each of the `differences` has a `channel` (None for all of them), a
            `cause`, a `detail`, and whether it is `repaired`.
        """
        if recording.duration < checking.SHORTEST:
            raise InputError(
                f"{recording.source} lasts {recording.duration:.3g} s, too short to compare. "
                f"Record at least {checking.SHORTEST:g} s."
            )
        rows, marked = self.rows(recording), self.marked_in(recording)
        kept, signal = self.extractor.kept(rows.shape[1]), not self.feature_names
        names, used = [self.channel_names[i] for i in kept], rows[:, kept]
        frames, state = self.extractor.advance(rows, None)
        watcher, watch = self.extractor.watcher, self.extractor.watch(state)
        if watcher is not None and watch is not None and watch.record is not None:
            faults = self.faults_in(torch.stack(watch.record.log).cpu().numpy(), marked)
            found = [*checking.of_faults(faults, used, names, self.sfreq)]
            found += checking.of_watch(watcher, watch, names)
        else:
            found = [*checking.of_unwatched(used, names, marked, signal)]
        if frames:
            found += checking.of_features(torch.cat(frames), self.model, names)
        found += checking.of_mains(used, self.extractor, self.about, self.sfreq)
        return checking.verdict(checking.explained(found))

    def decode(self, recording: Recording) -> Predictions:
        """Every output for a recording, with its time, and the truth where that is known."""
        outputs = self._outputs(recording)
        time = self.frame_times(len(outputs))
        target = np.full(outputs.shape[:2], np.nan, np.float32)
        if recording.targets is not None and len(time):
            aligned = torch.from_numpy(targets_at(recording, time, self._targets_in(recording)))
            # A frame is not scored if any of its window lies in a bad span.
            reach = (self.extractor.window - 1) / self.sfreq
            for start, stop in recording.bad_spans:
                aligned[torch.from_numpy((time >= start) & (time - reach < stop))] = torch.nan
            target = self.task.truth(aligned, self.frame_rate).numpy()
        details = {name: outputs[..., i] for i, name in enumerate(self.model.details, 1)}
        return Predictions(time, outputs[..., 0], target, self.output_names, details)

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to a .safetensors file, or as decoder.safetensors into a folder."""
        path = Path(path)
        tensors: dict[str, Tensor] = {}
        description = json.dumps(describe(self, tensors, "decoder"), allow_nan=False)
        metadata = {"format_version": str(FORMAT_VERSION), "decoder": description}
        target = path if path.suffix == ".safetensors" else path / FILE_NAME
        files.write(target, safetensors.torch.save(tensors, metadata))

    def rows(self, data: Recording | np.ndarray) -> Tensor:
        """The input as the first stage takes it, checked against what it was trained on."""
        array = self._matched(data) if isinstance(data, Recording) else np.asarray(data)
        if array.shape[1:] != self.row_shape or array.dtype.kind not in "biuf":
            layout = ", ".join(map(str, ("time", *self.row_shape)))
            raise InputError(
                f"The decoder takes real numbers of shape ({layout}), with time first, but got "
                f"{array.dtype} of shape {array.shape}."
            )
        return as_rows(array, bool(self.feature_names)).to(next(self.buffers()).device)

    def _outputs(self, data: Recording | np.ndarray) -> np.ndarray:
        """(frames, outputs, 1 + details)."""
        marked = self.marked_in(data) if isinstance(data, Recording) else []
        stream = Stream(self, marked=marked)
        return stream.join(stream.advance(self.rows(data)) + stream.held_back())

    def marked_in(self, recording: Recording) -> list[str]:
        """The channels in use that a recording marks as bad, by their names in training."""
        marked = set(find_names(recording.bad_channels, recording.channel_names))
        order = self._order(recording) if marked else []
        kept = self.extractor.kept(len(order))
        return [self.channel_names[i] for i in kept if order[i] in marked]

    def faults_in(self, log: np.ndarray, marked: Collection[str] = ()) -> list[Fault]:
        """What the three rows of its repair stage's `FaultLog` say."""
        watcher = self.extractor.watcher
        assert watcher is not None
        if log[0].min() >= NEVER:
            return []
        names = [self.channel_names[i] for i in self.extractor.kept(len(self.channel_names))]
        return faults_in(log, names, watcher.period / self.sfreq, marked)

    def _order(self, recording: Recording) -> list[int]:
        unused = [channel for channel, _ in self.extractor.dropped]
        return match(
            self.channel_names, recording.channel_names, "channels", recording.source, unused
        )

    def _matched(self, recording: Recording) -> np.ndarray:
        source, array = recording.source, recording.data
        if (recording.signal is None) != bool(self.feature_names):
            trained = "ready features" if self.feature_names else "a raw signal"
            raise InputError(f"{source}: the decoder was trained on {trained}. Give it the same.")
        if not math.isclose(recording.sfreq, self.sfreq, rel_tol=RATE_TOLERANCE):
            raise InputError(
                f"{source} has a sampling rate of {recording.sfreq:g} Hz, but the decoder was "
                f"trained at {self.sfreq:g} Hz. Resample the recording, or train at its rate."
            )
        order = self._order(recording)
        if order != list(range(recording.n_channels)):
            array = array.take(order, 1)
        if array.ndim == 3 == len(self.row_shape) + 1:
            kinds = match(self.feature_names, recording.feature_names, "features", source)
            array = array if kinds == list(range(array.shape[2])) else array.take(kinds, 2)
        if self.extractor.watcher is not None and (marked := self.marked_in(recording)):
            array = array.copy()
            array[:, [self.channel_names.index(name) for name in marked]] = 0
        return in_usual_unit(array, self.about.get("amplitude"), source, not self.feature_names)

    def _targets_in(self, recording: Recording) -> list[int]:
        return match(self.output_names, recording.target_names, "targets", recording.source)

    def __repr__(self) -> str:
        simulated = ", trained on simulated data" if self.about.get("simulated") else ""
        return (
            f"<Decoder {self.about.get('model', '')}: {len(self.channel_names)} channels at "
            f"{self.sfreq:g} Hz -> {', '.join(self.output_names)}{simulated}>"
        )


class Stream:
    """Decodes chunk after chunk. The outputs, joined, are those of `Decoder.predict`."""

    def __init__(
        self, decoder: Decoder, report: Callable[[str], None] = warn, marked: Collection[str] = ()
    ) -> None:
        """`report` is told once of each channel that breaks, or that the source has `marked`."""
        self._decoder, self._report, self._marked = decoder, report, marked
        self._told: set[str | None] = set()
        self._reviewed: Record | None = None
        self._extractor_state: State = None
        self._model_state: State = None

    def push(self, chunk: np.ndarray) -> np.ndarray:
        """Decode the next rows of input, laid out as an array for `Decoder.predict`.

        Returns:
            (frames, outputs): the frames that this chunk completes, which may be none.
        """
        return self.join(self.advance(self._decoder.rows(chunk)))[..., 0]

    def flush(self) -> np.ndarray:
        """End the stream: the last frames, which a decoder with a look-ahead still holds."""
        last = self.held_back()
        self._extractor_state = self._model_state = None
        return self.join(last)[..., 0]

    @property
    def watch(self) -> Watch | None:
        """The state of the stage that repairs the channels."""
        return self._decoder.extractor.watch(self._extractor_state)

    def faults(self) -> list[Fault]:
        """The channels that have been broken so far."""
        if (watch := self.watch) is None or watch.record is None:
            return []
        log = torch.stack(watch.record.log).cpu().numpy()
        return self._decoder.faults_in(log, self._marked)

    @torch.inference_mode()
    def advance(self, rows: Tensor) -> list[Tensor]:
        frames, self._extractor_state = self._decoder.extractor.advance(rows, self._extractor_state)
        if (watch := self.watch) and watch.record is not self._reviewed:
            self._reviewed = watch.record
            for message in untold(self.faults(), self._told):
                self._report(message)
        if not frames:
            return []
        joined = torch.cat(frames) if len(frames) > 1 else frames[0]
        outputs, self._model_state = self._decoder.model.advance(joined, self._model_state)
        return outputs

    @torch.inference_mode()
    def held_back(self) -> list[Tensor]:
        last = None if self._model_state is None else self._decoder.model.flush(self._model_state)
        return [] if last is None else [last]

    def join(self, outputs: list[Tensor]) -> np.ndarray:
        shape = len(self._decoder.output_names), 1 + len(self._decoder.model.details)
        joined = torch.cat(outputs).cpu().numpy() if outputs else np.empty(0, np.float32)
        return joined.reshape(len(joined), *shape)


def as_rows(array: np.ndarray, ready: bool) -> Tensor:
    """Share an array with torch. Flat ready features become channels with one kind each."""
    rows = torch.from_numpy(as_float32(array))
    return rows[..., None] if ready and rows.ndim == 2 else rows


def targets_at(recording: Recording, times: np.ndarray, columns: list[int]) -> np.ndarray:
    assert recording.targets is not None
    since_first = times - recording.target_start
    return values_at(recording.targets, recording.target_sfreq, since_first)[:, columns]
