"""Is a wrong answer ever given without a warning? Every judge here is independent of cvsch.

python -m benchmarks.crossed_survey [--count N] [--first SEED]
"""

import argparse
import itertools
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

import cvsch
from examples.references import relative_error

from . import closed_forms, crossings, galerkin

TRIALS = [
    ("solve", "manufactured"),
    ("solve_at", "solver"),
    ("solve", "closed form"),
    ("solve_at", "manufactured"),
    ("solve", "solver"),
    ("solve", "closed form"),
    ("compile", "solver"),
]
"""Seeds take these in turn. Their number shares no factor with that of the pairs, so each pair meets each."""

VERDICTS = ("right", "warned", "refused", "unjudged", "silently wrong", "traceback")
PATIENCE = 10

SAMPLING = 1.15
"""The error is measured at some points only, which may overstate it by this factor."""

ELEMENTS = (16, 32, 64)
"""The independent solver takes these meshes, until two agree to a quarter of `tol`."""


class Trial(NamedTuple):
    """A problem, how to call cvsch on it, and a judge. That gives the error of the answers, and its own doubt."""

    label: str
    call: str
    problem: Callable
    times: list
    options: dict
    judge: Callable


def trial(seed, kinds=closed_forms.KINDS):
    """The trial of this seed."""
    rng = np.random.default_rng(seed)
    pair, (call, judge) = crossings.PAIRS[seed % len(crossings.PAIRS)], TRIALS[seed % len(TRIALS)]
    if judge == "closed form":
        return of_closed_form(kinds[seed // len(TRIALS) % len(kinds)], rng)
    if "fast_scale" in pair:  # whose sources may not oscillate
        judge = "solver"
    elif set(pair) <= crossings.KINDS_OF_AXIS:
        judge = "manufactured"
    tol = 10 ** rng.uniform(*((-2, -1.5) if call == "compile" else (-6, -2) if judge == "manufactured" else (-3, -2)))
    drawn = crossings.draw(rng, pair)
    times = [share * drawn.duration for share in ([0.5, 0.8, 1] if call == "solve_at" else [1])]
    label = f"{call}, {judge}, {' × '.join(pair)}"
    judged = (by_manufactured if judge == "manufactured" else by_solver)(rng, drawn, times, tol)
    return Trial(label, call, drawn.problem, [drawn.units[2] * t for t in times], {"tol": tol}, judged)


def of_closed_form(kind, rng, tolerances=(-6, -2)):
    known = kind(rng)

    def judge(solutions):
        return relative_error(solutions[0](*known.points), known.exact) / SAMPLING, 0.0

    options = {"tol": 10 ** rng.uniform(*tolerances), **dict(known.options)}
    return Trial(f"solve, closed form, {kind.__name__}", "solve", lambda: known.problem, [known.t], options, judge)


def by_manufactured(rng, drawn, times, tol):
    error = crossings.manufactured(rng, drawn)
    return lambda solutions: (max(map(error, solutions, times)) / SAMPLING, 0.0)


def by_solver(rng, drawn, times, tol):
    crossings.free(rng, drawn)
    points, weights = crossings.quadrature(*drawn.ends, [], panels=64)

    @cache
    def reference(elements):
        return galerkin.Reference(drawn, elements).at(times, points) * weights**0.5

    def judge(solutions):
        for coarse, fine in itertools.pairwise(ELEMENTS):
            if (doubt := max(map(relative_error, reference(coarse), reference(fine)))) < tol / 4:
                break
        found = [drawn.values(solution, points) * weights**0.5 for solution in solutions]
        return max(map(relative_error, found, reference(fine))), doubt

    return judge


def answers(trial):
    """What cvsch gives at each time."""
    options = trial.options | {"patience": PATIENCE}
    if trial.call == "solve_at":
        return list(cvsch.solve_at(trial.problem(), trial.times, **options))
    if trial.call == "solve":
        return [cvsch.solve(trial.problem(), trial.times[0], **options)]
    circuit = cvsch.compile(trial.problem(), trial.times[0], backend="native", **options)
    with warnings.catch_warnings(action="ignore"):  # one who only compiles must be warned too
        return [circuit.run()]


def ruling(trial, solutions):
    """Whether answers that came with no warning are right. A judge in doubt by more than `tol` cannot say so."""
    tol = trial.options["tol"]
    error, doubt = trial.judge(solutions)
    found = "silently wrong" if not error <= tol + doubt else "right" if doubt <= tol else "unjudged"
    return found, f"tol {tol:.0e}, error {error:.1e}, doubt {doubt:.0e}"


def verdict(trial):
    """How one problem fares, and a line that says more."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cvsch.AccuracyWarning)
        try:
            solutions = answers(trial)
        except cvsch.CvschError as refusal:
            return "refused", " ".join(str(refusal).split())
        except Exception:
            return "traceback", traceback.format_exc()
    if warned := [str(w.message) for w in said if w.category is cvsch.AccuracyWarning]:
        return "warned", warned[0]
    found, details = ruling(trial, solutions)
    return found, f"{details}, check {solutions[-1].settings.get('residual_check')}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options, counts = parser.parse_args(), Counter()
    for seed in range(options.first, options.first + options.count):
        start, drawn = time.perf_counter(), trial(seed)
        found, details = verdict(drawn)
        counts[drawn.call, found] += 1
        print(f"{seed} {found}: {drawn.label}, {time.perf_counter() - start:.1f} s, {details}", file=sys.stderr)
    print(f"| call | {' | '.join(VERDICTS)} |\n{'| --- ' * 7}|")
    for call in dict(TRIALS):
        print(f"| `{call}` | {' | '.join(str(counts[call, found]) for found in VERDICTS)} |")
    return any(found in VERDICTS[4:] for _, found in +counts)


if __name__ == "__main__":
    sys.exit(main())
