"""Times cvsch beside its peers, each in a process of its own.

Each has one BLAS thread. On few cores BLAS's idle threads spin against numba's, which slows piquasso's small products
several times over.

python -m benchmarks.speed [CONTEST ...]
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from . import contests, scaling, stiff

CONTESTS = contests.CONTESTS | scaling.CONTESTS | stiff.CONTESTS
MEMORY_CAP = 16 * 2**30


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def measure(entrant):
    """Seconds for the first call and for the best later one, the peak memory in MB, and the error."""
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    work, error = entrant()
    cold, warm = timed(work, 0)[0], []
    while len(warm) < 7 and sum(warm) < 3:
        seconds, result = timed(work, len(warm) + 1)
        warm.append(seconds)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return cold, min(warm), peak, f"{error(len(warm), result):.0e}" if error else "no reference"


def main():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(f"| entrant | first call, s | warm, s | against the first entrant | peak MB | error |\n{'| --- ' * 6}|")
    for contest in sys.argv[1:] or CONTESTS:
        ours = None
        for name, entrant in CONTESTS[contest].items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                cold, warm, peak, error = pool.submit(measure, entrant).result()
            ours = ours or warm
            print(f"| {name} | {cold:.2g} | {warm:.2g} | {warm / ours:.3g} | {peak:.0f} | {error} |", flush=True)
    for label, arguments in (("import cvsch", ["-c", "import cvsch"]), ("cvsch --help", ["-m", "cvsch", "--help"])):
        print(f"{label}: {timed(subprocess.check_output, [sys.executable, *arguments])[0]:.2f} s")


if __name__ == "__main__":
    main()
