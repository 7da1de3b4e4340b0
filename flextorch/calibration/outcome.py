"""What a calibration has come to, and how that is told."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from flextorch.calibration.candidates import ADAPTED, NAMES, OLD, Candidate, best_of, merit_key
from flextorch.calibration.session import Session
from flextorch.decoding.decoder import Decoder
from flextorch.errors import warn

RECORD = "Record a minute in which every finger moves a few times"
UNCHANGED = "Calibration has failed, and the decoder is unchanged"
METRICS = {"mean_r": "r", "mean_r2": "R²", "mean_auc": "AUC", "accuracy": "accuracy"}
# With less than this share of its R² in training, a decoder is not restored.
RESTORED = 0.6


@dataclass(frozen=True, eq=False)
class Calibration:
    """The new decoder, what was renewed in it, and what happened in a sentence or two.

    Attributes:
        failed: If so, the decoder is the old one.
        candidates: By what each renews. Empty where no targets could judge them.
    """

    decoder: Decoder
    renewed: str
    summary: str
    failed: bool = False
    candidates: dict[str, Candidate] = field(default_factory=dict)


def outcome(session: Session, candidates: dict[str, Candidate]) -> Calibration:
    """With the best of the candidates."""
    old, name = candidates[OLD], best_of(candidates)
    key = merit_key(old.decoder)
    scores = {n: f"{METRICS[key]} of {own.scores[key]:.2f}" for n, own in candidates.items()}
    leading = max(candidates, key=lambda n: candidates[n].merit)
    if name is None or not candidates[name].decodes:
        summary = (
            f"{UNCHANGED}: no candidate decodes the targets of {session.source}. The best has a "
            f"held-out {scores[leading]}, and is no better than chance. The targets have nothing "
            f"to do with the signal or are out of step with it, or the recording is broken. "
            f"{RECORD}."
        )
        return Calibration(old.decoder, OLD, summary, True, candidates)
    # A frozen repair is to be left behind.
    name = ADAPTED if name == OLD and session.has_frozen_repair else name
    kept = candidates[name]
    if name == OLD:
        said = [f"Nothing beat the old decoder's {scores[OLD]}, so the decoder is unchanged."]
    else:
        said = [
            f"Kept {NAMES[name]}: it has a held-out {scores[name]}, and the old decoder "
            f"{old.scores[key]:.2f} ({kept.scores[key] - old.scores[key]:+.2f})."
        ]
    if kept.is_ensemble and kept.merit < candidates[leading].merit:
        said.append("That scores its networks singly. Their mean, which decodes, does better.")
    for doubt in _doubts(session, candidates, kept):
        warn(doubt)
        said.append(doubt)
    return Calibration(kept.decoder, name, " ".join(said), False, candidates)


def _doubts(session: Session, candidates: dict[str, Candidate], kept: Candidate) -> Iterator[str]:
    usual = session.decoder.about.get("validation_r2", 0.0)
    if not (candidates[OLD].beats_chance or candidates[ADAPTED].beats_chance):
        yield (
            f"The old decoder does no better than chance on {session.source}, though its targets "
            "can be decoded. This looks like another grid, or another person."
        )
    elif usual > 0 and max(own.merit for own in candidates.values()) < RESTORED * usual:
        yield (
            f"Calibration has failed to restore the decoder: its R² is {kept.merit:.2f} on "
            f"{session.source}, and was {usual:.2f} in training. Check the electrodes and the "
            "targets before you rely on it."
        )
