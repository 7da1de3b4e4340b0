"""What `live` and `session` share: the options of their streams and pages, and their process."""

import argparse
import signal
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from flextorch.errors import require

if TYPE_CHECKING:
    from flextorch.live.view import View

# Seconds that another thread may keep Python's lock from the one that decodes. That one waits for
# it after each call into liblsl or the engine, so the default of 5 ms adds up within a frame.
SWITCH_INTERVAL = 0.0005


def add_options(parser: argparse.ArgumentParser, timeout: float) -> None:
    def port(text: str) -> int:
        if not 0 <= int(text) < 2**16:
            raise argparse.ArgumentTypeError("give a number up to 65535.")
        return int(text)

    parser.add_argument("--name", default="flextorch", help="of the output (default: flextorch)")
    parser.add_argument("--scale", type=float, help="multiply the input by this, whatever its unit")
    parser.add_argument(
        "--timeout",
        type=float,
        default=timeout,
        help=f"seconds to look for the input (default: {timeout:g})",
    )
    parser.add_argument("--port", type=port, default=0, help="of the pages (default: any free one)")
    parser.add_argument("--no-browser", action="store_true", help="open no page, and wait for none")


def check_options(options: argparse.Namespace, pages: bool) -> None:
    """Refuse a bad name or a missing extra before any work is done."""
    from flextorch.live import lsl

    lsl.check_name("--name", options.name)
    if options.stream is not None:
        lsl.check_name("--stream", options.stream)
    if pages:
        for module in ("aiohttp", "mne_lsl.lsl"):
            require(module, "session", "Showing pages in a browser")
    lsl.library()


@contextmanager
def prompt_process() -> Iterator[None]:
    """Set the process up for short delays, and let SIGTERM end it as cleanly as Ctrl-C does."""
    import torch

    with ExitStack() as stack:
        # A chunk is too small to share between threads, and waking one adds to the latency.
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL)
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, usual)
        yield


@contextmanager
def pages(options: argparse.Namespace, home: str) -> Iterator["View"]:
    """Serve the pages, say where, and open the operator's unless `--no-browser` is given."""
    from flextorch.live.server import serving
    from flextorch.live.view import OPERATOR, View

    view = View()
    with serving(view, options.port, home) as address:
        if home != OPERATOR:
            print(f"The {home}'s page is at {address}")
            address += OPERATOR
        print(f"The operator's view is at {address}", flush=True)
        if not options.no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        yield view
