"""Seeded random problems by kind. Each comes with its time, and a measure of error against a classical reference."""

import numpy as np

import cvsch
from examples import references
from examples.references import Collocation, relative_error


def _matrix(rng, n):
    return (rng.standard_normal((n, n)) + 1j * rng.integers(2) * rng.standard_normal((n, n))) / np.sqrt(n)


def _ode(rng, A, b=None):
    t, u0 = rng.uniform(0.3, 2), rng.standard_normal(len(A(0) if callable(A) else A))
    return cvsch.ODE(A, u0, b), t, lambda solution: relative_error(solution(), references.ode(A, u0, t, b))


def _pde(rng, reference, axis, longest=1.5):
    t = rng.uniform(0.2, longest)

    def error(solution):
        x, weights, u = reference.solve(t)
        return relative_error(weights * solution(x), weights * u)

    return cvsch.PDE(reference.equations, reference.initial, {"x": axis}), t, error


def _draw(rng, low, high):
    return f"({rng.uniform(low, high):.3f})"


def _wave(rng, size):
    return f"{_draw(rng, -size, size)}*cos({rng.integers(1, 4)}*x + {_draw(rng, 0, 6)})"


def _on_ring(rng, terms, sources=None, points=128):
    initial = {field: f"exp({_wave(rng, 1)})" for field in terms}
    return _pde(
        rng, Collocation(terms, initial, (0, 2 * np.pi), None, sources or {}, points), cvsch.Periodic(0, "2*pi")
    )


def stiff(rng):
    n = rng.integers(2, 8)
    basis = np.linalg.qr(_matrix(rng, n))[0]
    rates = np.r_[0.3, 10 ** rng.uniform(-1, 3, n - 1)]
    return _ode(rng, -basis * rates @ basis.conj().T + rng.uniform(0, 1) * _matrix(rng, n))


def growing(rng):
    n = rng.integers(1, 7)
    return _ode(rng, 2 * _matrix(rng, n) + rng.uniform(0, 4) * np.eye(n), rng.standard_normal(n) * rng.integers(2))


def far_from_normal(rng):
    n = rng.integers(2, 7)
    basis = np.linalg.qr(_matrix(rng, n))[0] if rng.integers(2) else np.eye(n)
    triangle = np.triu(_matrix(rng, n), 1) * 10 ** rng.uniform(0, 1.4) - np.diag(rng.uniform(0.1, 3, n))
    return _ode(rng, basis @ triangle @ basis.conj().T)


def driven(rng):
    n = rng.integers(1, 5)
    omega = rng.uniform(1, 25)
    start = rng.uniform(0.05, 0.3)
    width = 10 ** rng.uniform(-2, -0.5)
    steady, varying, pulse, b = _matrix(rng, n), _matrix(rng, n), _matrix(rng, n), rng.standard_normal(n)

    def A(t):
        return steady + np.cos(omega * t) * varying + 3 * np.exp(-(((t - start) / width) ** 2)) * pulse

    return _ode(rng, A, (lambda t: np.sin(3 * t) * b) if rng.integers(2) else None)


def ring(rng):
    terms = {("u", 0): f"{_wave(rng, 0.7)} + I*{_wave(rng, 2)}", ("u", 1): f"{_draw(rng, -1, 1)} + {_wave(rng, 0.3)}"}
    terms["u", 2] = f"{_draw(rng, 0.01, 0.2)}*{rng.integers(2)}"
    return _on_ring(rng, {"u": terms}, {"u": _wave(rng, 1)} if rng.integers(2) else None, 256)


def constant_ring(rng):
    orders = [
        (1, _draw(rng, -2, 2)),
        (2, f"I*{_draw(rng, -1, 1)}"),
        (3, _draw(rng, -0.1, 0.1)),
        (2, _draw(rng, 0, 0.4)),
    ]
    return _on_ring(rng, {"u": {("u", 0): _draw(rng, -1, 1)} | {("u", n): c for n, c in orders if rng.integers(2)}})


def driven_ring(rng):
    terms = {("u", 0): f"{_wave(rng, 0.7)}*t", ("u", 1): f"sin({_draw(rng, 1, 6)}*t) + {_wave(rng, 0.2)}"}
    return _on_ring(rng, {"u": terms}, {"u": f"cos(x - {_draw(rng, 0, 4)}*t)"} if rng.integers(2) else None)


def system(rng):
    first = {("w", 1): _draw(rng, 0.2, 2), ("u", 0): _wave(rng, 0.5)}
    second = {("u", 1): f"{_draw(rng, 0.6, 2)} + {_wave(rng, 0.2)}", ("w", 0): _draw(rng, -1, 0)}
    return _on_ring(rng, {"u": first, "w": second})


def line(rng):
    options = [
        {("u", 2): _draw(rng, 0.05, 0.5), ("u", 1): _draw(rng, -1, 1)},
        {("u", 2): _draw(rng, 0.05, 0.4), ("u", 1): f"{_draw(rng, 0.2, 1)}*x", ("u", 0): _draw(rng, -1, 1)},
        {("u", 2): "I/2", ("u", 0): f"-(I*{_draw(rng, 0.2, 0.8)} + {_draw(rng, 0, 0.15)})*x**2"},
        {("u", 2): "I/2", ("u", 0): f"-I*(x**2/2 + {_draw(rng, 0, 0.03)}*x**4)"},
        {("u", 3): _draw(rng, -0.05, 0.05), ("u", 1): _draw(rng, -1, 1)},
        {("u", 2): f"{_draw(rng, 0.05, 0.3)}*(1 + t)", ("u", 1): "cos(2*t)"},
    ]
    data = f"(1 + {_draw(rng, -1, 1)}*x)*exp(-(x - {_draw(rng, -1, 1)})**2/{_draw(rng, 1, 3)})"
    return _pde(
        rng,
        Collocation({"u": options[rng.integers(len(options))]}, {"u": data}, (-18, 18), points=288),
        cvsch.Line(),
        1,
    )


def walls(rng):
    boundary = rng.choice(["dirichlet", "neumann"])
    terms = {
        ("u", 2): f"{_draw(rng, 0.02, 0.15)}*(1 + {rng.integers(2)}*x/2)",
        ("u", 1): f"{_draw(rng, -0.5, 0.5)}*{rng.integers(2)}",
    }
    data = f"x*(1 - x)*exp({_wave(rng, 1)})" if boundary == "dirichlet" else f"exp({_draw(rng, -1, 1)}*cos(pi*x))"
    reference = Collocation({"u": terms}, {"u": data}, (0, 1), boundary, {"u": f"{rng.integers(2)}*x"}, 64)
    return _pde(rng, reference, cvsch.Interval(0, 1, boundary), 1)


def rough(rng):
    """A box or a tent, carried and perhaps diffused. Its Fourier series is known."""
    tent = rng.integers(2)
    width = round(rng.uniform(0.4, 2), 3)
    speed = round(rng.uniform(-1, 1), 3)
    t = rng.uniform(0.2, 1)
    nu, k = round(10 ** rng.uniform(-2.5, -0.5), 4) * (rng.random() < 0.7), np.fft.fftfreq(2**18, 2**-18)
    data = f"max(1 - abs(x)/{width}, 0)" if tent else f"step({width} - abs(x))"
    series = width * (np.sinc(k * width / (2 * np.pi)) ** 2 / 2 if tent else np.sinc(k * width / np.pi)) / np.pi
    x, u = (2 * np.pi * k / len(k), np.fft.ifft(series * np.exp((1j * speed * k - nu * k**2) * t), norm="forward"))
    problem = cvsch.PDE(f"u_t = {speed}*u_x + {nu}*u_xx", data, {"x": cvsch.Periodic("-pi", "pi")})
    return problem, t, lambda solution: relative_error(solution(x[::16]), u[::16])


def oscillatory(rng):
    eps = 10 ** rng.uniform(-4, 0)
    damping = rng.uniform(-1, 2)
    t = rng.uniform(0.3, 1.3)
    x = np.linspace(-1.57, 1.57, 999)
    problem = cvsch.PDE(
        "u_t + cos(x)^2*u_x + lam*u = i*(1.5 + cos(2*x))/eps*u",
        "1 + cos(2*x)/2 + i*(1 + sin(2*x)/2)",
        {"x": cvsch.Periodic("-pi/2", "pi/2")},
        {"eps": eps, "lam": damping},
        fast_scale="eps",
    )
    return (problem, t, lambda solution: relative_error(solution(x), references.variable_speed(x, t, eps, damping)))


def gaussian(rng, most=2):
    """Linear Fokker–Planck or Liouville, from a normal density."""
    d, t = rng.integers(1, most + 1), rng.uniform(0.2, 1)
    drift = (0.6 * rng.standard_normal((d, d))).round(2)
    spread = (rng.uniform(0, 0.3, d) * rng.integers(2, size=d)).round(2)
    mean = rng.uniform(-1, 1, d).round(2)
    variance = rng.uniform(0.5, 2, d).round(2)
    axes = [f"x{j}" for j in range(d)]
    velocities = [" + ".join(f"({c})*{x}" for c, x in zip(row, axes)) for row in drift]
    rate = " + ".join(f"diff(-({v})*u, {x}) + {nu}*diff(u, {x}, 2)" for v, x, nu in zip(velocities, axes, spread))
    data = "*".join(f"exp(-({x} - ({m}))^2/(2*{v}))/sqrt(2*pi*{v})" for x, m, v in zip(axes, mean, variance))
    mean, covariance = references.fokker_planck(drift, np.diag(spread), mean, np.diag(variance), t)
    # Points drawn from u itself, with the weights that make the sum an L2 norm.
    points = rng.multivariate_normal(mean, covariance, 4000).T
    u = references.normal(points, mean, covariance)
    problem = cvsch.PDE(f"u_t = {rate}", data, dict.fromkeys(axes, cvsch.Line()))
    return problem, t, lambda solution: relative_error(solution(*points) / u**0.5, u**0.5)


def many_dimensions(rng):
    return gaussian(rng, 8)
