"""Is a wrong answer ever given without a warning where two features meet?

python -m benchmarks.crossed_survey [--count N] [--first SEED]
"""

import argparse
import sys
import time
import traceback
import warnings
from collections import Counter

import numpy as np

import cvsch
from examples.references import relative_error

from . import crossings

TRIALS = [
    ("solve", "manufactured"),
    ("solve_at", "residual"),
    ("solve", "relation"),
    ("solve_at", "manufactured"),
    ("solve", "manufactured"),
    ("solve", "relation"),
    ("compile", "relation"),
]
"""Seeds take these in turn. Their number shares no factor with that of the pairs, so each pair meets each."""
VERDICTS = ("right", "warned", "refused", "silently wrong", "traceback")
PATIENCE = 10
SAMPLING = 1.15
"""The error is measured at random points, which may overstate it by this factor."""


def trial(seed):
    """The call, the judge and the pair of features of this seed."""
    pair, (call, judge) = crossings.PAIRS[seed % len(crossings.PAIRS)], TRIALS[seed % len(TRIALS)]
    two_axes = set(pair) <= crossings.KINDS_OF_AXIS
    if "fast_scale" in pair:  # whose sources may not oscillate
        return (call, "relation", pair) if call == "compile" or judge == "relation" else ("solve_at", "residual", pair)
    return call, "manufactured" if two_axes else judge, pair


def error_of(seed, rng, tol):
    call, judge, pair = trial(seed)
    drawn = crossings.draw(rng, pair)
    end, unit = drawn.duration, drawn.units[2]

    def answers(problem, times, call=call, tol=tol):
        if call == "solve_at":
            return list(cvsch.solve_at(problem.problem(), unit * np.array(times), tol=tol, patience=PATIENCE))
        if call == "solve":
            return [cvsch.solve(problem.problem(), unit * end, tol=tol, patience=PATIENCE)]
        circuit = cvsch.compile(problem.problem(), unit * end, tol=tol, backend="native", patience=PATIENCE)
        with warnings.catch_warnings(action="ignore"):  # one who only compiles must be warned too
            return [circuit.run()]

    if judge == "manufactured":
        error, times = crossings.manufactured(rng, drawn), [end / 2, 0.8 * end, end] if call == "solve_at" else [end]
        return max(map(error, answers(drawn, times), times)) / SAMPLING
    crossings.free(rng, drawn)
    if judge == "residual":
        return crossings.weak_residual(drawn, answers(drawn, [*crossings.residual_times(drawn)[0], end]))
    other, moved = crossings.related(rng, drawn)
    points = crossings.quadrature(*drawn.ends, [], panels=64)[0]
    (first,), (second,) = answers(drawn, [end]), answers(other, [end], "solve")
    return relative_error(drawn.values(first, points), other.values(second, moved(points))) / 2


def verdict(seed):
    """How one problem fares, and a line that says more."""
    rng, (call, judge, _) = np.random.default_rng(seed), trial(seed)
    tol = 10 ** rng.uniform(*((-2, -1.5) if call == "compile" else (-6, -2) if judge == "manufactured" else (-3, -2)))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cvsch.AccuracyWarning)
        try:
            error = error_of(seed, rng, tol)
        except cvsch.CvschError as refusal:
            return "refused", f"tol {tol:.0e}: {' '.join(str(refusal).split())}"
        except Exception:
            return "traceback", traceback.format_exc()
    warned = [str(w.message) for w in said if w.category is cvsch.AccuracyWarning]
    found = "warned" if warned else "right" if error <= tol else "silently wrong"
    return found, f"tol {tol:.0e}, error {error:.1e} {' '.join(warned[:1])}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, counts = parser.parse_args(), Counter()
    for seed in range(options.first, options.first + options.count):
        start, (found, details) = time.perf_counter(), verdict(seed)
        call, judge, pair = trial(seed)
        counts[call, found] += 1
        seconds = time.perf_counter() - start
        print(f"{seed} {found}: {call}, {judge}, {' × '.join(pair)}, {seconds:.1f} s, {details}", file=sys.stderr)
    print(f"| call | {' | '.join(VERDICTS)} |\n{'| --- ' * 6}|")
    for call in dict(TRIALS):
        print(f"| `{call}` | {' | '.join(str(counts[call, found]) for found in VERDICTS)} |")
    return any(found in VERDICTS[3:] for _, found in +counts)


if __name__ == "__main__":
    sys.exit(main())
