"""Work that must not hold up a frame: waiting in a thread, and computing in another process.

A thread that computes would keep Python's lock from the one that decodes. The other process is
this module, run as a program. It takes pickled calls on its standard input, and ends when that is
closed, so it does not outlive a parent that was killed.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

from flextorch.errors import DataWarning, InputError, noting_warnings

T = TypeVar("T")
# How far the other process stands back when it competes with decoding for a core.
NICENESS = 5


class Answer(NamedTuple, Generic[T]):
    """What a call returned, and the warnings that it gave."""

    value: T
    warnings: list[str]


def in_thread(function: Callable[..., T], *arguments: Any) -> Future[T]:
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, *arguments)
    pool.shutdown(wait=False)
    return future


class Worker:
    """Another process, which computes one call after another and leaves a core to decoding."""

    def __init__(self) -> None:
        threads = {"OMP_NUM_THREADS": str(max(1, (os.cpu_count() or 1) - 1))}
        self._turn = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=threads | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C is for the parent, which then ends this process.
            process_group=None if sys.platform == "win32" else 0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(self, function: Callable[..., T], *arguments: Any) -> Answer[T]:
        """Wait for `function(*arguments)`. The loop leaves the waiting to `in_thread`.

        Raises:
            InputError: As the function did, or because the process has died.
        """
        process, request = self._process, pickle.dumps((function, arguments))
        assert process.stdin is not None
        assert process.stdout is not None
        with self._turn:
            try:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
                answer: Answer[T] | Exception = pickle.load(process.stdout)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                raise InputError(
                    f"The process that refits has ended with status {process.wait()}, as it does "
                    "when memory runs out."
                ) from None
        if isinstance(answer, Exception):
            raise answer
        return Answer(*answer)

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        with self._turn, suppress(BrokenPipeError):
            self._process.__exit__(None, None, None)


def _serve() -> None:
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    warnings.simplefilter("ignore", DataWarning)

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answers.write(_answer(requests.get()))
        answers.flush()


def _answer(request: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(request)
        with noting_warnings() as noted:
            return pickle.dumps((function(*arguments), noted))
    except InputError as error:
        return pickle.dumps(InputError(str(error)))
    except Exception:
        return pickle.dumps(RuntimeError(f"In the process that refits:\n{traceback.format_exc()}"))


if __name__ == "__main__":
    _serve()
