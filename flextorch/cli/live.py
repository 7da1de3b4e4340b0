"""`flextorch live RUN`."""

import argparse
import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from flextorch.cli import realtime
from flextorch.cli.arguments import add_calibrate, add_run, load_run, parser_for
from flextorch.errors import InputError

if TYPE_CHECKING:
    from flextorch.live.changeover import Changeover, Engine


def main(arguments: list[str]) -> None:
    parser = parser_for("live")
    add_run(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--stream", help="the input stream's name; by default, the only one")
    source.add_argument("--replay", type=Path, metavar="FILE", help="play a recording instead")
    parser.add_argument("--duration", type=float, default=math.inf, help="seconds to run for")
    parser.add_argument(
        "--engine",
        choices=["torch", "onnx"],
        help="what computes the decoder: torch by default, or onnx if the run is an exported file",
    )
    add_calibrate(parser, "calibrate on the first SECONDS, without targets, and then change over")
    parser.add_argument("--unit-range", action="store_true", help="publish outputs from 0 to 1")
    parser.add_argument(
        "--record", type=Path, metavar="FOLDER", help="keep the signal, markers and outputs there"
    )
    parser.add_argument("--view", action="store_true", help="show the hand and channels in a page")
    realtime.add_options(parser, timeout=10.0)
    options = parser.parse_args(arguments)
    if (options.port or options.no_browser) and not options.view:
        raise InputError("--port and --no-browser concern the page. Add --view, or leave them out.")

    from flextorch.io import read_like
    from flextorch.live import lsl
    from flextorch.live.command import Live
    from flextorch.live.guard import engine_levels
    from flextorch.live.view import OPERATOR

    realtime.check_options(options, pages=options.view)
    with ExitStack() as stack:
        decoder, changeover = _load_engine(options, stack)
        if options.unit_range and engine_levels(decoder).unit is None:
            raise InputError(
                f"--unit-range needs the range of the outputs, which {options.run} does not hold. "
                "Train it again with this release."
            )
        stack.enter_context(realtime.prompt_process())
        stream, samples = options.stream, math.inf
        if options.replay:
            signature = decoder.signature
            features = bool(signature.feature_names)
            recording, _ = read_like(
                options.replay, signature.reading, {}, features=features, targets=False
            )
            rows = signature.matched(recording)
            stream, samples = stack.enter_context(lsl.replay(rows, signature)), len(rows)
        Live(
            decoder=decoder,
            stream=stream,
            output=options.name,
            scale=options.scale,
            timeout=options.timeout,
            duration=options.duration,
            samples=samples,
            changeover=changeover,
            unit_range=options.unit_range,
            record=options.record,
            view=stack.enter_context(realtime.pages(options, OPERATOR)) if options.view else None,
        ).run()


def _load_engine(
    options: argparse.Namespace, stack: ExitStack
) -> tuple["Engine", "Changeover | None"]:
    """What decodes from the start, and what replaces it if `--calibrate` is given.

    A decoder that cannot run live is refused here, before any stream is opened.
    """
    from flextorch.export.engine import Exported
    from flextorch.export.file import exported
    from flextorch.live.background import Worker
    from flextorch.live.changeover import Changeover

    if options.run.suffix.lower() == ".onnx":
        if options.engine == "torch" or options.calibrate:
            flag = "--calibrate" if options.calibrate else "--engine torch"
            raise InputError(f"{flag} cannot run {options.run}. Give it the run folder.")
        if not options.run.is_file():
            raise InputError(f"{options.run} does not exist. `flextorch export` writes such files.")
        return Exported(options.run.read_bytes(), str(options.run)), None

    decoder, onnx, changeover = load_run(options), options.engine == "onnx", None
    decoder.stream()  # Raises for a decoder that cannot stream.
    if options.calibrate:
        folder = options.record or (options.run if options.run.is_dir() else options.run.parent)
        worker = stack.enter_context(Worker())
        changeover = Changeover(decoder, options.calibrate, worker, folder, onnx)
    if not onnx:
        return decoder, changeover
    print("Exporting. To start at once, run the file that `flextorch export` writes.", flush=True)
    return exported(decoder).engine, changeover
