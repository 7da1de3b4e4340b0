"""The controls: a reviewer's questions about a score. They advise, and change no score."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flextorch.evaluation.findings import Finding
from flextorch.evaluation.task import Table
from flextorch.recording.events import LONGEST_DELAY

FOLLOWS = "Does an input simply follow a target?"
COMMON = "How much does one signal that all channels share give?"
DELAY = "Is the best delay one that a body can have?"
MOVES = "Does every target move in training and in the test?"
# The r from which the targets explain an input too well for a brain's. A raw signal's level
# says less of a movement than a ready feature may, such as the rate of a well-tuned neuron.
FOLLOWING_LEVEL, FOLLOWING_FEATURE = 0.7, 0.8
# Below this r the probe has found too little for its source or its delay to mean anything.
LEAST_R = 0.3
# The share of the probe's r from which the common signal alone accounts for it.
COMMON_SHARE = 0.92
# Seconds by which a body's signal may lag a movement, as the sense of touch does, and lead it.
LONGEST_LAG, LONGEST_LEAD = 0.15, 0.5
# By this much the probe's r must be higher at a delay that no body has than at any other.
LEAST_GAIN = 0.05
# A target hardly moves in a span where its standard deviation is below this share of the other's.
STILL_SHARE = 0.2
MOST_NAMED = 12


@dataclass(frozen=True)
class Control:
    """`passed` is None where the data cannot tell. One that failed has a `warning`."""

    question: str
    answer: str
    passed: bool | None = None
    warning: str | None = None
    values: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Probed(Finding):
    """The ridge probe's held-out r on the training span.

    Attributes:
        followed: By input, the r with which the targets predict its level.
        lags: Seconds by which the features are taken to lag the targets, evenly spaced.
        r, common_r: At each lag, from all channels and from their median. The second is None for
            too few channels.
        window: Seconds of signal in a frame, by half of which any feature lags.
        signal: Whether the input is a raw signal.
        cued: Whether the targets were made of cues, and so have a delay that was chosen.
        stepped: Whether they are steps, as instructions are, which a person follows late.
    """

    followed: dict[str, float]
    lags: np.ndarray
    r: np.ndarray
    common_r: np.ndarray | None
    window: float
    signal: bool
    cued: bool
    stepped: bool

    @property
    def possible(self) -> tuple[float, float]:
        """The least and the greatest lag that a body can have."""
        return -LONGEST_LEAD, (LONGEST_DELAY if self.stepped else LONGEST_LAG) + self.window / 2


def of_inputs(probed: Probed | None) -> dict[str, Control]:
    """The controls that the probe answers, by their keys in `metrics.json`."""
    if probed is None:
        questions = {"follows": FOLLOWS, "common": COMMON, "delay": DELAY}
        return {key: Control(q, "Too few labelled frames to tell.") for key, q in questions.items()}
    return {"follows": _follows(probed), "common": _common(probed), "delay": _delay(probed)}


def _follows(probed: Probed) -> Control:
    closest = max(probed.followed, key=probed.followed.__getitem__)
    values = {"r": probed.followed[closest]}
    least = FOLLOWING_LEVEL if probed.signal else FOLLOWING_FEATURE
    names = [name for name, r in probed.followed.items() if r >= least]
    if not names:
        answer = f"No. The closest is {closest}, with r {values['r']:.2f}."
        return Control(FOLLOWS, answer, True, values=values)
    found = f"{_listed(names)}, with r up to {values['r']:.2f}"
    warning = (
        f"Some inputs simply follow the targets: {found}. A sensor of the movement does that, and "
        "the score is then not the brain's. Leave such channels out, as in "
        f"'data.exclude=[{','.join(names[:MOST_NAMED])}]'."
    )
    return Control(FOLLOWS, f"Yes: {found}.", False, warning, values)


def _common(probed: Probed) -> Control:
    if probed.common_r is None:
        return Control(COMMON, "Too few channels to tell.")
    best = int(probed.r.argmax())
    r, common = float(probed.r[best]), float(probed.common_r[best])
    values, found = {"r": r, "common_r": common}, f"r {common:.2f}, where all channels give {r:.2f}"
    if r < LEAST_R or common < COMMON_SHARE * r:
        share = f" That is {max(0.0, common / r):.0%}." if r >= LEAST_R else ""
        return Control(COMMON, f"It gives {found}.{share}", True, values=values)
    warning = (
        f"One signal that all channels share gives the probe {found}. A movement artefact does "
        "that, as from a cable or the reference, though activity under every electrode may too. "
        "Look at the raw signal during a movement before you trust this score."
    )
    answer = f"It gives {found}. That is {min(1.0, common / r):.0%}."
    return Control(COMMON, answer, False, warning, values)


def _delay(probed: Probed) -> Control:
    if probed.cued:
        return Control(DELAY, "Not asked of cues, whose delay is cues.delay.")
    lags, r = probed.lags, probed.r
    if r.max() < LEAST_R:
        return Control(DELAY, f"The probe's r stays below {LEAST_R:g}, so no delay stands out.")
    least, most = probed.possible
    lag, within = _peak(lags, r), float(np.interp(np.linspace(least, most), lags, r).max())
    values = {"lag": lag, "r": float(r.max())}
    found = f"{'lags' if lag > 0 else 'leads'} the targets by {abs(lag):.2f} s"
    if r.max() - within < LEAST_GAIN:
        if least <= lag <= most:
            return Control(DELAY, f"Yes. The signal {found}.", True, values=values)
        answer = f"The signal {found}, but a delay that a body can have is about as good."
        return Control(DELAY, answer, True, values=values)
    warning = (
        f"On the training span the signal {found}: the probe's r is {r.max():.2f} at that delay, "
        f"and at most {within:.2f} at one that a body can have. If the devices are out of step, "
        f"add {lag:.2f} s to the targets' times with data.target_delay={lag:.2f}."
    )
    return Control(DELAY, f"No. The signal {found}.", False, warning, values)


def _peak(lags: np.ndarray, r: np.ndarray) -> float:
    """The vertex of the parabola through the highest point and its neighbours."""
    best = int(r.argmax())
    if best in (0, len(r) - 1):
        return float(lags[best])
    before, top, after = r[best - 1 : best + 2]
    steps = (before - after) / (before - 2 * top + after) / 2
    return float(lags[best] + steps * (lags[1] - lags[0]))


def moves(names: Sequence[str], training: np.ndarray, test: np.ndarray | None) -> Control:
    """From each target's standard deviation: (decoders, targets) in training, and (targets,)."""
    spreads = np.nan_to_num(np.vstack([training] if test is None else [training, test]))
    still = spreads <= STILL_SHARE * spreads.max(0)
    spans = {"training": still[: len(training)].any(0), "the test": still[len(training) :].any(0)}
    found = "; ".join(
        f"{_listed([n for n, own in zip(names, mask, strict=True) if own])} in {span}"
        for span, mask in spans.items()
        if mask.any()
    )
    if not found:
        return Control(MOVES, "Yes, in training." if test is None else "Yes.", True)
    advice = "Check the sensor, or choose the others with data.targets."
    # With blocks, a target moves in some span, and in each span some target moves.
    if not (still.all(0)[still.any(0)].all() or still.all(1).any()):
        advice = "If the movements were recorded in blocks, split=trials tests on a part of each."
    warning = f"Some targets hardly move, so their scores mean little: {found}. {advice}"
    return Control(MOVES, f"No. These hardly move: {found}.", False, warning)


def spread(targets: np.ndarray) -> np.ndarray:
    """The standard deviation of each column's known values."""
    return np.asarray(np.ma.masked_invalid(targets.astype(float)).std(0).filled(0.0))


def table(controls: Sequence[Control]) -> Table:
    verdicts = {True: "passed", False: "FAILED", None: "not judged"}
    rows = [[own.question, verdicts[own.passed], own.answer] for own in controls]
    note = "Each r is the held-out score of a quick ridge probe on the training span."
    return Table("Controls", ["question", "control", "answer"], rows, note)


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more
