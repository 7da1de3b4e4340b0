"""`flextorch live RUN`."""

import argparse
import math
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from flextorch.cli.arguments import add_calibrate, add_run, load_run, parser_for
from flextorch.errors import InputError

if TYPE_CHECKING:
    from flextorch.decoding.decoder import Decoder
    from flextorch.export.engine import Exported
    from flextorch.live.changeover import Changeover

# Seconds that a calibrating thread may keep Python's lock from the one that decodes. That one waits
# for it after each call into liblsl or the engine, so the default of 5 ms adds up within a frame.
SWITCH_INTERVAL = 0.0005


def main(arguments: list[str]) -> None:
    parser = parser_for("live")
    add_run(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--stream", help="the input stream's name; by default, the only one")
    source.add_argument("--replay", type=Path, metavar="FILE", help="play a recording instead")
    parser.add_argument("--name", default="flextorch", help="of the output (default: flextorch)")
    parser.add_argument("--scale", type=float, help="multiply the input by this, whatever its unit")
    parser.add_argument("--timeout", type=float, default=10.0, help="seconds to look for the input")
    parser.add_argument("--duration", type=float, default=math.inf, help="seconds to run for")
    parser.add_argument(
        "--engine",
        choices=["torch", "onnx"],
        help="what computes the decoder: torch by default, or onnx if the run is an exported file",
    )
    add_calibrate(parser, "calibrate on the first SECONDS, without targets, and then change over")
    options = parser.parse_args(arguments)

    import torch

    from flextorch.io import read_like
    from flextorch.live import lsl
    from flextorch.live.loop import Live

    lsl.check_name("--name", options.name)
    if options.stream is not None:
        lsl.check_name("--stream", options.stream)
    lsl.library()
    decoder, changeover = _load_engine(options)
    with ExitStack() as stack:
        # A chunk is too small to share between threads, and waking one adds to the latency.
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        if changeover is not None:
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(SWITCH_INTERVAL)
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, usual)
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
        ).run()


def _load_engine(options: argparse.Namespace) -> tuple["Decoder | Exported", "Changeover | None"]:
    """What decodes from the start, and what replaces it if `--calibrate` is given.

    A decoder that cannot run live is refused here, before any stream is opened.
    """
    from flextorch.export.engine import Exported
    from flextorch.export.file import exported
    from flextorch.live.changeover import Changeover

    if options.run.suffix.lower() == ".onnx":
        if options.engine == "torch" or options.calibrate:
            flag = "--calibrate" if options.calibrate else "--engine torch"
            raise InputError(f"{flag} cannot run {options.run}. Give it the run folder.")
        return Exported(options.run.read_bytes(), str(options.run)), None

    def prepare(decoder: "Decoder") -> "Decoder | Exported":
        return exported(decoder).engine if options.engine == "onnx" else decoder

    decoder = load_run(options)
    decoder.stream()  # Raises for a decoder that cannot stream.
    if options.engine == "onnx":
        print(
            "Exporting. To start at once, run the file that `flextorch export` writes.", flush=True
        )
    changeover = Changeover(decoder, options.calibrate, prepare) if options.calibrate else None
    return prepare(decoder), changeover
