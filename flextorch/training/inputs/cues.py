"""The `cues` group: from the training span's cues to its targets, by way of the person's delay."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal

from annotated_types import Ge, Le

from flextorch.configuration.building import Config, build
from flextorch.configuration.choices import Choice, Choices
from flextorch.decoding.about import CueRecord
from flextorch.errors import InputError
from flextorch.evaluation.cue_targets import (
    Delay,
    neighbours,
    with_targets,
)
from flextorch.features.front_end import Features
from flextorch.io.checks import listing
from flextorch.recording import FINGERS, Recording, name_key
from flextorch.recording.events import LONGEST_DELAY, targets_of
from flextorch.training.inputs.cue_probe import MOST_COUPLING, CueProbe

# A target needs this many cues, so that a fold that holds one out still has some to learn from.
# In a balanced block that has only two or three of each, two will do.
FEWEST_CUES = 3

ToOnset = Annotated[float, Ge(0), Le(LONGEST_DELAY)]
ToOffset = Annotated[float, Le(LONGEST_DELAY)]


@dataclass(frozen=True)
class CueOptions:
    """How a cue becomes targets.

    Attributes:
        delay: The seconds from a cue's onset to the movement's, and likewise for its offset.
        coupling: The target of a finger whose neighbour is cued.
    """

    delay: tuple[ToOnset, ToOffset] | Literal["auto"] = "auto"
    coupling: Annotated[float, Ge(0), Le(MOST_COUPLING)] | Literal["auto"] = "auto"

    @classmethod
    def of(cls, config: Config) -> "CueOptions":
        """A run of an earlier release has no such group, and no cues."""
        if not isinstance(node := config.get("cues", {}), Mapping):
            raise InputError(
                f"cues={node} is an option of the data. Write data.cues={node} on the command "
                "line, or give it to flextorch.read."
            )
        return build(node, "cues") if node else cls()

    def labelled(
        self, pieces: Sequence[Recording], features: Features, choices: Choices
    ) -> tuple[list[Recording], CueRecord | None]:
        """The training pieces with their cues' targets, and how those were made, if at all."""
        if not (cued := [piece for piece in pieces if piece.cues is not None]):
            return list(pieces), None
        names = _target_names(cued)
        probe = cache(lambda: CueProbe.of(cued, names, features))
        delay = Delay(*choices.resolve("delay", self.delay, lambda: probe().delay(), "auto"))

        def choose_coupling() -> Choice:
            if not neighbours(names).any():
                return Choice(0.0, "no two targets are neighbouring fingers")
            return probe().coupling(delay)

        coupling = choices.resolve("coupling", self.coupling, choose_coupling, "auto")
        labelled = [with_targets(p, names, delay, coupling) if p.cues else p for p in pieces]
        return labelled, {"delay": list(delay), "coupling": coupling}


def _target_names(pieces: Sequence[Recording]) -> list[str]:
    """The fingers in the hand's order, and then any others by name."""
    spelling: dict[str, str] = {}
    counts = Counter(
        spelling.setdefault(name_key(name), name)
        for piece in pieces
        for label in (piece.cues.since(0.0).labels if piece.cues else ())
        for name in targets_of(label)
    )
    needed = min(FEWEST_CUES, max([3, *counts.values()]) - 1)
    scarce = [f"{name!r} ({count})" for name, count in counts.items() if count < needed]
    if scarce or not counts:
        raise InputError(
            f"The training span of {pieces[0].source} has too few cues"
            f"{' of ' * bool(scarce)}{listing(scarce)}: each target needs {FEWEST_CUES}, and "
            "better 10. Correct a misspelled label, record more trials, or pick the other labels "
            "with data.cue_labels."
        )

    def place(name: str) -> tuple[int, str]:
        key = name_key(name)
        return (*FINGERS, key).index(key), key.zfill(12) if key.isdecimal() else key

    return sorted(counts, key=place)
