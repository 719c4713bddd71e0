"""Seeded problems with closed forms, of the kinds on which two runs can agree and both be wrong."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

import cvsch

RING = {"x": cvsch.Periodic(0, "2*pi")}
AROUND = np.linspace(0, 2 * np.pi, 1001)[1:]
ACROSS = np.linspace(0, 1, 1001)


class Known(NamedTuple):
    """A problem, its time, the points at which it is judged, its values there, and options for `solve`."""

    problem: object
    t: float | None
    points: tuple
    exact: np.ndarray
    options: tuple = ()


def number(rng, low, high):
    return round(float(rng.uniform(low, high)), 3)


def driven(A, start, source, frequency, t, ramp=False):
    """The solution of du/dt = Au + source·exp(i·frequency·t), with the source times t if it is a `ramp`."""
    size = len(start)
    whole = scipy.linalg.block_diag(A, [[1j * frequency, ramp], [0, 1j * frequency]]).astype(complex)
    whole[:size, size] = source
    return (scipy.linalg.expm(t * whole) @ np.r_[start, not ramp, 1])[:size]


def steady(rng):
    """Convection, diffusion and reaction of either sign, between any walls, with a manufactured solution."""
    k, b, c = number(rng, 0.1, 1), number(rng, -1, 1), rng.choice([-1, 1]) * number(rng, 0.5, 12)
    b, m, phase = b * (c < 0), number(rng, 1, 9), number(rng, 0, 3)
    u, slope = f"(2 + sin({m}*x + {phase}))", f"{m}*cos({m}*x + {phase})"
    left = [f"u = {u}", f"u_x = {slope}", f"u_x - u = {slope} - {u}"][rng.integers(3)]
    equation = f"{k}*u_xx + {b}*u_x + {c}*u = -{k}*{m}^2*({u} - 2) + {b}*{slope} + {c}*{u}"
    problem = cvsch.PDE(equation, domain={"x": cvsch.Interval(0, 1, left=left, right=f"u = {u}")})
    return Known(problem, None, (ACROSS,), 2 + np.sin(m * ACROSS + phase))


def near_resonance(rng):
    """Helmholtz's equation close to an eigenvalue, between walls or on a ring, or a wave that is driven there."""
    n, detuning, kind = int(rng.integers(2, 24)), rng.choice([-1, 1]) * 10 ** rng.uniform(-2, -0.5), rng.integers(3)
    if kind == 0:
        k = round(n * np.pi + detuning, 4)
        problem = cvsch.PDE(f"u_xx + {k}^2*u = x*(1 - x)", domain={"x": cvsch.Interval(0, 1, "dirichlet")})
        free = 2 / k**4 * (1 - np.cos(k * (ACROSS - 0.5)) / np.cos(k / 2))
        return Known(problem, None, (ACROSS,), ACROSS * (1 - ACROSS) / k**2 + free)
    k, small = round(n + detuning / 10, 5), round(10 ** rng.uniform(-4, -2), 5)
    if kind == 1:
        problem = cvsch.PDE(f"u_xx + {k}^2*u = cos(x) + {small}*sin({n}*x)", domain=RING)
        return Known(problem, None, (AROUND,), np.cos(AROUND) / (k**2 - 1) + small * np.sin(n * AROUND) / (k**2 - n**2))
    t = number(rng, 2, 12)
    problem = cvsch.PDE(f"u_tt = u_xx + cos({k}*t)*(cos(x) + {small}*cos({n}*x))", {"u": 0, "u_t": 0}, RING)
    waves = [a * (np.cos(k * t) - np.cos(m * t)) / (m**2 - k**2) * np.cos(m * AROUND) for a, m in [(1, 1), (small, n)]]
    return Known(problem, t, (AROUND,), sum(waves))


def fast_rotation(rng):
    """A slow source beside a fast turn, often of a whole number of periods in each step."""
    t = number(rng, 0.5, 2)
    omega = round(float(rng.choice([rng.uniform(30, 400), 16 * np.pi * rng.integers(1, 9) / t])), 3)
    start, slow, ramp = number(rng, 0, 1e-2) * rng.integers(2), number(rng, 0, 3), bool(rng.integers(2))
    if rng.integers(3) == 0:
        A = np.array([[0, omega], [-omega, -number(rng, 0, 1)]])
        problem = cvsch.ODE(A, [start, 0], lambda t: [0, t**ramp * np.exp(1j * slow * t)])
        return Known(problem, t, (), driven(A, [start, 0], [0, 1], slow, t, ramp))
    speed = number(rng, 0, 2) * rng.integers(2)
    text = f"u_t + {speed}*u_x = {omega}*i*u + {'t*' * ramp}exp({slow}*i*t)*cos(x)"
    waves = [
        driven([[1j * (omega - k * speed)]], [start], [1], slow, t, ramp) * np.exp(1j * k * AROUND) for k in (1, -1)
    ]
    return Known(cvsch.PDE(text, f"{start}*cos(x)", RING), t, (AROUND,), sum(waves) / 2)


def long_time(rng):
    """Transport with weak diffusion and dispersion, and a faint source, over tens or hundreds of periods."""
    t, speed, nu, beta = (
        round(10 ** rng.uniform(1.3, 2.7), 1),
        number(rng, 0.5, 2),
        number(rng, 0, 2),
        number(rng, 0, 0.1),
    )
    n, push = int(rng.integers(2, 20)), number(rng, 0, 1)
    frequency = round(-n * speed - beta * n**3 + number(rng, -3, 3) / t, 5)
    text = f"u_t + {speed}*u_x = {nu}/{t}/{n}^2*u_xx + {beta}*u_xxx + {push}/{t}*exp(i*({n}*x + {frequency}*t))"

    def wave(k, start, source):
        rate = -1j * k * speed - nu / t * (k / n) ** 2 - 1j * beta * k**3
        return driven([[rate]], [start], [source], frequency, t) * np.exp(1j * k * AROUND)

    exact = wave(1, 0.5, 0) + wave(-1, 0.5, 0) + wave(n, 0, push / t)
    return Known(cvsch.PDE(text, "cos(x)", RING), t, (AROUND,), exact)


def oscillatory_system(rng):
    """Two bands by each method, with a source that may keep step with the phase."""
    eps = 1 / int(10 ** rng.uniform(1, 2.5))
    t, speed, up, down = round(10 ** rng.uniform(-0.3, 1), 2), number(rng, 0.5, 1.5), *rng.uniform(-1, 1, 2).round(2)
    n = round(1 / eps / speed) if eps > 0.02 and rng.integers(2) else 2
    push = round(10 ** rng.uniform(-3, 0), 4) * rng.integers(2)
    equations = [f"u_t + {speed}*u_x = i/eps*u + {up}*v + {push}*exp({n}*i*x)", f"v_t + {speed}*v_x = {down}*u"]
    problem = cvsch.PDE(equations, {"u": "exp(i*x)", "v": "exp(i*x)/2"}, RING, {"eps": eps}, "eps")

    def wave(k, start, source):
        A = np.array([[1j / eps, up], [down, 0]]) - 1j * k * speed * np.eye(2)
        return np.outer(driven(A, start, source, 0, t), np.exp(1j * k * AROUND))

    method = str(rng.choice(["profile", "averaged", "direct", "cheapest"]))
    return Known(problem, t, (AROUND,), wave(1, [1, 0.5], [0, 0]) + wave(n, [0, 0], [push, 0]), (("method", method),))


def oscillatory_scalar(rng):
    """One band over a long time, with its phase from a circuit or from characteristics."""
    eps, t, depth = 10 ** -number(rng, 1, 7), round(10 ** rng.uniform(-0.3, 1.7), 2), number(rng, 0.2, 1)
    problem = cvsch.PDE(f"u_t + u_x = i*(2 + {depth}*cos(x))/eps*u", "2 + sin(x)", RING, {"eps": eps}, "eps")
    x = AROUND.astype(np.longdouble)
    exact = (2 + np.sin(x - t)) * np.exp(1j * (2 * t + depth * (np.sin(x) - np.sin(x - t))) / eps)
    return Known(
        problem, t, (AROUND,), exact.astype(complex), (("phase", str(rng.choice(["circuit", "characteristics"]))),)
    )


KINDS = (steady, near_resonance, fast_rotation, long_time, oscillatory_system, oscillatory_scalar)
