"""Calibration: adapt a decoder to a short recording, as far as that recording bears out."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import compress

import numpy as np
import torch
from torch import Tensor

from flextorch.calibration.candidates import (
    ADAPTED,
    FINE_TUNED,
    FRESH,
    NAMES,
    OLD,
    Candidate,
    best_of,
    merit_key,
)
from flextorch.calibration.drift import Drift
from flextorch.calibration.glove import have_moved, in_new_range, mix_ups, read_glove
from flextorch.calibration.outcome import RECORD, UNCHANGED, Calibration, outcome
from flextorch.calibration.session import Session
from flextorch.decoding.cues import with_cue_targets, with_truth
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.matching import fingerprint, match
from flextorch.decoding.training_statistics import target_levels
from flextorch.decoding.trial_decoder import TrialDecoder
from flextorch.errors import InputError, warn
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.repeats import landmarks
from flextorch.features.sessions import STILL
from flextorch.io.joining import as_sessions
from flextorch.recording import Recording
from flextorch.system.console import progress, say

# Seconds that are needed for the front end, to undo a drift, and to train, less some for gaps. From
# the last, it is the minute that is asked for, which is never refused.
SHORTEST, SHORTEST_DRIFT, SHORTEST_TRAINING, WHOLE = 10.0, 18.0, 28.0, 50.0


def calibrate(decoder: Decoder, recording: Recording | Sequence[Recording]) -> Decoder:
    """A new decoder from an old one and a short recording, without the old training data.

    Without targets, it undoes the drift of the features. With a glove or cues, it also fine-tunes
    the model and fits a fresh one, and keeps whichever does best on held-out folds. If it fails, it
    warns, and gives a copy of the old decoder. `about["calibrations"][-1]` says what happened.

    Args:
        decoder: Of any continuous model. It is not changed.
        recording: Or a list of several, of one day. A minute in which every finger moves is good.

    Raises:
        InputError: The decoder classifies trials, or the recording is too short or does not fit it.
    """
    return calibration(decoder, recording).decoder


def check_model(decoder: Decoder) -> None:
    if isinstance(decoder, TrialDecoder):
        raise InputError(
            f"A decoder of model={decoder.about.get('model')} cannot be calibrated, since it "
            "classifies whole trials. Train it again with the new recording."
        )


def calibration(decoder: Decoder, given: Recording | Sequence[Recording]) -> Calibration:
    check_model(decoder)
    recordings = as_sessions(given, "calibrate")
    session = Session(decoder, [_with_outputs_as_targets(decoder, own) for own in recordings])
    if session.seconds < SHORTEST:
        raise InputError(
            f"{session.source} has {session.seconds:.3g} s of usable data, too little to "
            f"calibrate on. Record at least {SHORTEST:g} s, and better a minute."
        )
    if session.lost_bands:
        warn(f"In {session.source}, {session.lost_bands}.")
    has_targets = any(own.targets is not None for own in session.recordings)
    with progress("calibrating", brief=True):
        found = _with_targets(session) if has_targets else _without_targets(session)
    if found.failed:
        warn(found.summary)
    record: dict[str, object] = {
        "source": session.source,
        "seconds": sum(own.duration for own in recordings),
        "renewed": found.renewed,
        "failed": found.failed,
        "summary": found.summary,
    }
    for when, name in (("old", OLD), ("new", found.renewed)) if found.candidates else ():
        for key in dict.fromkeys([decoder.task.headline, merit_key(decoder)]):
            score = float(found.candidates[name].scores[key])
            record[f"{when}_{key}"] = score if np.isfinite(score) else None
    new = deepcopy(found.decoder)
    about = new.about
    about["calibrations"] = [*about.get("calibrations", []), record]
    about["fingerprints"] = [*about.get("fingerprints", []), *map(fingerprint, recordings)]
    about["landmarks"] = landmarks(recordings, decoder.about.get("landmarks", ""))
    about["simulated"] = about.get("simulated", False) or any(r.simulated for r in recordings)
    return replace(found, decoder=new)


def _with_outputs_as_targets(decoder: Decoder, recording: Recording) -> Recording:
    cued = recording.cues is not None
    recording = (with_cue_targets if cued else with_truth)(decoder, recording)
    if recording.targets is None:
        return recording
    order = match(decoder.output_names, recording.target_names, "targets", recording.source)
    return replace(
        recording, targets=recording.targets[:, order], target_names=decoder.output_names
    )


def _without_targets(
    session: Session, why: str = "There are no targets", movement: Tensor | None = None
) -> Calibration:
    """`why` no candidate is trained. `movement` is as in `drift_of`."""
    new, _, drift = session.adapted(movement)
    _refuse_if_short(session, drift)
    if drift.is_present and drift.is_one_sided:
        cause = (
            f"The features of {session.source} have drifted, but the fingers hardly move in it"
            f"{' as they are decoded' * (movement is None)}, so the drift cannot be told from what "
            f"the person did. {RECORD}{', with a glove or cues' * (movement is None)}."
        )
        if session.seconds < WHOLE:
            raise InputError(cause)
        return Calibration(session.decoder, OLD, f"{UNCHANGED}. {cause}", failed=True)
    found = f"The features have drifted by {drift.size:.2f} standard deviations"
    if not drift.is_present:
        done = "The features have not drifted beyond what behaviour explains, so those stay."
    elif drift.undone == 1:
        done = f"{found}, which is undone."
    else:
        done = f"{found}. Of that, {drift.undone:.0%} is certain, and is undone."
    if movement is None and drift.is_one_sided:
        still = (drift.movement <= STILL).tolist()
        names = ", ".join(compress(new.output_names, still))
        warn(f"The decoded {names} hardly moved in {session.source}. {RECORD}.")
    return Calibration(new, ADAPTED, f"{why}, so only the scales could be renewed. {done}")


def _refuse_if_short(session: Session, drift: Drift) -> None:
    if drift.is_present and session.seconds < SHORTEST_DRIFT:
        raise InputError(
            f"The features of {session.source} have drifted, and {session.seconds:.3g} s are too "
            f"short to tell that from what the person did. {RECORD}."
        )


def _with_targets(session: Session) -> Calibration:
    old = session.decoder
    before = session.decoded(old)
    seconds = np.isfinite(before.target).any(1).sum() / old.frame_rate
    if seconds < SHORTEST:
        return _without_targets(session, f"The targets cover only {seconds:.3g} s")
    start, moved, notes = _start(session)
    still = ~moved.cpu().numpy()
    if still.any():
        names = ", ".join(compress(old.output_names, still))
        notes.append(f"{names} hardly moved in {session.source}. {RECORD}, over its whole range.")
    for note in notes:
        warn(note)
    if still.mean() >= 0.5:
        return _without_targets(
            session, "Too few of the targets moved", torch.zeros_like(moved).float()
        )
    candidates = {
        OLD: Candidate.of(old, before, still),
        ADAPTED: Candidate.of(start, session.decoded(start), still),
    }
    if seconds >= SHORTEST_TRAINING:
        candidates |= _trained(session, candidates, still)
    return outcome(session, candidates)


def _start(session: Session) -> tuple[Decoder, Tensor, list[str]]:
    """The decoder adapted to the signal and to the glove, which targets moved, and any notes."""
    old = session.decoder
    start, _, drift = session.adapted(torch.ones_like(session.output_deviation))
    _refuse_if_short(session, drift)
    found = session.decoded(start)
    y, decoded = (torch.from_numpy(a).to(drift.shift) for a in (found.target, found.prediction))
    known = y.isfinite().any(1)
    y, decoded = y[known].where(y[known].isfinite(), y.nanmean(0).nan_to_num(0.0)), decoded[known]
    if not isinstance(old.task, Regression):
        return start, (y == 1).any(0), []
    usual = target_levels(decoded) if old.usual is None else old.usual.targets
    glove = read_glove(y, decoded, usual, session.output_deviation)
    moved = have_moved(y, glove, usual, None if old.usual is None else old.usual.below)
    notes = [
        f"In {session.source}, {found}. If that is a mistake, mend it and calibrate again: the "
        "new decoder follows the glove as it is."
        for found in mix_ups(y, decoded, old.output_names)
    ]
    if glove.changed.any() and not notes:
        names = ", ".join(compress(old.output_names, glove.changed.tolist()))
        notes.append(
            f"In {session.source} the glove has another range for {names} than in training. The "
            "new decoder's outputs are in the new range."
        )
        start = in_new_range(start, glove)
    return start, moved, notes


def _trained(
    session: Session, known: dict[str, Candidate], still: np.ndarray
) -> dict[str, Candidate]:
    """Those of the fine-tuned decoder and the fresh fit that can take the old one's place."""
    # This needs Lightning, which calibrating without targets does not.
    from flextorch.calibration.retraining import Retraining

    old, found = session.decoder, dict[str, Candidate]()
    retraining = Retraining(known[ADAPTED].decoder, session.matched, torch.from_numpy(still))

    # Cues tell which finger moves, but not how. A decoder that knows would forget it.
    forgets = "cues" not in old.about and any(own.cues is not None for own in session.recordings)

    def offer(name: str, quick: bool = True) -> None:
        try:
            with progress(NAMES[name]):
                trained = retraining.fresh(quick) if name == FRESH else retraining.fine_tuned()
        except InputError as error:
            say(f"No candidate: {NAMES[name]} cannot be trained, since {error}")
            return
        if trained is not None and _interface(trained.decoder) == _interface(old):
            found[name] = Candidate.of(trained.decoder, trained.validation, still, name == FRESH)
            if forgets and not found[name].far_exceeds(known[ADAPTED]):
                say(f"Left out: {NAMES[name]}, which would trade what the glove taught for cues.")
                del found[name]

    offer(FINE_TUNED)
    offer(FRESH)
    if best_of(known | found) == FRESH and retraining.is_hurried:
        offer(FRESH, quick=False)
    return found


def _interface(decoder: Decoder) -> object:
    """What a program that uses a decoder relies on. A detector chooses its own delay."""
    return decoder.extractor.hop, round(min(decoder.lookahead, 1e9), 3), decoder.model.details
