"""Is a wrong answer ever given without a warning? Random problems against classical references.

python -m benchmarks.survey [solve|compile] [KIND ...] [--count N] [--first SEED]
"""

import argparse
import sys
import time
import warnings
import zlib
from collections import Counter

import numpy as np

import cvsch

from . import problems

SOLVED = """stiff growing far_from_normal driven ring constant_ring driven_ring system line walls rough oscillatory
    gaussian"""
COMPILED = {"native": SOLVED, "fock": "far_from_normal constant_ring line", "gaussian": "many_dimensions"}
VERDICTS = ("within tol", "within 3 tol", "warned", "refused", "silently wrong")


def verdict(kind, seed, backend=None):
    """How one problem fares, and a line that says more."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    problem, t, error_of = getattr(problems, kind)(rng)
    tol = 10 ** rng.uniform(*{None: (-8, -2), "native": (-4, -2), "fock": (-2.7, -1.7), "gaussian": (-8, -2)}[backend])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cvsch.AccuracyWarning)
        try:
            solution = (
                cvsch.compile(problem, t, tol=tol, backend=backend).run()
                if backend
                else cvsch.solve(problem, t, tol=tol)
            )
        except cvsch.CvschError as refusal:
            return "refused", f"tol {tol:.0e}: {refusal}"
    error, warned = error_of(solution), [str(w.message) for w in said if w.category is cvsch.AccuracyWarning]
    details = f"tol {tol:.0e}, error {error:.1e}, estimate {solution.error_estimate:.1e} {' '.join(warned)}"
    return VERDICTS[2 if warned else 0 if error <= tol else 1 if error <= 3 * tol else 4], details


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("only", nargs="*")
    parser.add_argument("--count", type=int, help="problems of each kind (default 25 for solve and 5 for compile)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, total = parser.parse_args(), Counter()
    rows = [("solve", None, kind) for kind in SOLVED.split()]
    rows += [("compile", backend, kind) for backend, kinds in COMPILED.items() for kind in kinds.split()]
    print(f"| call | kind | {' | '.join(VERDICTS)} |\n{'| --- ' * 7}|")
    for call, backend, kind in rows:
        wanted = set(options.only)
        if any(
            wanted & group and own not in wanted
            for own, group in [(call, {"solve", "compile"}), (kind, {row[2] for row in rows})]
        ):
            continue
        counts = Counter()
        for seed in range(options.first, options.first + (options.count or (5 if backend else 25))):
            start, (result, details) = time.perf_counter(), verdict(kind, seed, backend)
            counts[result] += 1
            if (seconds := time.perf_counter() - start) > 20 or result != VERDICTS[0]:
                print(
                    f"{call} {backend or ''} {kind} {seed}: {result}, {seconds:.0f} s, {details}",
                    file=sys.stderr,
                    flush=True,
                )
        total += counts
        print(f"| {call} {backend or ''} | {kind} | {' | '.join(str(counts[v]) for v in VERDICTS)} |", flush=True)
    print(f"| all | {total.total()} problems | {' | '.join(str(total[v]) for v in VERDICTS)} |")
    return bool(total[VERDICTS[-1]])


if __name__ == "__main__":
    sys.exit(main())
