"""`flextorch session FOLDER`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import flextorch
from flextorch.cli import realtime
from flextorch.cli.arguments import add_trust, parser_for
from flextorch.errors import InputError

if TYPE_CHECKING:
    from flextorch.session.folder import Record


def main(arguments: list[str]) -> None:
    options = _parser().parse_args(arguments)
    realtime.check_options(options, pages=True)

    from flextorch.live.background import Worker
    from flextorch.live.view import PARTICIPANT
    from flextorch.session.command import Session
    from flextorch.session.folder import SessionFolder
    from flextorch.session.plan import Options, continued_plan, new_plan

    given = Options(**{key: getattr(options, key) for key in Options.__dataclass_fields__})
    folder, start = SessionFolder(options.folder), None
    with folder.claimed():
        if (stored := folder.read()) is not None and stored.blocks:
            record = continued_plan(given, stored)
        else:
            start = flextorch.load(given.start, trust=options.trust) if given.start else None
            record = new_plan(given, start)
        try:
            with (
                realtime.prompt_process(),
                realtime.pages(options, PARTICIPANT) as view,
                Worker() as worker,
            ):
                Session(
                    folder=folder,
                    record=record,
                    start=start,
                    view=view,
                    worker=worker,
                    output=options.name,
                    timeout=options.timeout,
                    needs_page=not options.no_browser,
                    trust=options.trust,
                ).run()
        except KeyboardInterrupt:
            print(f"Stopped. {_how_to_go_on(record, options.folder)}")
            raise
        except InputError as error:
            if not any(options.folder.glob("*.vhdr")):
                raise
            raise InputError(f"{error} {_how_to_go_on(record, options.folder)}") from error
    _summarise(record, options.folder)


def _parser() -> argparse.ArgumentParser:
    def count(text: str) -> int:
        if int(text) < 1:
            raise argparse.ArgumentTypeError("give 1 or more.")
        return int(text)

    parser = parser_for("session")
    parser.epilog = "In a folder that has a whole block, it goes on with the options that it had."
    parser.add_argument("folder", type=Path, help="for the blocks, the decoders and session.json")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--stream", help="the input stream's name; by default, the only one")
    source.add_argument("--rehearse", action="store_true", help="with a simulated participant")
    parser.add_argument(
        "--fingers",
        type=lambda text: text.split(","),
        metavar="A,B",
        help="what to cue (default: all five, or the outputs of --from)",
    )
    parser.add_argument("--blocks", type=count, help="in the whole session (default: 3)")
    parser.add_argument("--trials", type=count, help="in each block, of 4 s each (default: 20)")
    parser.add_argument("--model", help="as model= of train (default: lwr)")
    parser.add_argument(
        "--from",
        dest="start",
        type=Path,
        metavar="RUN",
        help="start with the decoder of this run or session, and calibrate it after each block",
    )
    add_trust(parser)
    realtime.add_options(parser, timeout=20.0)
    return parser


def _how_to_go_on(record: "Record", folder: Path) -> str:
    where = f"after block {len(record.blocks)}" if record.blocks else "from the start"
    return f"All that was recorded is in {folder}. The same command goes on {where}."


def _summarise(record: "Record", folder: Path) -> None:
    from flextorch.evaluation.task import Cell, Table
    from flextorch.report.tables import show

    rows: list[list[Cell]] = [
        [block.file, block.trials, block.accuracy if block.feedback else "no feedback"]
        for block in record.blocks
    ]
    title = "Blocks, simulated" if record.simulated else "Blocks"
    show([Table(title, ["", "trials", "accuracy"], rows)])
    if record.decoder is None:
        raise InputError(f"{record.blocks[-1].refit} To record more, raise --blocks.")
    print(f"Saved in {folder}. `flextorch live` runs its decoder, and more --blocks improve it.")
