"""How cvsch uses the processor's cores: it shares out whole blocks itself, and holds BLAS to one thread.

BLAS's threads spin while they wait for each other. Most of our products are small, so a second thread gains little on
an idle machine. But when another process wants a core, the spinning makes a call many times slower.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Hold:
    """BLAS has one setting for the whole process. It is held from the first call in to the last one out.

    threadpoolctl lets only the thread that lowered it restore it, so a thread of our own does both.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.calls = 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.calls:
                self.limit = ExitStack()
                self.keeper = ThreadPoolExecutor(1)
                self.keeper.submit(lambda: self.limit.enter_context(_one_thread())).result()
            self.calls += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.calls -= 1
            if not self.calls:
                self.keeper.submit(self.limit.close)
                self.keeper.shutdown()


def _one_thread() -> Any:
    """A context in which BLAS has one thread."""
    return _libraries().limit(limits=1, user_api="blas")


_HOLD = _Hold()


def cores() -> int:
    """The number of processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    work: Callable[[Any], object], items: Sequence[Any], threads: int, stop: threading.Event | None = None
) -> None:
    """Do the work on each item. On an error or Ctrl-C the rest is cancelled, and `stop` is set for work under way."""
    if threads == 1 or len(items) == 1:
        for item in items:
            work(item)
        return
    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(work, items))
        finally:
            if stop is not None:
                stop.set()


def on_one_blas_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function, with BLAS held to one thread while it runs."""

    @wraps(function)
    def held(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with _HOLD, _one_thread():  # the second serves a caller who has set a limit of their own
            return function(*arguments, **keywords)

    return held


@cache
def _libraries() -> ThreadpoolController:
    """The libraries that are loaded. Finding them takes milliseconds, which is longer than a small circuit runs."""
    return ThreadpoolController()
