"""`flextorch live RUN`."""

import math
import signal
from contextlib import ExitStack
from pathlib import Path

import flextorch
from flextorch.cli.arguments import add_run, load_run, parser_for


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
    options = parser.parse_args(arguments)

    import torch

    from flextorch.live import lsl
    from flextorch.live.loop import Live

    decoder = load_run(options)
    decoder.stream()  # Refuses a decoder that cannot run live, before any stream is opened.
    lsl.check_name("--name", options.name)
    if options.stream is not None:
        lsl.check_name("--stream", options.stream)
    with ExitStack() as stack:
        # A chunk is too small to share between threads, and waking one adds to the latency.
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, usual)
        stream, samples = options.stream, math.inf
        if options.replay:
            rows = decoder.rows(flextorch.read(options.replay)).flatten(1).numpy()
            stream, samples = stack.enter_context(lsl.replay(rows, decoder.sfreq)), len(rows)
        Live(
            decoder=decoder,
            stream=stream,
            output=options.name,
            scale=options.scale,
            timeout=options.timeout,
            duration=options.duration,
            samples=samples,
        ).run()
