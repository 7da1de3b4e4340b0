"""Reading recordings, and writing predictions.

A recording is read in three steps. The reader of its format, in `formats/`, lists the file's
`Contents`. `roles` chooses the input and the targets among them, in the same way for every format.
`assembly` then loads those, and puts them on one timeline.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flextorch.io.assembly import assemble
from flextorch.io.checks import parsing
from flextorch.io.contents import Contents
from flextorch.io.cues import with_cues
from flextorch.io.formats import bids
from flextorch.io.formats.catalogue import WITH_SIDECARS, reader_of
from flextorch.io.options import NAMES, OF_CUES, Options, one_for_each
from flextorch.io.roles import Roles, assign
from flextorch.recording import Recording

if TYPE_CHECKING:
    from mne.io import BaseRaw


def read(path: "str | PathLike[str] | BaseRaw", **options: Any) -> Recording:
    """Read a file, a BIDS data set of one recording, or an `mne.Raw`.

    Args:
        options: The `data.*` options of the command line. Each is needed only where the file
            leaves a doubt. Names may be patterns, such as "ECOG_*".

            - sfreq, target_sfreq: The rates in hertz, where the file states none.
            - signal: The variable, stream or series that holds the input.
            - features: Whether that input is ready features rather than a signal.
            - channels, exclude: The channels to keep, and those to leave out.
            - targets: The variable, channels, columns or states to decode.
            - target_path: A second file that holds the targets.
            - target_delay: Seconds to add to the targets' times, where the devices are out of step.
            - subject: Which cell of MATLAB cell arrays to take, counted from 1.
            - bin: The seconds in which the spikes of an NWB `Units` table are counted.
            - cues: True takes the file's events as cues. Or a table of onset, duration, trial_type.
            - cue_duration: The seconds of each cue that has no duration of its own.
            - cue_labels: The events that are cues, and their targets, as in {1: "thumb"}.
    """
    checked = Options.of(options)
    with opened(path, checked) as roles:
        return assemble(roles, checked)


def read_like(
    path: Path,
    trained: Mapping[str, Any],
    changes: Mapping[str, Any],
    *,
    features: bool,
    targets: bool | None,
    kept_open: ExitStack | None = None,
) -> tuple[Recording, str]:
    """Read a file as a run read its own. Also gives the name of the variable that was the input.

    Args:
        trained: The run's `data` options.
        changes: Options that replace them.
        features: Whether the run's input was ready features.
        targets: Whether to read the targets; None reads them if the file has them. Without them,
            a file's test data are preferred.
        kept_open: With this, a long file is read in pieces as they are needed, until it closes.
    """
    keys = NAMES if trained.get("name") == "file" else ()
    inherited = {key: trained[key] for key in keys if key in trained and key not in changes}
    predicting = targets is False
    # The run's file of targets belongs to the recording that it trained on, and to no other.
    if inherited.get("target_path") and (predicting or trained["path"] != str(path.absolute())):
        del inherited["target_path"]
        if predicting:
            inherited.pop("targets", None)
    inherited["cues"] = None if predicting else _cues_of(path, trained)
    options = Options.of({**inherited, **changes})
    lenient = inherited.keys() - {"targets"} if targets else inherited.keys()
    plain = replace(options, cues=None, cue_duration=None, cue_labels=None)
    with ExitStack() as stack:
        roles = (kept_open or stack).enter_context(opened(path, options, lenient, predicting))
        recording = assemble(roles, plain, features, whole=kept_open is None)
    # The run's options for cues pass over a file that has none.
    asked = any(changes.get(key) for key in OF_CUES)
    if asked or isinstance(options.cues, Path) or (options.cues and recording.events):
        recording = with_cues(recording, roles.contents, options)
    return recording, roles.signal.name


def _cues_of(path: Path, trained: Mapping[str, Any]) -> object:
    """A run's option `cues` for this file. A table belongs to the recording that it came with."""
    if trained.get("name") != "file" or not trained.get("cues") or trained["cues"] is True:
        return trained.get("cues")
    paths = trained["path"] if isinstance(trained["path"], list) else [trained["path"]]
    each = zip(paths, one_for_each({"cues": trained["cues"]}, len(paths)), strict=True)
    return next((own["cues"] for known, own in each if known == str(path.absolute())), None)


@contextmanager
def opened(
    path: "str | PathLike[str] | BaseRaw",
    options: Options,
    inherited: Collection[str] = (),
    predicting: bool = False,
) -> Iterator[Roles]:
    """Open a file and assign its channels their roles. They can be loaded until the block ends.

    The last two arguments are those of `roles.assign`.
    """
    with ExitStack() as stack:
        contents = _contents(path, options, stack)
        target_file = (
            _contents(options.target_path, options, stack) if options.target_path else None
        )
        with parsing(contents.source):
            roles = assign(contents, target_file, options, inherited, predicting)
        yield roles


def _contents(
    path: "str | PathLike[str] | BaseRaw", options: Options, stack: ExitStack
) -> Contents:
    if not isinstance(path, str | PathLike):
        from flextorch.io.formats.mne_raw import contents_of_raw

        return contents_of_raw(path)
    path = Path(path).expanduser()
    with parsing(path):
        module, path = reader_of(bids.recording_in(path) if path.is_dir() else path)
        found: Contents = import_module(f"flextorch.io.formats.{module}").contents(
            path, options, stack
        )
        if module in WITH_SIDECARS:
            bids.apply_sidecars(path, found)
    return found
