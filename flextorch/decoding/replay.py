"""A quicker hop, which is derived from the stages.

Live, the same few hundred small operators run hop after hop, and calling them costs far more than
their arithmetic. So a hop that recurs is transcribed once, and is then replayed in NumPy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from flextorch.decoding.layout import Layout, Slot
from flextorch.numerics.branching import transcribing
from flextorch.numerics.numpy_operators import Call
from flextorch.numerics.torch_private import tree_leaves, tree_unflatten
from flextorch.numerics.transcript import OtherBranchError, Scratch, Transcript
from flextorch.stage import State

# (rows, state) -> (some tensors, the next state). It never changes the state that it is given.
Step = Callable[[Tensor, State], tuple[Sequence[Tensor], State]]
# A hop is transcribed once it has run this often in torch, and in at most this many of its
# branches. A stream with more phases than the last does not repeat itself.
OFTEN, MOST_BRANCHES, MOST_PHASES = 3, 3, 200


class Script(NamedTuple):
    calls: list[Call]
    results: list[np.ndarray]
    following: "Phase"


@dataclass(eq=False)
class Phase:
    """A layout of the state, with a script for each way in which a hop has gone on from there."""

    layout: Layout
    scripts: list[Script] = field(default_factory=list)
    runs_in_torch: int = 0


class Replay:
    """Carries the state of a step on the CPU from one chunk of this `shape` to the next."""

    def __init__(self, step: Step, shape: Sequence[int]) -> None:
        self._step, self._rows = step, np.empty(shape, np.float32)
        self._phases: dict[Layout, Phase] = {}
        self._slots: dict[tuple[int, Slot], Tensor] = {}
        self._scratch: Scratch = {}
        # While there is a phase, the state lies in the slots.
        self._phase: Phase | None = None
        self._state: State = None

    @property
    def state(self) -> State:
        if self._phase is not None:
            layout = self._phase.layout
            leaves = [x.clone() if isinstance(x, Tensor) else x for x in self._leaves(layout)]
            self.state = tree_unflatten(leaves, layout.tree)
        return self._state

    @state.setter
    def state(self, state: State) -> None:
        self._phase, self._state = None, state

    def __call__(self, rows: np.ndarray) -> list[np.ndarray]:
        """What the step gives, which holds until the next call."""
        with np.errstate(all="ignore"):
            self._rows[...] = rows
            phase = self._phase or self._entered()
            for script in phase.scripts if phase else ():
                try:
                    for function, arguments in script.calls:
                        function(*arguments)
                except OtherBranchError:
                    continue
                self._phase = script.following
                return script.results
        if phase is not None:
            phase.runs_in_torch += 1
            turn, rest = divmod(phase.runs_in_torch, OFTEN)
            if turn <= MOST_BRANCHES and not rest:
                return self._transcribed(phase)
        with torch.inference_mode():
            results, self.state = self._step(torch.from_numpy(self._rows.copy()), self.state)
        return [result.numpy() for result in results]

    def _entered(self) -> Phase | None:
        """That of the state, which goes into the slots if a script may need it there."""
        if len(self._phases) > MOST_PHASES:
            return None
        phase = self._phase_of(self._state)
        if phase.scripts:
            self._store(self._state)
        return phase

    @torch.inference_mode(False)
    @torch.no_grad()
    def _transcribed(self, phase: Phase) -> list[np.ndarray]:
        self._store(self.state)
        rows, leaves = torch.from_numpy(self._rows), self._leaves(phase.layout)
        inputs = [rows, *self._slots.values()]
        with transcribing(), (transcript := Transcript(inputs, self._scratch)):
            results, state = self._step(rows, tree_unflatten(leaves, phase.layout.tree))
        results = list(map(transcript.apart, results))
        following = self._phase_of(state)
        moves = [
            (slot, leaf)
            for slot, leaf in zip(self._leaves(following.layout), tree_leaves(state), strict=True)
            if isinstance(slot, Tensor) and slot is not leaf
        ]
        transcript.assign(moves)
        arrays = list(map(transcript.array, results))
        if transcript.is_whole:
            phase.scripts.append(Script(transcript.calls, arrays, following))
        self._phase = following
        return [result.numpy() for result in results]

    def _phase_of(self, state: State) -> Phase:
        layout = Layout.of(state)
        return self._phases.setdefault(layout, Phase(layout))

    def _store(self, state: State) -> None:
        self._phase = self._phase_of(state)
        for slot, leaf in zip(self._leaves(self._phase.layout), tree_leaves(state), strict=True):
            if isinstance(slot, Tensor):
                slot.numpy()[...] = leaf.numpy()

    def _leaves(self, layout: Layout) -> list[State]:
        """Phases share a slot wherever they agree, so what a hop leaves as it is need not move."""
        for key in enumerate(layout.leaves):
            if isinstance(slot := key[1], Slot) and key not in self._slots:
                with torch.inference_mode(False):
                    self._slots[key] = torch.empty(slot.shape, dtype=slot.dtype, device="cpu")
        return [self._slots.get(key, key[1]) for key in enumerate(layout.leaves)]
