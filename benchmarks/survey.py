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

from . import everyday, problems, weak_spots

ORDINARY = """stiff growing far_from_normal driven ring constant_ring driven_ring system line walls rough oscillatory
    gaussian""".split()
WEAK_SPOTS = "pulses periods gaps narrow journeys seeds rough_line".split()
EVERYDAY = "mixed_walls inflow strings layers radial point_sources steep scattering".split()
ROUGH = ("rough", "rough_line")
SOLVED = ORDINARY + WEAK_SPOTS + EVERYDAY
COMPILED = {"native": SOLVED, "fock": ["far_from_normal", "constant_ring", "line"], "gaussian": ["many_dimensions"]}
TOLERANCES = {None: (-8, -2), "native": (-4, -2), "fock": (-2.7, -1.7), "gaussian": (-8, -2)}
VERDICTS = ("within tol", "within 3 tol", "warned", "refused", "silently wrong")


def verdict(kind, seed, backend=None):
    """How one problem fares, and a line that says more."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    problem, t, error_of = next(getattr(own, kind) for own in (problems, weak_spots, everyday) if hasattr(own, kind))(
        rng
    )
    tol = 10 ** rng.uniform(*TOLERANCES[backend])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cvsch.AccuracyWarning)
        try:
            if backend:
                solution = cvsch.compile(problem, t, tol=tol, backend=backend).run()
            else:
                solution = cvsch.solve(problem, t, tol=tol)
        except cvsch.CvschError as refusal:
            return "refused", f"tol {tol:.0e}: {refusal}"
    error, warned = error_of(solution), [str(w.message) for w in said if w.category is cvsch.AccuracyWarning]
    details = f"tol {tol:.0e}, error {error:.1e}, estimate {solution.error_estimate:.1e} {' '.join(warned)}"
    return VERDICTS[2 if warned else 0 if error <= tol else 1 if error <= 3 * tol else 4], details


def tally(kind, backend, seeds):
    """The verdicts on these problems. Each that is slow or misses `tol` is reported as it comes."""
    counts = Counter()
    for seed in seeds:
        start, (result, details) = time.perf_counter(), verdict(kind, seed, backend)
        counts[result] += 1
        if (seconds := time.perf_counter() - start) > 10 or result != VERDICTS[0]:
            print(
                f"{backend or 'solve'} {kind} {seed}: {result}, {seconds:.0f} s, {details}", file=sys.stderr, flush=True
            )
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("only", nargs="*")
    parser.add_argument("--count", type=int, help="problems of each kind (default 36 for solve and 2 for compile)")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, total = parser.parse_args(), Counter()
    rows = [("solve", None, kind) for kind in SOLVED]
    rows += [("compile", backend, kind) for backend, kinds in COMPILED.items() for kind in kinds]
    calls, kinds = (set(options.only) & own or own for own in ({row[0] for row in rows}, {row[2] for row in rows}))
    print(f"| call | kind | {' | '.join(VERDICTS)} |\n{'| --- ' * 7}|")
    for call, backend, kind in rows:
        if call in calls and kind in kinds:
            counts = tally(
                kind, backend, range(options.first, options.first + (options.count or (2 if backend else 36)))
            )
            total += counts
            print(f"| {call} {backend or ''} | {kind} | {' | '.join(str(counts[v]) for v in VERDICTS)} |", flush=True)
    print(f"| all | {total.total()} problems | {' | '.join(str(total[v]) for v in VERDICTS)} |")
    return bool(total[VERDICTS[-1]])


if __name__ == "__main__":
    sys.exit(main())
