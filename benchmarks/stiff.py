"""Everyday stiff problems, beside SciPy's method of lines on the coarsest differences that meet the same `tol`.

Each is judged against a closed form, on its own points. The peer is spared the search for its mesh, and cvsch is not.
"""

from functools import partial

import numpy as np
import scipy.integrate
import scipy.interpolate
import scipy.optimize
import scipy.sparse
import scipy.special
import scipy.stats

import cvsch
from examples.references import relative_error

from .contests import solved_afresh

UNIT = np.linspace(0, 1, 201)


def radial(cells, dimension, biot):
    """Finite volumes for ∇² on the unit disc or ball, with u_r + biot·u = 0 at its rim. Returns the centres too."""
    edges = np.linspace(0, 1, cells + 1)
    conductances = edges[1:] ** (dimension - 1) * cells
    conductances[-1] = 1 / (0.5 / cells + 1 / biot)
    across = scipy.sparse.eye_array(cells, k=1) - scipy.sparse.eye_array(cells)
    volumes = np.diff(edges**dimension) / dimension
    return edges[1:] - 0.5 / cells, -(across.T * conductances @ across) / volumes[:, None]


def marched(A, start, t, tol, source=0.0):
    options = {"method": "BDF", "jac": scipy.sparse.csc_array(A), "rtol": tol, "atol": tol / 10 * abs(start).max()}
    return scipy.integrate.solve_ivp(lambda _, u: A @ u + source, (0, t), start, **options).y[:, -1]


def warming_disc():
    def mismatch(k):
        return k * scipy.special.j1(k) - 0.5 * scipy.special.j0(k)

    def lines(cells, tol):
        r, A = radial(cells, 2, 0.5)
        return 1 - scipy.interpolate.CubicSpline(r, marched(A, np.ones(cells), 3, tol))(UNIT)

    k = scipy.optimize.brentq(mismatch, 0.1, 2)  # the next mode is below 1e-20
    exact = 1 - scipy.special.j0(k * UNIT) / ((k**2 + 0.25) * scipy.special.j0(k)) * np.exp(-3 * k**2)
    problem = cvsch.PDE("u_t = u_rr + u_r/r", "0", {"r": cvsch.Interval(0, 1, right="u_r = -0.5*(u - 1)")})
    return problem, 3, 1e-4, [UNIT], exact, lines


def cooling_ball():
    def lines(cells, tol):
        r, A = radial(cells, 3, np.inf)
        return scipy.interpolate.CubicSpline(r, marched(A, np.ones(cells), 0.1, tol))(UNIT)

    exact = sum(2 * (-1) ** (n + 1) * np.sinc(n * UNIT) * np.exp(-((n * np.pi) ** 2) / 10) for n in range(1, 9))
    problem = cvsch.PDE("u_t = u_rr + 2*u_r/r", "1", {"r": cvsch.Interval(0, 1, right="u = 0")})
    return problem, 0.1, 1e-4, [UNIT], exact, lines


def call_in_price():
    sigma, rate, t, x = 0.45, 0.03, 0.5, 500 * UNIT[1:]

    def lines(cells, tol):
        n = np.arange(1.0, cells + 1)
        below, above = (sigma**2 * n**2 + sign * rate * n for sign in (-1, 1))
        source = np.where(n == cells, above * 500 / cells, 0)  # a ghost point gives the slope 1
        below[-1] += above[-1]
        A = scipy.sparse.diags_array([below[1:] / 2, -(sigma**2) * n**2 - rate, above[:-1] / 2], offsets=[-1, 0, 1])
        u = marched(A, np.maximum(500 * n / cells - 50, 0), t, tol, source)
        return scipy.interpolate.CubicSpline(500 * np.r_[0, n] / cells, np.r_[0, u])(x)

    d = (np.log(x / 50) + (rate + sigma**2 / 2) * t) / (sigma * t**0.5)
    exact = x * scipy.stats.norm.cdf(d) - 50 * np.exp(-rate * t) * scipy.stats.norm.cdf(d - sigma * t**0.5)
    axis = cvsch.Interval(0, 500, left="u = 0", right="u_x = 1")
    problem = cvsch.PDE(f"u_t = {sigma}^2/2*x^2*u_xx + {rate}*(x*u_x - u)", "max(x - 50, 0)", {"x": axis})
    return problem, t, 1e-4, [x], exact, lines


def polar_disc():
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)

    def lines(cells, tol):
        """The angle takes spectral differences, which are exact on these eight points."""
        r, A = radial(cells, 2, np.inf)
        turning = scipy.linalg.circulant(np.fft.ifft(-(np.fft.fftfreq(8, 1 / 8) ** 2)).real)
        A = scipy.sparse.kron(A, np.eye(8)) + scipy.sparse.kron(scipy.sparse.diags_array(r**-2), turning)
        u = marched(A.tocsr(), np.outer(r - r**3, np.cos(angles)).ravel(), 0.1, tol)
        return scipy.interpolate.CubicSpline(r, u.reshape(cells, 8))(UNIT)

    k = scipy.special.jn_zeros(1, 8)
    profile = scipy.special.j1(np.outer(UNIT, k)) @ (16 / (k**3 * scipy.special.jv(2, k)) * np.exp(-0.1 * k**2))
    domain = {"r": cvsch.Interval(0, 1, right="u = 0"), "y": cvsch.Periodic(0, "2*pi")}
    problem = cvsch.PDE("u_t = u_rr + u_r/r + u_yy/r^2", "r*(1 - r^2)*cos(y)", domain)
    return problem, 0.1, 1e-4, [UNIT[:, None], angles], np.outer(profile, np.cos(angles)), lines


def shaken_string():
    def lines(cells, tol):
        def rates(t, y):
            u = np.r_[np.sin(4 * np.pi * t), y[: cells - 1], 0]
            return np.r_[y[cells - 1 :], np.diff(u, 2) * cells**2]

        u = scipy.integrate.solve_ivp(rates, (0, 0.8), np.zeros(2 * cells - 2), rtol=tol, atol=tol).y[: cells - 1, -1]
        return np.interp(UNIT, np.linspace(0, 1, cells + 1), np.r_[np.sin(3.2 * np.pi), u, 0])

    axis = cvsch.Interval(0, 1, left="u = sin(4*pi*t)", right="u = 0")
    problem = cvsch.PDE("u_tt = u_xx", {"u": 0, "u_t": 0}, {"x": axis})
    return problem, 0.8, 3e-3, [UNIT], np.sin(4 * np.pi * np.maximum(0.8 - UNIT, 0)), lines


def by_cvsch(case):
    problem, t, tol, points, exact, _ = case()
    return lambda seed: solved_afresh(problem, t, tol)(*points), lambda seed, u: relative_error(u, exact)


def by_lines(case):
    _, _, tol, _, exact, lines = case()
    sizes = ((10 * 2**power, tol / 10**digits) for power in range(9) for digits in range(3))
    best = next(size for size in sizes if relative_error(lines(*size), exact) <= tol)
    return lambda seed: lines(*best), lambda seed, u: relative_error(u, exact)


CONTESTS = {
    case.__name__: {f"{case.__name__} {way.__name__}": partial(way, case) for way in (by_lines, by_cvsch)}
    for case in (warming_disc, cooling_ball, call_in_price, polar_disc, shaken_string)
}
