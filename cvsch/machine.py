"""What cvsch asks of the computer it runs on: memory, LAPACK, files and a progress bar."""

import os
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import psutil
import scipy.linalg
from numpy.typing import NDArray

from .errors import CvschError, TooLarge

Array = NDArray[Any]
Advance = Callable[[float], object]
"""Reports that this fraction of the work is done."""

GIB = 2**30
"""Bytes in a gibibyte."""

QUIET_SECONDS = 2
"""Work that is shorter than this shows no progress bar, which would only flicker."""


_bar: ContextVar[Any] = ContextVar("bar", default=None)


def eigh(matrices: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of Hermitian matrices, which are stacked along the first axes.

    LAPACK's divide and conquer can fail to converge on a cluster of eigenvalues. The slower QR iteration does not.
    """
    try:
        return np.linalg.eigh(matrices)
    except np.linalg.LinAlgError:
        return np.vectorize(partial(scipy.linalg.eigh, driver="ev"), signature="(n,n)->(n),(n,n)")(matrices)


def memory_limit() -> float:
    """Bytes that one piece of work may take: CVSCH_MEMORY_GIB, or half of what this process may have."""
    setting = os.environ.get("CVSCH_MEMORY_GIB")
    if setting is None:
        return _installed_memory() / 2
    try:
        return float(setting) * GIB
    except ValueError:
        raise CvschError(f"CVSCH_MEMORY_GIB must be a number of GiB, not {setting!r}.") from None


@cache
def _installed_memory() -> float:
    """The machine's memory in bytes, or the process's address-space limit if that is less."""
    total = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS"):
        allowed, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        if allowed > 0:
            return min(total, allowed)
    return total


def require_memory(amplitudes: float, what: str, remedy: str) -> None:
    """Refuse work that holds this many complex numbers, if they do not fit."""
    needed = 16 * min(amplitudes, 1e300)
    limit = memory_limit()
    if needed > limit:
        raise TooLarge(
            f"{what} needs {needed / GIB:.3g} GiB of memory, and the limit is {limit / GIB:.3g} GiB. "
            f"{remedy}, or raise the limit with CVSCH_MEMORY_GIB."
        )


def random_vector(size: int) -> Array:
    """A unit vector in general position, the same in every run."""
    vector = np.random.default_rng(0).standard_normal(2 * size).view(complex)
    return vector / np.linalg.norm(vector)


@contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is written whole."""
    target = Path(path)
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex}"
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise CvschError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
    finally:
        if draft.exists():
            draft.unlink()


@contextmanager
def progress(label: str) -> Iterator[Advance]:
    """A bar that appears after QUIET_SECONDS, on a terminal or in a notebook.

    Work inside other work refills that one's bar, so a search made of many short runs shows too.
    """
    if (bar := _bar.get()) is not None:
        bar.runs += 1
        bar.n = bar.last_print_n = 0
        bar.set_postfix_str(f"run {bar.runs}", refresh=False)
    elif (sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules:
        from tqdm import tqdm

        shape = "{desc}{postfix}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        bar = tqdm(total=1.0, desc=label, delay=QUIET_SECONDS, miniters=0, leave=False, bar_format=shape)
        bar.runs = 0
    token = _bar.set(bar)
    try:
        yield lambda fraction: bar is None or bar.update(min(fraction, 1 - bar.n))
    finally:
        _bar.reset(token)
        if bar is not None and _bar.get() is None:
            bar.close()
