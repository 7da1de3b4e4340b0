"""One hop of a whole decoder, as a function of two tensors."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

import torch
from torch import Tensor, nn

from flextorch.cleaning.repair import Repairing
from flextorch.decoding.chains import in_order
from flextorch.decoding.decoder import Decoder
from flextorch.export.graph import choose
from flextorch.export.operators import QuickOperators
from flextorch.export.schedule import Part, schedule
from flextorch.export.weights import SettledWeights
from flextorch.models.net.network import Network
from flextorch.stage import Chain


class Hop(nn.Module):
    """(chunk, state) -> (prediction, next state), for `torch.onnx.export` to trace.

    The state holds the phase, the further outputs of the latest frame, and each stage's own.
    """

    def __init__(self, decoder: Decoder, chunk: Tensor) -> None:
        super().__init__()
        stages = in_order(Chain(decoder.streamlined()))
        self.stages, self.schedule = nn.ModuleList(stages), schedule(stages, chunk)
        self.n_outputs, self.details = len(decoder.output_names), decoder.model.details
        sizes = [1, self.n_outputs * len(self.details), *(p.size for p in self.schedule.parts)]
        self.ends = list(accumulate(sizes))

    def detail_starts(self) -> dict[str, int]:
        """Where each further output is in the state, with a value for each of the outputs."""
        return {name: 1 + i * self.n_outputs for i, name in enumerate(self.details)}

    def log_start(self) -> int | None:
        """Where the repair stage's log is in the state."""
        for part, start in zip(self.schedule.parts, self.ends[1:], strict=False):
            if isinstance(part.stage, Repairing) and (layout := part.layouts[-1]) is not None:
                return start + int(part.stage.log(layout.starts())[0])
        return None

    def forward(self, chunk: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        ready, phase = self.schedule.ready, state[:1].long()
        x, states, has_details = chunk, [], False
        for part, start in zip(self.schedule.parts, self.ends[1:], strict=False):
            with SettledWeights() if isinstance(part.stage, Network) else QuickOperators():
                x, *own = _step(part, phase, x[..., 0] if has_details else x, state, start)
            has_details = bool(part.stage.details)
            states += own
        following = state.new_tensor([*range(1, len(ready)), self.schedule.loop])
        missing = state.new_tensor([0.0 if frame else torch.nan for frame in ready])
        outputs = x.reshape(self.n_outputs, -1).T.flatten() if has_details else x.flatten()
        if has_details:
            # No NaN goes into the state, where it would look like a fault.
            states.insert(0, outputs[self.n_outputs :].where(_at(missing, phase) == 0, 0.0))
        prediction = outputs[: self.n_outputs] + _at(missing, phase)
        return prediction, torch.cat([_at(following, phase), *states])


def _step(part: Part, phase: Tensor, x: Tensor, flat: Tensor, start: int) -> Sequence[Tensor]:
    """`Part.step` for whichever phase it is.

    The commonest case is asked for first, and so lies outermost. The others cut the state into the
    same parts as it does, so that a usual hop need not join them twice.
    """
    cases = [case for case, _ in Counter(reversed(part.cases)).most_common()]
    steps = [part.step(case, x, flat, start) for case in cases]
    sizes = [len(own) for own in steps[0][1:]]
    for step in steps:
        if [len(own) for own in step[1:]] != sizes:
            step[1:] = torch.cat(step[1:]).split(sizes)
    chosen: Sequence[Tensor] = steps.pop()
    for case, step in reversed(list(zip(cases, steps, strict=False))):
        now = _at(torch.tensor([own == case for own in part.cases], device=x.device), phase)
        chosen = choose(now, (x,), step, chosen)
    return chosen


def _at(table: Tensor, phase: Tensor) -> Tensor:
    return table.index_select(0, phase)
