"""Calibration: adapt a decoder to a short recording, as far as held-out folds of it bear out."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import torch
from torch import Tensor

from flextorch.calibration.filters import SourceRefit
from flextorch.calibration.glove import GloveMapping, in_new_range, read_glove
from flextorch.calibration.session import Renewed, Session
from flextorch.decoding.chains import main_output
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.matching import amplitude, fingerprint
from flextorch.decoding.training_statistics import target_levels
from flextorch.decoding.trial_decoder import TrialDecoder
from flextorch.errors import InputError, warn
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.task import Predictions, Scores
from flextorch.frames import FOLDS, WHOLE_SPAN, Folds
from flextorch.models.deep_lwr.network import DeepLWR
from flextorch.numerics.statistics import varies
from flextorch.recording import Recording

# The names of what a candidate renews, as they are stored and shown.
OLD, SCALES, FILTERS, WEIGHTS = "nothing", "scales", "filters", "weights"
# The folds, and the seconds of each one's turn: about one movement.
N_FOLDS, BLOCK = 3, 2.0
# Seconds of recording that the scales need, and of targets that a refit needs.
SHORTEST, SHORTEST_REFIT = 10.0, 20.0
# No gain in R² buys a loss of more than this in r.
NO_WORSE = 0.01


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

    Without targets it renews the scales that have changed. With them, it also refits the spatial
    filters and fine-tunes the weights, and keeps whatever does best on held-out folds: if that is
    the old decoder, a copy of it. `about["calibrations"][-1]` has the scores.

    Args:
        decoder: Of any continuous model. It is not changed.
        recording: At least 10 s; a minute in which every finger moves is good.

    Raises:
        InputError: The decoder classifies trials, or the recording does not fit it.
    """
    return calibration(decoder, recording).decoder


def check_model(decoder: Decoder) -> None:
    if isinstance(decoder, TrialDecoder):
        raise InputError(
            f"A decoder of model={decoder.about.get('model')} cannot be calibrated, since it "
            "classifies whole trials. Train it again with the new recording."
        )


def calibration(decoder: Decoder, recording: Recording) -> Calibration:
    check_model(decoder)
    session = Session.of(decoder, recording)
    if session.seconds < SHORTEST:
        raise InputError(
            f"{recording.source} has {session.seconds:.3g} s of usable data, too little to "
            f"calibrate on. Record at least {SHORTEST:g} s, and better a minute."
        )
    renewed = session.renewed()
    found = None if recording.targets is None else _with_targets(decoder, session, renewed)
    if found is None:
        _warn_of_still(decoder, renewed.still, recording)
        found = Calibration(_assembled(decoder, session, renewed), SCALES, {}, None)
    headline, about = decoder.task.headline, found.decoder.about
    record = {"source": recording.source, "seconds": recording.duration, "renewed": found.renewed}
    for key, name in (("old", OLD), ("new", found.renewed)) if found.scores else ():
        record[f"{key}_{headline}"] = float(found.scores[name][headline])
    about["calibrations"] = [*about.get("calibrations", []), record]
    about["fingerprints"] = [*about.get("fingerprints", []), fingerprint(recording)]
    about["simulated"] = about.get("simulated", False) or recording.simulated
    return found


def _assembled(old: Decoder, session: Session, renewed: Renewed) -> Decoder:
    new = deepcopy(old)
    new.extractor, new.model = renewed.extractor, deepcopy(renewed.model)
    for stage in list(new.model.modules()) if not renewed.still.any() else ():
        if isinstance(stage, DeepLWR):
            stage.take_calibrated()
    new.about["amplitude"] = amplitude(session.usable.cpu().numpy())
    if "mains" in new.about:
        new.about["mains"] += session.new_lines[0]
    if "lines" in new.about:
        new.about["lines"] += session.new_lines[1]
    return new.eval()


def _warn_of_still(decoder: Decoder, still: Tensor, recording: Recording) -> None:
    if names := list(compress(decoder.output_names, still.tolist())):
        warn(
            f"{', '.join(names)} hardly moved in {recording.source}, so what depends on that was "
            "left as it was. To calibrate it, record a minute in which every finger moves."
        )


def _with_targets(old: Decoder, session: Session, renewed: Renewed) -> Calibration | None:
    """None if the targets say nothing that the signal does not."""
    recording = replace(session.recording, bad_spans=session.bad_spans)
    before, start = old.decode(recording), _assembled(old, session, renewed)
    y = torch.from_numpy(before.target).to(session.rows.device)
    labelled = y.isfinite().any(1)
    if labelled.sum() < SHORTEST * old.frame_rate:
        return None
    glove = _glove(start, session, renewed, y)
    if not torch.equal(glove.still, renewed.still):
        start = _assembled(old, session, session.renewed(glove.still))
    _warn_of_still(old, glove.still, recording)
    if glove.changed.any():
        names = ", ".join(compress(old.output_names, glove.changed.tolist()))
        warn(
            f"In {recording.source} the glove has another range for {names} than in training. "
            "The new decoder's outputs are in the new range."
        )
        start = in_new_range(start, glove)
    if glove.still.all():
        return Calibration(start, SCALES, {}, None)
    # A finger that stood still has nothing to be scored by.
    before = replace(before, target=y.where(~glove.still, torch.nan).cpu().numpy())
    choice = _Choice(old, before)
    known = y.nan_to_num(0.0).where(labelled[:, None], torch.nan)
    folds = _interleaved(labelled, round(BLOCK * old.frame_rate))
    frames = start.extractor.run(session.rows)
    name, decoders, each = SCALES, [start] * (N_FOLDS + 1), [frames] * (N_FOLDS + 1)
    choice.offer(name, decoders, each, folds)
    if labelled.sum() >= SHORTEST_REFIT * old.frame_rate:
        if "sources" in old.about:
            sources = SourceRefit(start, session.rows, known, glove.still)
            refitted = [sources.on(train) for train in folds.train]
            own = [decoder.extractor.run(session.rows) for decoder in refitted]
            if choice.offer(f"{SCALES}, {FILTERS}", refitted, own, folds):
                name, decoders, each = f"{SCALES}, {FILTERS}", refitted, own
        if tuned := _fine_tuned(decoders, each, y, glove.still, folds):
            choice.offer(f"{name}, {WEIGHTS}", tuned, each, folds)
    # The old decoder is of no use in another range, and a frozen repair is to be left behind.
    return choice.best(without_old=bool(glove.changed.any()) or session.has_frozen_repair)


def _interleaved(labelled: Tensor, block: int) -> Folds:
    """Folds that take turns. A minute may hold a movement only once, so each needs a part of it."""
    return Folds.of(labelled.nonzero()[:, 0].split(max(1, block)), N_FOLDS, labelled, gap=0)


def _glove(start: Decoder, session: Session, renewed: Renewed, y: Tensor) -> GloveMapping:
    if not isinstance(start.task, Regression):
        return GloveMapping(y.new_ones(y.shape[1]), y.new_zeros(y.shape[1]), ~(y == 1).any(0))
    known = y.isfinite().any(1)
    decoded = main_output(start.model, start.extractor.run(session.rows))[known]
    y = y[known].where(y[known].isfinite(), y.nanmean(0).nan_to_num(0.0))
    usual = target_levels(decoded) if start.usual is None else start.usual.targets
    glove = read_glove(y, decoded, usual, renewed.still)
    return glove._replace(still=glove.still | ~varies(y))


def _fine_tuned(
    decoders: Sequence[Decoder], frames: Sequence[Tensor], y: Tensor, still: Tensor, folds: Folds
) -> list[Decoder]:
    # It needs Lightning, which calibrating without targets does not.
    from flextorch.calibration.weights import fine_tuned

    last = decoders[WHOLE_SPAN]
    if isinstance(last.task, Regression):
        # A finger that stood still is taught what it already gives, so that it forgets nothing.
        y = y.where(~still, main_output(last.model, frames[WHOLE_SPAN]))
    elif still.any() and last.task.headline == "accuracy":
        return []
    else:
        y = y.where(~still, torch.nan)
    return fine_tuned(decoders, frames, y, folds)


class _Choice:
    """The candidates so far, each with its predictions on held-out folds."""

    def __init__(self, old: Decoder, before: Predictions) -> None:
        self.task, self.before = old.task, before
        self.decoders, self.held_out = {OLD: old}, {OLD: before}
        self.scores = {OLD: self.task.score(before)}

    def offer(
        self, name: str, decoders: Sequence[Decoder], frames: Sequence[Tensor], folds: Folds
    ) -> bool:
        """Take a decoder for each row of `folds.train`, and say whether they are the best yet."""
        pairs = dict(zip(decoders[FOLDS], frames, strict=False))
        outputs = {decoder: decoder.model.run(x) for decoder, x in pairs.items()}
        pooled = folds.pool(torch.stack([outputs[decoder] for decoder in decoders[FOLDS]]))
        values = pooled.reshape(*self.before.prediction.shape, -1).cpu().numpy()
        details = {detail: values[..., i] for i, detail in enumerate(self.before.details, 1)}
        self.held_out[name] = replace(self.before, prediction=values[..., 0], details=details)
        self.decoders[name], self.scores[name] = (
            decoders[WHOLE_SPAN],
            self.task.score(self.held_out[name]),
        )
        return self._best(without_old=True) == name

    def best(self, without_old: bool) -> Calibration:
        name = self._best(without_old)
        return Calibration(deepcopy(self.decoders[name]), name, self.scores, self.held_out[name])

    def _best(self, without_old: bool) -> str:
        headline = self.task.headline

        def merit(name: str) -> float:
            scores = self.scores[name]
            # If a refit does not beat chance, the targets are at fault: it would only forget.
            if name not in (OLD, SCALES) and scores[headline] <= scores[f"{headline}_chance"]:
                return -np.inf
            if not without_old and scores[headline] < self.scores[OLD][headline] - NO_WORSE:
                return -np.inf
            return float(np.nan_to_num(scores[headline] + scores.get("mean_r2", 0.0), nan=-1e30))

        return max((name for name in self.scores if name != OLD or not without_old), key=merit)
