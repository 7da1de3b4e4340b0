"""The `flextorch` command.

Each subcommand is a module with `main(arguments)`. Only the one that is asked for is imported,
so `--help` loads nothing heavy, and only `train` loads Lightning.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import flextorch
from flextorch import files
from flextorch.errors import DataWarning, InputError

COMMANDS = {
    "train": "train, score and save a decoder",
    "predict": "decode a file with a trained run",
    "evaluate": "score a trained run on a file with targets",
    "info": "show what is in a file and how it would be read",
    "compare": "put the runs found below some folders in one table",
    "reproduce": "rerun a paper's table, and print it beside the published one",
    "live": "decode a Lab Streaming Layer stream, and publish the result",
    "cache": "show or clear the cache of features",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and turn a user's error into one message and exit status 1."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(
        prog="flextorch",
        description="Decode finger movement from brain signals.",
        epilog="`flextorch COMMAND --help` explains a command.",
    )
    parser.add_argument("--version", action="version", version=flextorch.__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    command = parser.parse_args(arguments[:1]).command

    with warnings.catch_warnings():
        show_warnings_plainly()
        try:
            import_module(f"flextorch.cli.{command}").main(arguments[1:])
            sys.stdout.flush()
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except BrokenPipeError:
            # A reader such as `head` has had enough. Python would flush again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:
            if error.errno not in files.CANNOT_WRITE:
                raise
            print(
                f"error: {files.unwritable(error.filename or 'the output', error)}", file=sys.stderr
            )
            return 1
        except KeyboardInterrupt:
            return 130
    return 0


def show_warnings_plainly() -> None:
    """A warning about the data is one line, without the place in the code that raised it."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **rest: Any) -> None:
        if issubclass(category, DataWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *place, **rest)

    warnings.simplefilter("default", DataWarning)
    warnings.showwarning = show


def parser_for(command: str) -> argparse.ArgumentParser:
    description = COMMANDS[command][0].upper() + COMMANDS[command][1:] + "."
    return argparse.ArgumentParser(prog=f"flextorch {command}", description=description)
