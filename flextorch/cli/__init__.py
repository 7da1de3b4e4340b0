"""The `flextorch` command.

Each subcommand is a module with `main(arguments)`. Only the one that is asked for is imported,
so `--help` loads nothing heavy, and only what trains loads Lightning.
"""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import flextorch
from flextorch.cli.arguments import COMMANDS
from flextorch.errors import InputError
from flextorch.system import files
from flextorch.system.console import any_encoding, show_warnings_plainly
from flextorch.system.resources import explaining_memory
from flextorch.system.shell import unquoted

OBJECTS_BETWEEN_COLLECTIONS = 100_000
HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage")


def program(*command: str) -> int:
    """`main` in a process of its own, on this `command` and then the process's arguments.

    The libraries make a million objects that live to its end. The garbage collector would search
    them many times as they load and again at the exit, and find nothing to free.
    """
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if HUGE_PAGES.exists():
        # Large tensors then get huge pages, as NumPy's arrays do, which spares most page faults.
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    try:
        return main([*command, *sys.argv[1:]])
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand, and turn a user's error into one message and exit status 1."""
    arguments = list(map(unquoted, sys.argv[1:] if arguments is None else arguments))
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

    with warnings.catch_warnings(), any_encoding():
        show_warnings_plainly()
        try:
            with explaining_memory(f"The work of `{command}`", "Split the recording."):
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
