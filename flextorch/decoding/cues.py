"""What a recording's cues mean to a decoder: the targets to train on, and the trials to score."""

from dataclasses import replace
from typing import Protocol

import numpy as np
import torch

from flextorch.decoding.about import About
from flextorch.decoding.matching import match
from flextorch.decoding.training_statistics import Usual, target_levels
from flextorch.errors import InputError, warn
from flextorch.evaluation.cue_scores import CUES, chance_of_headline, cue_scores, cue_tables
from flextorch.evaluation.cue_targets import Delay, best_delay, cue_targets, patterns, with_targets
from flextorch.evaluation.task import Movement, Predictions, Scores, Table, Task
from flextorch.io.checks import listing
from flextorch.numerics.pieces import columns
from flextorch.numerics.statistics import correlation
from flextorch.recording import Recording, find_names


class Decoding(Protocol):
    """What is needed here of a `Decoder`."""

    about: About
    output_names: list[str]
    task: Task
    usual: Usual | None

    def decode(self, recording: Recording) -> Predictions: ...


def with_cue_targets(decoder: Decoding, recording: Recording) -> Recording:
    """A recording that has cues, with their targets in the place of any glove; any other as it is.

    The targets are the decoder's outputs, from its rest level over its range. Their delays are
    those of its training or, if that had a glove, those with which its outputs follow the cues.
    """
    if (cues := recording.cues) is None:
        return recording
    names, levels = decoder.output_names, _levels(decoder)
    unknown = np.isnan(patterns(cues, names)).any(1)
    if unknown.any():
        labels = listing(sorted(set(cues.take(unknown).labels)))
        found = f"{recording.source} has cues of {labels}, but the decoder's outputs are"
        if unknown.all():
            raise InputError(
                f"{found} {listing(names)}. Rename the cues, as in "
                f"'cue_labels={{{cues.labels[0]}:{names[0]}}}'."
            )
        warn(f"{found} {listing(names)}. Those trials are left out.")
    delay = recorded_delay(decoder) or _followed_delay(
        decoder, decoder.decode(replace(recording, targets=None))
    )
    coupling = decoder.about["cues"]["coupling"] if "cues" in decoder.about else 0.0
    return with_targets(recording, names, delay, coupling, *levels)


def with_truth(decoder: Decoding, recording: Recording) -> Recording:
    """With the targets to score against: the glove's if it measured the outputs, or else the cues'.

    A decoder that was trained on cues never met the glove's unit, so the glove gets its range.
    """
    if recording.cues is not None and not has_glove(decoder, recording):
        if recording.targets is not None:
            warn(
                f"The targets of {recording.source}, {listing(recording.target_names)}, are not "
                f"named as the outputs, {listing(decoder.output_names)}. So only the cues score."
            )
        return with_cue_targets(decoder, recording)
    if recording.targets is None or CUES not in decoder.about:
        return recording
    order = match(decoder.output_names, recording.target_names, "targets", recording.source)
    glove, (rest, extent) = columns(recording.targets, order), _levels(decoder)
    for i, column in enumerate(glove.T):
        if len(known := column[np.isfinite(column)]):
            own_rest, own_extent, _ = target_levels(torch.from_numpy(known)[:, None]).flatten()
            glove[:, i] = rest[i] + extent[i] * (column - own_rest.item()) / (
                own_extent.item() or 1
            )
    return replace(recording, targets=glove, target_names=decoder.output_names)


def has_glove(decoder: Decoding, recording: Recording) -> bool:
    """Whether a recording has a target for each output. Cues' labels match only by name."""
    if recording.targets is None or CUES not in decoder.about:
        return recording.targets is not None
    return None not in find_names(decoder.output_names, recording.target_names)


def score(decoder: Decoding, predictions: Predictions) -> Scores:
    """The scores of the decoder's task and, under `CUES`, those of any cued trials."""
    scores = decoder.task.score(predictions)
    if predictions.cues is not None and predictions.cues.labels:
        delay = recorded_delay(decoder) or _followed_delay(decoder, predictions)
        chance = chance_of_headline(decoder.task, predictions, scores, delay)
        scores[f"{decoder.task.headline}_chance"] = chance
        scores[CUES] = cue_scores(predictions, movement_of(decoder, predictions), delay)
    return scores


def tables(decoder: Decoding, scores: Scores, title: str) -> list[Table]:
    cued = cue_tables(scores[CUES], title) if CUES in scores else []
    return [*decoder.task.tables(scores, title), *cued]


def recorded_delay(decoder: Decoding) -> Delay | None:
    return Delay(*decoder.about["cues"]["delay"]) if "cues" in decoder.about else None


def movement_of(decoder: Decoding, predictions: Predictions) -> Movement:
    return decoder.task.movement(predictions, *_levels(decoder))


def _levels(decoder: Decoding) -> tuple[np.ndarray, np.ndarray]:
    """(outputs,) each: the rest level and the range of the targets of training."""
    if decoder.usual is None:
        raise InputError(
            "This decoder is from a release that did not record its targets' range, so cues cannot "
            "stand in for them. Train it again."
        )
    rest, extent, _ = decoder.usual.targets.cpu().numpy()
    return rest, np.where(extent > 0, extent, 1)


def _followed_delay(decoder: Decoding, predictions: Predictions) -> Delay:
    """The delay with which any output follows any cue.

    It does not know which cue is which, so it cannot raise the accuracy of the trials by chance.
    """
    cues, time = predictions.cues, predictions.time
    if cues is None or not cues.labels or len(time) < 2:
        return Delay(0.0, 0.0)
    moving = torch.from_numpy(movement_of(decoder, predictions).strength.max(1))
    alike = replace(cues, labels=["any"] * len(cues.labels))

    def r(delay: Delay) -> float:
        cued = torch.from_numpy(cue_targets(alike, ["any"], delay, time)[:, 0])
        return float(correlation(moving.float(), cued))

    return best_delay(r, float(np.median(cues.durations)))
