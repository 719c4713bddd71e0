"""Seeded problems of the kinds that people bring: walls, layers, waves, discs, steep drifts and scattering."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special
import sympy

import cvsch
from examples.references import relative_error

x, t = sympy.symbols("x t", real=True)


def _number(rng, low, high):
    return round(float(rng.uniform(low, high)), 2)


def _smooth(rng):
    wave = sympy.sin(_number(rng, 1, 4) * x + _number(rng, -3, 3) * t + _number(rng, 0, 3))
    return wave * sympy.exp(_number(rng, -1, 0.3) * t) + _number(rng, -1, 1) * x**2


def _condition(rng, u, place, normal):
    """A value, a slope or a Robin condition that u meets."""
    a, b = [(1, 0), (0, 1), (normal * _number(rng, 0.3, 3), 1)][rng.integers(3)]
    return f"({a})*u + {b}*u_x = {(a * u + b * u.diff(x)).subs(x, place)}"


def _against(problem, duration, points, exact):
    return problem, duration, lambda solution: relative_error(solution(points), exact)


def _manufactured(rng, equation, data, u, ends, **walls):
    duration, points = _number(rng, 0.2, 1.2), np.linspace(*ends, 801)
    exact = sympy.lambdify(x, u.subs(t, duration))(points)
    return _against(cvsch.PDE(equation, data, {"x": cvsch.Interval(*ends, **walls)}), duration, points, exact)


def mixed_walls(rng):
    """Diffusion and drift between any two walls whose values change, with the source that makes u known."""
    u, ends = _smooth(rng), (_number(rng, -1, 0), _number(rng, 0.6, 1.5))
    k, drift = (
        _number(rng, 0.05, 0.5) * (1 + int(rng.integers(2)) * x / 3),
        _number(rng, -0.5, 0.5) * int(rng.integers(2)),
    )
    source = u.diff(t) - (k * u.diff(x)).diff(x) - drift * u.diff(x)
    walls = {side: _condition(rng, u, end, n) for side, end, n in zip(("left", "right"), ends, (-1, 1))}
    return _manufactured(rng, f"u_t = (({k})*u_x)_x + ({drift})*u_x + {source}", str(u.subs(t, 0)), u, ends, **walls)


def inflow(rng):
    """Transport, in at one wall and out at the other."""
    u, sign = _smooth(rng), int(rng.choice([-1, 1]))
    speed = sign * (_number(rng, 0.5, 1.5) + _number(rng, -0.3, 0.3) * x)
    wall = {"left" if sign > 0 else "right": f"u = {u.subs(x, (1 - sign) // 2)}"}
    equation = f"u_t + ({speed})*u_x = {u.diff(t) + speed * u.diff(x)}"
    return _manufactured(rng, equation, str(u.subs(t, 0)), u, (0, 1), **wall)


def strings(rng):
    """A wave of second order in time, perhaps damped, between any two walls."""
    u, c, damping = (
        _smooth(rng),
        _number(rng, 0.5, 2) + _number(rng, -0.3, 0.3) * x,
        _number(rng, 0, 1) * int(rng.integers(2)),
    )
    source = u.diff(t, 2) + damping * u.diff(t) - c**2 * u.diff(x, 2)
    data = {"u": str(u.subs(t, 0)), "u_t": str(u.diff(t).subs(t, 0))}
    walls = {side: _condition(rng, u, end, n) for side, end, n in zip(("left", "right"), (0, 1), (-1, 1))}
    return _manufactured(rng, f"u_tt + {damping}*u_t = ({c})^2*u_xx + {source}", data, u, (0, 1), **walls)


def layers(rng):
    """A mode of two materials between cold walls, which decays or swings."""
    place, points = _number(rng, 0.2, 0.8), np.linspace(0, 1, 1201)
    k, rho = (np.round(10 ** rng.uniform(-1, 0.3, 2), 3).tolist() for _ in range(2))
    slowness, lengths = np.sqrt(np.divide(rho, k)), np.array([place, 1 - place])

    def mismatch(omega):
        sines, cosines = np.sin(omega * slowness * lengths), np.cos(omega * slowness * lengths)
        return (k * slowness * cosines) @ sines[::-1]

    tried = np.linspace(0.01, 40, 4000)
    first = np.flatnonzero(np.diff(np.sign([mismatch(own) for own in tried])))[0]
    omega = scipy.optimize.brentq(mismatch, *tried[first : first + 2], xtol=1e-15)
    (a, b), (left, right) = (omega * slowness).tolist(), np.sin(omega * slowness * lengths).tolist()
    mode = f"where(x < {place}, sin({a}*x)/{left}, sin({b}*(1 - x))/{right})"
    values = np.where(points < place, np.sin(a * points) / left, np.sin(b * (1 - points)) / right)
    materials = {name: f"where(x < {place}, {own[0]}, {own[1]})" for name, own in (("k", k), ("rho", rho))}
    domain, phase = {"x": cvsch.Interval(0, 1, "dirichlet")}, _number(rng, 0.3, 1.2)
    if rng.integers(2):
        problem = cvsch.PDE("rho*u_tt = div(k*grad(u))", {"u": mode, "u_t": 0}, domain, materials)
        return _against(problem, phase / omega, points, values * np.cos(phase))
    problem = cvsch.PDE("rho*u_t = d/dx(k*u_x)", mode, domain, materials)
    return _against(problem, phase / omega**2, points, values * np.exp(-phase))


def radial(rng):
    """Two modes of a disc or a sphere, which cool or swing."""
    radius, points, sphere = _number(rng, 0.5, 3), np.linspace(1e-9, 1, 801), int(rng.integers(2))
    k = (np.pi * np.array([1, 2]) if sphere else scipy.special.jn_zeros(0, 2)) / radius
    mode, size = "sin({0}*x)/({0}*x)" if sphere else "J0({0}*x)", _number(rng, -1, 1)
    modes = (
        np.sinc(np.outer(points * radius, k) / np.pi) if sphere else scipy.special.j0(np.outer(points * radius, k))
    ) * [1, size]
    data, domain = (
        f"{mode.format(k[0])} + ({size})*{mode.format(k[1])}",
        {"x": cvsch.Interval(0, radius, right="u = 0")},
    )
    phase, spread = _number(rng, 0.2, 1), f"u_xx + {1 + sphere}/x*u_x"
    if rng.integers(2):
        problem = cvsch.PDE(f"u_tt = {spread}", {"u": data, "u_t": 0}, domain)
        return _against(problem, phase / k[0], points * radius, modes @ np.cos(k * phase / k[0]))
    problem = cvsch.PDE(f"u_t = {spread}", data, domain)
    return _against(problem, phase / k[0] ** 2, points * radius, modes @ np.exp(-phase * (k / k[0]) ** 2))


def point_sources(rng):
    """A point source or sink between cold walls, by its sine series."""
    place, nu, duration, n = _number(rng, 0.1, 0.9), _number(rng, 0.1, 1), _number(rng, 0.1, 0.6), np.arange(1, 201)
    line, rates, size = np.linspace(0, 1, 1201), nu * (np.pi * n) ** 2, _number(rng, -2, 2)
    steady = np.minimum(line * (1 - place), place * (1 - line)) / nu
    fading = np.sin(np.pi * np.outer(line, n)) @ (2 * np.sin(np.pi * n * place) * np.exp(-rates * duration) / rates)
    exact = size * (steady - fading) + np.sin(np.pi * line) * np.exp(-rates[0] * duration)
    equation = f"u_t = {nu}*u_xx + ({size})*delta(x - {place})"
    return _against(cvsch.PDE(equation, "sin(pi*x)", {"x": cvsch.Interval(0, 1, "dirichlet")}), duration, line, exact)


def steep(rng):
    """Fokker–Planck in a quartic well, against sines between far walls."""
    a, b, nu, start = _number(rng, 0.5, 1.5), _number(rng, -1, 1.5), _number(rng, 0.3, 0.8), _number(rng, -0.6, 0.6)
    n, duration = 160, _number(rng, 0.3, 1.2)
    line, k = np.linspace(-4.5, 4.5, n, endpoint=False), 2j * np.pi * np.fft.fftfreq(n, 9 / n)
    first, second = (scipy.linalg.circulant(np.fft.ifft(k**order).real)[1:, 1:] for order in (1, 2))
    line = line[1:]
    A = first * (a * line**3 - b * line) + nu * second
    exact = scipy.linalg.expm(duration * A) @ np.exp(-2 * (line - start) ** 2)
    equation = f"f_t = diff(({a}*x^3 - ({b})*x)*f, x) + {nu}*f_xx"
    return _against(cvsch.PDE(equation, f"exp(-2*(x - ({start}))^2)", {"x": cvsch.Line()}), duration, line, exact)


def scattering(rng):
    """Transport with anisotropic scattering, against discrete ordinates."""
    sigma, loss, bias, duration = (
        _number(rng, 0.3, 3),
        _number(rng, 0, 0.5),
        _number(rng, 0, 0.9),
        _number(rng, 0.3, 1.5),
    )
    (v, weights), ring = scipy.special.roots_legendre(40), np.linspace(0, 2 * np.pi, 32, endpoint=False)[:, None]
    collisions = sigma * (1 + bias * np.outer(v, v)) * weights / 2 - (sigma + loss) * np.eye(len(v))
    flat, wave = (scipy.linalg.expm(duration * (collisions - 1j * k * np.diag(v))) for k in (0, 1))
    exact = flat @ (2 + v**2) + (np.exp(1j * ring) * (wave @ np.exp(v))).real
    equation = f"f_t + v*f_x = {sigma}/2*(integrate(f, v) + {bias}*v*integrate(v*f, v)) - {sigma + loss}*f"
    problem = cvsch.PDE(
        equation, "2 + v^2 + exp(v)*cos(x)", {"x": cvsch.Periodic(0, "2*pi"), "v": cvsch.Interval(-1, 1)}
    )
    return problem, duration, lambda solution: relative_error(solution(ring, v) * weights**0.5, exact * weights**0.5)
