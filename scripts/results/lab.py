"""Running measurements: each once, on one core, and as many at a time as there are cores."""

import hashlib
import json
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import redirect_stderr
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import torch

import flextorch

Item, Result = TypeVar("Item"), TypeVar("Result")
LOCK = threading.Lock()


def data() -> Path:
    return Path(os.environ["FLEXTORCH_TEST_DATA"])


def output() -> Path:
    return Path(os.environ["RESULTS_OUTPUT"])


def each(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map`, with all the calls waiting for their measurements at once."""
    items = list(items)
    with ThreadPoolExecutor(len(items) or 1) as threads:
        return list(threads.map(function, items))


def measured(function: Callable[..., Any], *arguments: Any) -> Any:
    """What a function of `measurements` gives for these arguments, as JSON values."""
    with LOCK:
        future = _submitted(function, arguments)
    return future.result()


@cache
def _submitted(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Future[Any]:
    digest = hashlib.sha256(repr(arguments).encode()).hexdigest()[:12]
    return _workers().submit(_kept, function, arguments, f"{function.__name__}-{digest}")


@cache
def _workers() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def _kept(function: Callable[..., Any], arguments: tuple[Any, ...], name: str) -> Any:
    path = output() / f"{name}.json"
    if not path.exists():
        torch.set_num_threads(1)
        warnings.simplefilter("ignore", flextorch.DataWarning)
        with path.with_suffix(".log").open("w") as log, redirect_stderr(log):
            path.write_text(json.dumps({"of": arguments, "result": function(*arguments)}))
        print("Measured", function.__name__, *arguments, file=sys.stderr, flush=True)
    return json.loads(path.read_text())["result"]
