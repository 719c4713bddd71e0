"""A survey of nonlinear problems and of general walls, against SciPy and closed forms.

    python -m benchmarks.rewritten [first seed] [count] [nonlinear | walls]

The strengths lie on both sides of where the methods converge. An answer where the reference has none is wrong.
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np
import scipy.integrate
import scipy.special

import cvsch
from cvsch import ODE, PDE, Interval, Periodic

X = np.arange(128) * 2 * np.pi / 128
K = np.fft.fftfreq(128, 1 / 128)
RING = {"x": Periodic(0, "2*pi")}
NODES, WEIGHTS = (lambda x, w: ((x + 1) / 2, w / 2))(*np.polynomial.legendre.leggauss(60))


def integrated(rate, start, t):
    """SciPy's solution, or None if it blows up."""

    def escape(_, y):
        return 1e5 - np.abs(y).max()

    escape.terminal = True
    run = scipy.integrate.solve_ivp(rate, (0, t), start, "DOP853", events=escape, rtol=1e-9, atol=1e-11)
    return None if run.status else run.y[:, -1]


def slope(u, order=1):
    """A derivative on the ring."""
    return np.fft.ifft((1j * K) ** order * np.fft.fft(u))


def nonlinear(rng):
    """A kind, a problem, its time, the points and their weights, and the reference there."""
    a, b, c, t = np.round([10 ** rng.uniform(-1, 0.3), *rng.uniform(0.05, 1, 2), rng.uniform(0.2, 2.5)], 2)
    odes = {
        "cubic": ([f"u_t = {b}*u - {c}*u^2 - u^3/4"], lambda _, y: b * y - c * y**2 - y**3 / 4),
        "riccati": ([f"u_t = u^2 - {b}*cos(t)"], lambda s, y: y**2 - b * np.cos(s)),
        "pendulum": (["u_t = v", f"v_t = -sin(u) - {b}*v"], lambda _, y: [y[1], -np.sin(y[0]) - b * y[1]]),
        "duffing": (["u_t = v", f"v_t = -u - {c}*u^3 - {b}*v"], lambda _, y: [y[1], -y[0] - c * y[0] ** 3 - b * y[1]]),
        "predator": ([f"u_t = u*({b} - v)", f"v_t = v*(u - {c})"], lambda _, y: [y[0] * (b - y[1]), y[1] * (y[0] - c)]),
    }
    pdes = {
        "burgers": (f"u_t + u*u_x = {b}*u_xx", 0, lambda _, u: b * slope(u, 2) - u * slope(u)),
        "fisher": (f"u_t = {b}*u_xx + u*(1 - u)", 2 * a, lambda _, u: b * slope(u, 2) + u * (1 - u)),
        "kerr": (f"i*u_t = -u_xx/2 + {c}*abs(u)^2*u", 0, lambda _, u: 0.5j * slope(u, 2) - 1j * c * abs(u) ** 2 * u),
    }
    kind = str(rng.choice([*odes, *pdes, "traffic", "damped front"]))
    if kind in odes:
        texts, rate = odes[kind]
        start = [a, c][: len(texts)]
        return kind, PDE(texts, dict(zip("uv", start))), t, (), 1, integrated(rate, start, t)
    if kind in pdes:
        text, mean, rate = pdes[kind]
        return kind, PDE(text, f"{mean} + {a}*sin(x)", RING), t, (X,), 1, integrated(rate, mean + a * np.sin(X) + 0j, t)
    u, loss = a * np.sin(X), 0 if kind == "traffic" else b
    x = X + (t * (1 - 2 * u) if kind == "traffic" else u * (1 - np.exp(-b * t)) / b)
    text = "u_t + (u*(1 - u))_x = 0" if kind == "traffic" else f"u_t + u*u_x = -{b}*u"
    widths = 1 + slope(x - X).real
    return kind, PDE(text, f"{a}*sin(x)", RING), t, (x,), widths, u * np.exp(-loss * t) if widths.min() > 0 else None


def walls(rng):
    """The same for the problems of `reductions/projected.py`."""
    a, b, t = np.round(rng.uniform(0.2, 2, 3), 2)
    x, n = NODES, int(rng.integers(1, 4))
    kind = str(rng.choice(["beam", "ringing", "half-line", "counterflow", "zero mean", "matrix", "corner", "layer"]))
    if kind == "matrix":
        A, source = rng.normal(size=(5, 5)), rng.normal(size=5)
        return kind, ODE(A, b=source), None, (), 1, np.linalg.solve(A, -source)
    if kind == "corner":
        domain = {"x": Interval(0, 1, "u = 0"), "y": Interval(0, a, left="u = 1", right="u = 0")}
        k, y = np.pi * np.arange(1, 4001, 2)[:, None, None], a * x[None]
        exact = 4 / k * np.sin(k * x[:, None]) * np.exp(-k * y) * np.expm1(2 * k * (y - a)) / np.expm1(-2 * k * a)
        points = np.broadcast_arrays(x[:, None], y)
        return kind, PDE("laplace(u) = 0", domain=domain), None, points, np.outer(WEIGHTS, WEIGHTS), exact.sum(0)
    flow = scipy.integrate.solve_bvp(
        lambda _, y: np.outer([-a, -b], y[0] - y[1]),
        lambda p, q: [p[0] - 1, q[1]],
        np.linspace(0, 1, 50),
        np.ones((2, 50)),
    )
    wave, width = n * np.pi, b / 50
    text, data, axis, t, x, exact = {
        "beam": (
            f"u_xxxx = {a}",
            None,
            Interval(0, 1, left=["u = 0", "u_x = 0"], right=["u_xx = 0", f"u_xxx = {-b}"]),
            None,
            x,
            a * x**2 * (6 - 4 * x + x**2) / 24 + b * x**2 * (3 - x) / 6,
        ),
        "ringing": (
            f"u_tt + {a}^2*u_xxxx = 0",
            {"u": f"sin({n}*pi*x)", "u_t": 0},
            Interval(0, 1, ["u = 0", "u_xx = 0"]),
            t,
            x,
            np.sin(wave * x) * np.cos(a * wave**2 * t),
        ),
        "half-line": (
            f"u_t = {a}*u_xx",
            0,
            Interval(0, "inf", "u = 1"),
            t,
            12 * x,
            scipy.special.erfc(6 * x / np.sqrt(a * t)),
        ),
        "counterflow": (
            [f"H_x = -{a}*(H - C)", f"C_x = -{b}*(H - C)"],
            None,
            Interval(0, 1, left="H = 1", right="C = 0"),
            None,
            x,
            flow.sol(x),
        ),
        "zero mean": (
            f"u_xx = {a}*cos({n}*pi*x)",
            None,
            Interval(0, 1, "∂u/∂n = 0"),
            None,
            x,
            -a * np.cos(wave * x) / wave**2,
        ),
        "layer": (
            f"u_x - {width}*u_xx = 1",
            None,
            Interval(0, 1, "u = 0"),
            None,
            x,
            x - (np.exp((x - 1) / width) - np.exp(-1 / width)) / -np.expm1(-1 / width),
        ),
    }[kind]
    return kind, PDE(text, data, {"x": axis}), t, (x,), WEIGHTS, exact


def ruling(found, exact, weights, tol):
    """The verdict on an answer that came with no warning."""
    if exact is None:
        return "silently wrong"
    error = np.sqrt(np.sum(weights * abs(found - exact) ** 2) / np.sum(weights * abs(exact) ** 2))
    return "right" if error <= tol else "silently wrong"


def trial(seed, family):
    """The kind, the verdict and the seconds of one problem."""
    rng = np.random.default_rng(seed)
    kind, problem, t, points, weights, exact = family(rng)
    tol = 1e-2 if kind == "corner" else float(10 ** rng.uniform(-4, -2))
    start = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            solution = cvsch.solve(problem, t, tol=tol, patience=5)
        except cvsch.CvschError:
            return kind, "refused" if exact is not None else "rightly refused", time.perf_counter() - start
    seconds = time.perf_counter() - start
    warned = any(issubclass(each.category, cvsch.AccuracyWarning) for each in caught)
    return kind, "warned" if warned else ruling(solution(*points), exact, weights, tol), seconds


def main(first="0", count="300", family="nonlinear"):
    """Print each trial, and then the totals."""
    found = []
    for seed in range(int(first), int(first) + int(count)):
        found.append(trial(seed, {"nonlinear": nonlinear, "walls": walls}[family]))
        print(seed, *found[-1], flush=True)
    seconds = [row[2] for row in found]
    print(dict(Counter(row[1] for row in found)), f"median {np.median(seconds):.1f} s, most {max(seconds):.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
