"""Classical reference solutions, for comparison alone. They share no code with cvsch."""

from dataclasses import dataclass, field

import numpy as np
import scipy.fft
import scipy.integrate
import scipy.linalg
import sympy


def relative_error(found, exact, order=2):
    return np.linalg.norm(np.ravel(found - exact), order) / np.linalg.norm(np.ravel(exact), order)


def heat(x, t, nu=0.25):
    """u_t = ν·u_xx from (1 + x/2)·exp(−x²/2)."""
    variance = 1 + 2 * nu * t
    return (1 + x / (2 * variance)) * np.exp(-(x**2) / (2 * variance)) / np.sqrt(variance)


def ode(A, u0, t, b=None):
    """du/dt = Au + b, where A and b may be functions of time."""
    u0 = np.asarray(u0, dtype=complex)
    b = 0 * u0 if b is None else b
    if not (callable(A) or callable(b)):
        return (scipy.linalg.expm(t * np.block([[np.asarray(A), np.c_[b]], [np.zeros(len(u0) + 1)]])) @ np.r_[u0, 1])[
            :-1
        ]

    def rate(s, u):
        return (A(s) if callable(A) else A) @ u + (b(s) if callable(b) else b)

    return scipy.integrate.solve_ivp(rate, (0, t), u0, "DOP853", rtol=1e-12, atol=1e-13, max_step=t / 200).y[:, -1]


def fokker_planck(drift, diffusion, mean, covariance, t):
    """The mean and covariance under u_t = −∇·(drift·x·u) + ∇·(diffusion·∇u)."""
    one, flow = np.eye(len(mean)), scipy.linalg.expm(t * drift)
    generator = np.kron(drift, one) + np.kron(one, drift)
    return flow @ mean, ode(generator, covariance.ravel(), t, 2 * diffusion.ravel()).real.reshape(one.shape)


def normal(points, mean, covariance):
    """The normal density at points whose first axis runs over the coordinates."""
    offset = np.moveaxis(np.asarray(points), 0, -1) - mean
    square = np.sum(offset @ np.linalg.inv(covariance) * offset, axis=-1)
    return np.exp(-square / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))


@dataclass
class Collocation:
    """A system in one dimension, by dense Fourier or Chebyshev collocation. The formulas are our own text.

    terms[f][g, n] is the coefficient of ∂ⁿg in the equation for f. `boundary` is None on a periodic range.
    """

    terms: dict
    initial: dict
    range: tuple
    boundary: str | None = None
    sources: dict = field(default_factory=dict)
    points: int = 96

    @property
    def equations(self):
        return [
            f"{f}_t = "
            + " + ".join(
                [f"({c})*{g}{'_' * bool(n)}{'x' * n}" for (g, n), c in row.items()] + [self.sources.get(f, "0")]
            )
            for f, row in self.terms.items()
        ]

    def solve(self, t):
        """The points, the roots of their quadrature weights, and u there with one row per field."""
        (a, b), n = self.range, self.points
        if self.boundary is None:
            x, k = a + (b - a) * np.arange(n) / n, 2j * np.pi * np.fft.fftfreq(n, (b - a) / n)
            derivatives, weights = ([scipy.linalg.circulant(np.fft.ifft(k**order)) for order in range(5)], np.ones(n))
        else:
            angles = np.linspace(0, np.pi, n)
            x, signs = (a + (b - a) * (1 - np.cos(angles)) / 2, np.r_[2, np.ones(n - 2), 2] * (-1) ** np.arange(n))
            D = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(n))
            D -= np.diag(D.sum(axis=1))
            fill = np.eye(n)[:, 1:-1]
            if self.boundary == "neumann":
                fill[[0, -1]] = -np.linalg.solve(D[np.ix_([0, -1], [0, -1])], D[[0, -1], 1:-1])
            derivatives = [(np.linalg.matrix_power(D, order) @ fill)[1:-1] for order in range(3)]
            x, weights = x[1:-1], np.sin(angles[1:-1])

        def function(text):
            values = sympy.lambdify(sympy.symbols("x t"), sympy.sympify(text), "numpy")
            return lambda s: values(x, s) + 0 * x

        rows = [[(g, order, function(c)) for (g, order), c in row.items()] for row in self.terms.values()]
        sources = [function(self.sources.get(f, "0")) for f in self.terms]

        def matrix(s):
            zero = np.zeros((len(x),) * 2)
            return np.block(
                [
                    [sum((c(s)[:, None] * derivatives[n] for g, n, c in row if g == f), zero) for f in self.terms]
                    for row in rows
                ]
            )

        def source(s):
            return np.concatenate([own(s) for own in sources])

        u0 = np.concatenate([function(self.initial[f])(0) for f in self.terms])
        steady = np.array_equal(matrix(0), matrix(0.37)) and np.array_equal(source(0), source(0.37))
        u = ode(matrix(0), u0, t, source(0)) if steady else ode(matrix, u0, t, source)
        return x, np.sqrt(weights), u.reshape(len(self.terms), -1)


def smooth_factor(x):
    return 1 + np.cos(2 * x) / 2 + 1j * (1 + np.sin(2 * x) / 2)


def variable_speed(x, t, eps, damping=1):
    """u_t + cos²x·u_x + λu = i(1.5 + cos 2x)u/ε on (−π/2, π/2). Along characteristics tan x grows as t."""
    foot = np.arctan(np.tan(x) - t)
    return smooth_factor(foot) * np.exp(-damping * t + 1j * (t / 2 + 2 * (x - foot)) / eps)


def two_band(C, eps, t=1.0):
    """The points and u of Gu and Jin's two-band system, by splitting on a mesh that resolves ε."""
    n, steps = scipy.fft.next_fast_len(int(128 + 2 / eps), real=True), int(np.ceil(t * max(2 / eps, 200)))
    x, k = 2 * np.pi * np.arange(n) / n, np.fft.fftfreq(n, 1 / n)
    u = np.tile(1 + np.cos(x) / 2 + 1j * np.sin(x), (2, 1))

    def flows(h):
        # The gap is integrated exactly along the second band's characteristics.
        turn = np.exp(-1j * (1.5 * h + (np.sin(x) - np.sin(x - 4 * h)) / 4) / eps)
        return (
            scipy.linalg.expm(h / 2 * np.array(C)),
            np.exp(-1j * h * np.outer([1, 4], k)),
            np.array([1 + 0 * x, turn]),
        )

    parts = [flows(share * t / steps) for share in _SUZUKI]
    for couple, move, turn in parts * steps:
        u = couple @ (turn * scipy.fft.ifft(move * scipy.fft.fft(couple @ u)))
    return x, u


def hopping(eps, points, steps, t=2.0):
    """x and (f+, f−, Re fi, Im fi) on the square grid x × x, by splitting with every oscillation resolved."""
    x = np.linspace(-2 * np.pi, 2 * np.pi, points, endpoint=False)
    X, V, k = x[:, None], x[None], np.fft.rfftfreq(points, 2 / points)
    f = (
        np.array([1 + wave(X) / 2 for wave in (np.cos, np.cos, np.sin, np.cos)])
        * np.exp(-(V**2) / 2)
        / np.sqrt(2 * np.pi)
    )
    b, gap = np.broadcast_arrays(-np.sin(V + 1) / 2, 2 * (1 - np.cos(X / 2) + eps) / eps)
    zero, force = 0 * b, np.sin(X / 2) / 2
    C = np.array([[zero, zero, 2 * b, zero], [zero, zero, -2 * b, zero], [-b, b, zero, gap], [zero, zero, -gap, zero]])

    def flows(h):
        couple = np.ascontiguousarray(
            np.moveaxis(scipy.linalg.expm(h * np.moveaxis(C, (0, 1), (2, 3))), (2, 3), (0, 1))
        )
        return np.exp(-0.5j * h * k[:, None] * V), np.exp(0.5j * h * np.array([force, -force]) * k), couple

    def moved(f, factor, axis):
        return scipy.fft.irfft(factor * scipy.fft.rfft(f, axis=axis, workers=-1), axis=axis, workers=-1)

    known = {share: flows(share * t / steps) for share in set(_SUZUKI)}
    for drift, kick, couple in [known[share] for share in _SUZUKI] * steps:
        f = moved(f, drift, 1)
        f[:2] = moved(f[:2], kick, 2)
        f = np.einsum("fgxv,gxv->fxv", couple, f)
        f[:2] = moved(f[:2], kick, 2)
        f = moved(f, drift, 1)
    return x, f


_P = 1 / (4 - 4 ** (1 / 3))
_SUZUKI = (_P, _P, 1 - 4 * _P, _P, _P)
