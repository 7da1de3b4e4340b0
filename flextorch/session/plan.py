"""What a session is to do: from its options, and from its folder if it has begun."""

import secrets
from dataclasses import dataclass, replace
from pathlib import Path

import flextorch
from flextorch.decoding.decoder import Decoder
from flextorch.errors import InputError
from flextorch.recording import FINGERS, find_names
from flextorch.session.folder import Record
from flextorch.session.trials import cue_names

BLOCKS, TRIALS, MODEL = 3, 20, "lwr"
MODELS = Path(flextorch.__file__).with_name("conf") / "model"
# The models that classify whole trials, and so cannot move a hand, lie here.
CLASSIFIERS = Path(flextorch.__file__).with_name("models") / "imagery"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command's, with None for each that was not given. `start` is `--from`."""

    stream: str | None = None
    rehearse: bool = False
    fingers: list[str] | None = None
    blocks: int | None = None
    trials: int | None = None
    model: str | None = None
    start: Path | None = None
    scale: float | None = None

    @property
    def started_from(self) -> str | None:
        return None if self.start is None else str(self.start.resolve())


def new_plan(options: Options, start: Decoder | None) -> Record:
    """`start` is the decoder of `--from`."""
    fingers = cue_names(options.fingers or (FINGERS if start is None else start.output_names))
    if start is not None:
        _check_start(start, options.start)
        places = find_names(fingers, start.output_names)
        if None in places:
            raise InputError(
                f"{options.start} decodes {', '.join(start.output_names)}, and not "
                f"{fingers[places.index(None)]}. Choose --fingers among those."
            )
        fingers = [start.output_names[place or 0] for place in places]
    defaults = Record(
        fingers=fingers,
        planned_blocks=BLOCKS,
        trials=-(-TRIALS // len(fingers)) * len(fingers),
        model=None if options.start else MODEL,
        started_from=options.started_from,
        simulated=options.rehearse,
        seed=0 if options.rehearse else secrets.randbits(32),
        stream=None,
        scale=None,
    )
    return _with_options(defaults, options)


def continued_plan(options: Options, stored: Record) -> Record:
    """An option that is left out stays as it was. Those that the blocks depend on cannot change."""
    fingers = sorted(cue_names(options.fingers or stored.fingers))
    refusals = {
        "it is a rehearsal, so it takes no --stream": stored.simulated and options.stream,
        "it is no rehearsal": options.rehearse and not stored.simulated,
        f"its --fingers are {','.join(stored.fingers)}": (
            len(fingers) != len(stored.fingers) or None in find_names(fingers, stored.fingers)
        ),
        f"it began --from {stored.started_from or 'no decoder'}": (
            options.started_from not in (None, stored.started_from)
        ),
        "it was recorded with another --scale": options.scale not in (None, stored.scale),
    }
    if reasons := [reason for reason, holds in refusals.items() if holds]:
        raise InputError(
            f"This folder holds a session, and {reasons[0]}. Leave that option out to go on with "
            "it, or choose a new folder."
        )
    return _with_options(stored, options)


def _check_start(decoder: Decoder, path: Path | None) -> None:
    decoder.stream()  # Raises for a decoder that cannot stream.
    if decoder.feature_names:
        raise InputError(
            f"{path} decodes ready features, but a session records a raw signal. Use `flextorch "
            "live --record` with it, and a cue program of your own."
        )
    if decoder.usual is None:
        raise InputError(
            f"{path} is from a release that did not record its targets' range, so cues cannot "
            "calibrate it. Train it again, or leave out --from."
        )


def _with_options(record: Record, options: Options) -> Record:
    if options.model and record.started_from:
        raise InputError(
            "--model has no effect with --from, whose decoder is calibrated and not trained anew. "
            "Leave one of them out."
        )
    if options.scale is not None and record.simulated:
        raise InputError("--scale has no effect in a rehearsal. Leave it out.")
    names = {path.stem for path in MODELS.glob("*.yaml")}
    names -= {path.stem for path in CLASSIFIERS.iterdir()}
    if options.model not in (None, *names):
        raise InputError(f"--model {options.model}: choose one of {', '.join(sorted(names))}.")
    record = replace(
        record,
        planned_blocks=options.blocks or record.planned_blocks,
        trials=options.trials or record.trials,
        model=options.model or record.model,
        stream=options.stream or record.stream,
        scale=record.scale if options.scale is None else options.scale,
    )
    if record.trials < len(record.fingers):
        raise InputError(
            f"--trials {record.trials} is too few to cue each of {len(record.fingers)} fingers in "
            "a block. Raise it, or name fewer --fingers."
        )
    return record
