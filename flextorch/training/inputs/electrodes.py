"""`features.electrodes=N`: choosing the most useful electrodes on the training span."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch

from flextorch.configuration.choices import Choice, Choices
from flextorch.decoding.stream import as_rows
from flextorch.errors import warn
from flextorch.features.conditioning import History
from flextorch.features.extraction import kept_channels
from flextorch.features.front_end import Features
from flextorch.frames import FOLDS, WHOLE_SPAN, Axes, Frames
from flextorch.numerics.relevance import relevance
from flextorch.numerics.selection import forward_selection
from flextorch.numerics.statistics import deviation, thinned
from flextorch.recording import Recording
from flextorch.system.console import say
from flextorch.training.inputs.cue_probe import PLAIN, unsupervised
from flextorch.training.inputs.extraction import targets_of_frames

# The features are averaged over this many seconds. The penalty is that of an average electrode's.
AVERAGE, PENALTY = 0.2, 3.0


@dataclass(frozen=True)
class Electrodes:
    """The options with the chosen electrodes by name, and what each fold chooses by itself."""

    features: Features
    by_fold: Sequence[list[str]] = ()


def chosen_electrodes(
    features: Features,
    pieces: Sequence[Recording],
    folds: int,
    choices: Choices,
    by_session: bool,
    interleaved: bool,
) -> Electrodes:
    """Each next electrode is the one that adds most to a ridge regression on those before it."""
    count, first = features.electrodes, pieces[0]
    if not isinstance(count, int):
        return Electrodes(features)
    kept = kept_channels(first.n_channels, features.dropped_channels(pieces))
    names = [first.channel_names[i] for i in kept]
    if count > len(names):
        warn(f"features.electrodes={count} has no effect: only {len(names)} electrodes are sound.")
    if count >= len(names) or (frames := _frames(features, pieces, names, by_session)) is None:
        return Electrodes(replace(features, electrodes=None))

    def ranked(mask: torch.Tensor) -> list[str]:
        rows = thinned(mask.nonzero()[:, 0])
        x, y = ((own - own.mean(0)) / deviation(own) for own in (frames.x[rows], frames.y[rows]))
        # As in the models' own penalty, less relevant electrodes and kinds are penalised more.
        x = x * relevance(x.permute(1, 2, 0), y, mask[None, rows])[0].sqrt()
        return [names[i] for i in forward_selection(x, y, count, PENALTY).tolist()]

    train = replace(frames, interleaved=interleaved).folds(folds).train
    best = ranked(train[WHOLE_SPAN])
    reason = f"the {count} that add most to a ridge regression on the training span, in that order"
    say(f"Electrodes chosen on the training span: {', '.join(best)}")
    choices.record("electrodes", Choice(best, reason))
    return Electrodes(replace(features, electrodes=[*best]), list(map(ranked, train[FOLDS])))


def _frames(
    features: Features, pieces: Sequence[Recording], names: list[str], by_session: bool
) -> Frames | None:
    """Smoothed features of every sound electrode. None if there is nothing to train on."""
    first = pieces[0]
    window = 1 if first.signal is None else features.measurement(first.sfreq).stage.window
    if not (pieces := [p for p in pieces if len(p.data) >= window and p.targets is not None]):
        return None
    extractor = unsupervised(features, pieces)
    x = torch.cat([extractor.run(as_rows(piece.data, piece.signal is None)) for piece in pieces])
    rate, sources = first.sfreq / extractor.hop, [piece.source for piece in pieces]
    axes = Axes(rate, names, extractor.kind_names, first.target_names, picked=first.data.ndim == 3)
    sessions = tuple(map(sources.index, sources)) if by_session else None
    frames = replace(targets_of_frames(extractor, pieces, axes), x=x, sessions=sessions)
    frames = PLAIN.fit(frames, extractor.magnitudes)[1]
    kinds = len(extractor.kind_names)
    return replace(frames, x=frames.streamed(History([], [AVERAGE * rate])).x[..., -kinds:])
