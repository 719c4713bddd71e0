"""Does each way to exponentiate a block earn its place? Each is timed on the work that it is for, and then withheld.

python -m benchmarks.exponentials
"""

import math
import time
from unittest import mock

import numpy as np
import scipy.linalg

import cvsch
from cvsch.simulator import evolution, exponential, interpolation
from cvsch.warp.hamiltonian import Hamiltonian

from .contests import solved_afresh


def ring(equation, points, axes="x"):
    return cvsch.PDE(equation, "exp(cos(x))", dict.fromkeys(axes, cvsch.Periodic(0, "2*pi", points)))


WALLS = {"x": cvsch.Interval(0, 1, "dirichlet", 64)}
PLANE = ring("u_t + cos(y)*u_x + cos(x)*u_y + cos(x)^2*u = 0", 128, "xy")
WAYS = {
    "a diagonal A": (ring("u_t = laplace(u)/50 + u_x", 48, "xy"), (Hamiltonian, "diagonal", False)),
    "one eigenbasis": (
        cvsch.ODE(scipy.linalg.toeplitz(-9 / np.arange(1, 201)), np.ones(200)),
        (evolution, "MAX_FACTORISED", 0),
    ),
    "diagonalising each block": (
        cvsch.PDE("i*u_t = -u_xx/9 - i*x*u", "x - x^2", WALLS),
        (exponential, "MOST_DIAGONALISED", 0),
    ),
    "the compiled series": (PLANE, (exponential, "KERNEL_FROM", math.inf)),
    "the sparse stepper": (ring("u_t + sin(x + 9*t)*u_x = 0", 129), (evolution, "sparse_stepper", lambda H: None)),
    "interpolation in η": (PLANE, (interpolation, "WORTHWHILE", 0)),
}
"""The plain Chebyshev series is not listed, as it alone takes an operator that is never assembled."""


def seconds(problem):
    start = time.perf_counter()
    solved_afresh(problem, 1, 1e-5)
    return time.perf_counter() - start


if __name__ == "__main__":
    print("| way | with it, s | without, s |\n| --- | --- | --- |")
    for name, (problem, withheld) in WAYS.items():
        with_it = min(seconds(problem) for _ in range(2))
        with mock.patch.object(*withheld):
            print(f"| {name} | {with_it:.2g} | {seconds(problem):.2g} |", flush=True)
