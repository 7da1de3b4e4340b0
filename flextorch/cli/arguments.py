"""The commands, and the arguments that several of them take."""

import argparse
import math
import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import flextorch
from flextorch.errors import InputError
from flextorch.system.console import progress

if TYPE_CHECKING:
    from flextorch.decoding.decoder import Decoder
    from flextorch.recording import Recording

COMMANDS = {
    "train": "train, score and save a decoder",
    "predict": "decode a file with a trained run",
    "evaluate": "score a trained run on files with targets",
    "check": "show how a recording differs from a run's training data",
    "calibrate": "adapt a trained run to a short new recording",
    "export": "write a trained run as one ONNX file",
    "info": "show what is in a file and how it would be read",
    "compare": "put the runs found below some folders in one table",
    "reproduce": "rerun a paper's table, and print it beside the published one",
    "live": "decode a Lab Streaming Layer stream, and publish the result",
    "session": "show cues, record, train, and go on with the decoded hand as feedback",
    "devices": "compare every model on a GPU with the CPU, and time both",
    "cache": "show or clear the cache of features",
}
OPTIONS_HELP = (
    "how to read the file: sfreq, target_sfreq, signal, features, channels, exclude, targets, "
    "target_path, subject, bin, cues, cue_duration or cue_labels, as in sfreq=1000 "
    "'targets=[thumb,index]'"
)


def parser_for(command: str) -> argparse.ArgumentParser:
    description = COMMANDS[command][0].upper() + COMMANDS[command][1:] + "."
    return argparse.ArgumentParser(prog=f"flextorch {command}", description=description)


def add_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, help="a run folder, or a decoder file")
    add_trust(parser)


def add_trust(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="MODULE",
        help="allow importing this module, which holds the run's own network",
    )


def load_run(options: argparse.Namespace) -> "Decoder":
    """The decoder that the arguments of `add_run` name."""
    with progress("loading the decoder", brief=True):
        return flextorch.load(options.run, trust=options.trust)


def add_file(parser: argparse.ArgumentParser, what: str) -> None:
    parser.epilog = "The file is read with the run's data options, unless you change them."
    parser.add_argument("file", type=Path, help=what)
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE", help=OPTIONS_HELP)


def add_calibrate(parser: argparse.ArgumentParser, what: str) -> None:
    def seconds(text: str) -> float:
        from flextorch.calibration.calibrate import SHORTEST

        if not SHORTEST <= float(text) < math.inf:
            raise argparse.ArgumentTypeError(f"give at least {SHORTEST:g} s, and better 60.")
        return float(text)

    parser.add_argument("--calibrate", type=seconds, metavar="SECONDS", help=what)


def check_figure(path: Path | None, flag: str = "--figure") -> None:
    """Refuse a figure of an unknown format, before any work is done."""
    if path and path.suffix.lower() not in (".pdf", ".svg", ".png"):
        raise InputError(f"{flag} {path}: the name must end in .png, .pdf or .svg.")


def take_files(options: argparse.Namespace) -> list[argparse.Namespace]:
    """For `read_file`, the options of each file. argparse has put further ones among KEY=VALUE."""
    more = [a for a in options.changes if not re.match(r"[\w.]+=", a) or Path(a).exists()]
    changes = [a for a in options.changes if a not in more]
    return [argparse.Namespace(file=Path(own), changes=changes) for own in (options.file, *more)]


def read_file(
    options: argparse.Namespace,
    decoder: "Decoder",
    targets: bool | None,
    place: tuple[int, int] = (0, 1),
    kept_open: ExitStack | None = None,
) -> tuple["Recording", str]:
    """Read the file of `add_file`'s arguments as the decoder's training data were read.

    `targets`, `kept_open` and the result are those of `io.read_like`. `place` is the file's index
    among several, and their number: a list of tables of cues has one for each.
    """
    from flextorch.io import read_like
    from flextorch.io.options import one_for_each, parse_assignments

    trained, changes = decoder.about.get("data", {}), parse_assignments(options.changes)
    if "cues" in changes:
        changes |= one_for_each({"cues": changes["cues"]}, place[1])[place[0]]
    features = bool(decoder.feature_names)
    with progress("reading", brief=True):
        return read_like(
            options.file, trained, changes, features=features, targets=targets, kept_open=kept_open
        )
