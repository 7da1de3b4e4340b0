"""Calibration: adapt a decoder to a short recording, as far as held-out folds of it bear out."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from flextorch.calibration.filters import SourceRefit
from flextorch.calibration.weights import STOPS, refitted
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.matching import amplitude, fingerprint
from flextorch.errors import InputError
from flextorch.evaluation.task import Predictions, Scores
from flextorch.frames import FOLDS, WHOLE_SPAN, Axes, Frames
from flextorch.recording import Recording

MODELS = ("linear", "lwr", "snds", "deep_lwr", "detector", "multitask", "discriminator")
OLD, SCALES = "nothing", "scales"
N_FOLDS = 5
# Seconds of recording that the scales need, and of targets that a refit needs.
SHORTEST, SHORTEST_REFIT = 10.0, 20.0
# Between candidates that are no worse than the old decoder, R² counts this much beside r.
R2_WEIGHT = 0.25


@dataclass(frozen=True, eq=False)
class Calibration:
    """The new decoder and what was renewed in it.

    Attributes:
        scores: Of every candidate, by what it renews, on held-out folds. Empty without targets.
        held_out: The chosen one's predictions there.
    """

    decoder: Decoder
    renewed: str
    scores: dict[str, Scores]
    held_out: Predictions | None


def calibrate(decoder: Decoder, recording: Recording) -> Decoder:
    """A new decoder from an old one and a short recording, without the old training data.

    Without targets it renews the scales. With them, it also refits the spatial filters and the
    weights, held near the old ones, and keeps whatever does best on held-out folds: if that is
    the old decoder, a copy of it. `about["calibrations"][-1]` has the scores.

    Args:
        decoder: A `linear`, `lwr`, `snds` or `deep_lwr` decoder, or a detector. It is not changed.
        recording: At least 10 s; a minute in which every finger moves is good.

    Raises:
        InputError: The model is another, or the recording does not fit the decoder.
    """
    return calibration(decoder, recording).decoder


def check_model(decoder: Decoder) -> None:
    if (model := decoder.about.get("model")) not in MODELS:
        raise InputError(
            f"A decoder of model={model} cannot be calibrated. That works for {', '.join(MODELS)}. "
            "Train it again with the new recording."
        )


def calibration(decoder: Decoder, recording: Recording) -> Calibration:
    check_model(decoder)
    session = decoder.session(recording)
    rows, usable = session.rows, session.usable
    if session.seconds < SHORTEST:
        raise InputError(
            f"{recording.source} has {session.seconds:.3g} s of usable data, too "
            f"little to calibrate on. Record at least {SHORTEST:g} s, and better a minute."
        )
    start = deepcopy(decoder)
    start.extractor, start.model, *_ = session.renewed()
    if "mains" in start.about:
        start.about["mains"] += session.new_lines[0]
    if recording.targets is None:
        found = Calibration(start, SCALES, {}, None)
    else:
        found = _with_targets(decoder, start, rows, decoder.decode(recording))

    headline, about = decoder.task.headline, found.decoder.about
    record = {"source": recording.source, "seconds": recording.duration, "renewed": found.renewed}
    for key, name in (("old", OLD), ("new", found.renewed)) if found.scores else ():
        record[f"{key}_{headline}"] = float(found.scores[name][headline])
    about["calibrations"] = [*about.get("calibrations", []), record]
    about["fingerprints"] = [*about.get("fingerprints", []), fingerprint(recording)]
    about["simulated"] = about.get("simulated", False) or recording.simulated
    if found.renewed != OLD:
        about["amplitude"] = amplitude(usable.cpu().numpy())
    return found


def _with_targets(old: Decoder, start: Decoder, rows: Tensor, before: Predictions) -> Calibration:
    task, y = old.task, torch.from_numpy(before.target).to(rows.device)
    labelled = y.isfinite().any(1)
    old_scores = task.score(before)
    if not np.isfinite(old_scores[task.headline]):
        return Calibration(start, SCALES, {}, None)
    outputs = {SCALES: _outputs(start, start.extractor.run(rows))}
    final = {OLD: deepcopy(old), SCALES: start}
    if labelled.sum() >= SHORTEST_REFIT * old.frame_rate:
        known = y.nan_to_num(0.0).where(labelled[:, None], torch.nan)
        folds = Frames(y, known, (len(y),), Axes(old.frame_rate, [], [], [])).folds(N_FOLDS)
        sources = SourceRefit(start, rows, known) if "sources" in old.about else None
        each: dict[str, list[Tensor]] = {}
        for train in folds.train[FOLDS]:
            for name, new, frames in _refits(start, sources, rows, y, train):
                each.setdefault(name, []).append(_outputs(new, frames))
        outputs |= {name: folds.pool(torch.stack(own)) for name, own in each.items()}
        whole = _refits(start, sources, rows, y, folds.train[WHOLE_SPAN])
        final |= {name: new for name, new, _ in whole}

    held_out = {OLD: before} | {name: _like(before, own) for name, own in outputs.items()}
    scores = {name: task.score(own) for name, own in held_out.items()}
    no_worse = [n for n in scores if scores[n][task.headline] >= old_scores[task.headline]]
    # Where nothing beats chance, the targets are at fault, and a refit would only forget.
    chance = f"{task.headline}_chance"
    no_worse = [
        n
        for n in no_worse
        if n in (OLD, SCALES) or not scores[n][task.headline] <= scores[n][chance]
    ]
    best = max(
        no_worse, key=lambda n: scores[n][task.headline] + R2_WEIGHT * scores[n].get("mean_r2", 0)
    )
    return Calibration(final[best], best, scores, held_out[best])


def _refits(
    start: Decoder, sources: SourceRefit | None, rows: Tensor, y: Tensor, train: Tensor
) -> Iterator[tuple[str, Decoder, Tensor]]:
    """Each candidate that learns from the `train` frames: what it renews, itself, its frames."""
    name, decoder = (
        (SCALES, start) if sources is None else (f"{SCALES}, filters", sources.on(train))
    )
    frames = decoder.extractor.run(rows)
    if sources is not None:
        yield name, decoder, frames
    for steps, new in zip(STOPS, refitted(decoder, frames, y, train), strict=False):
        yield f"{name}, weights by {steps} steps", new, frames


def _outputs(decoder: Decoder, frames: Tensor) -> Tensor:
    """(frames, outputs, 1 + details)."""
    return decoder.model.run(frames).reshape(len(frames), len(decoder.output_names), -1)


def _like(before: Predictions, outputs: Tensor) -> Predictions:
    values = outputs.cpu().numpy()
    details = {name: values[..., i] for i, name in enumerate(before.details, 1)}
    return replace(before, prediction=values[..., 0], details=details)
