"""Seeded problems aimed at what sampling overlooks, each typed in random units about a random origin."""

import re
from dataclasses import dataclass

import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.special
import sympy

import cvsch
from examples.references import relative_error

RING = np.linspace(0, 2 * np.pi, 4096, endpoint=False)
K = np.fft.fftfreq(len(RING), 1 / len(RING))


@dataclass(frozen=True)
class Units:
    """A problem of order one is typed with x = origin + length·X, t = time·T and u = size·U."""

    length: float = 1.0
    time: float = 1.0
    size: float = 1.0
    origin: float = 0.0

    @classmethod
    def drawn(cls, rng):
        length, time, size = (float(f"1e{n}") for n in rng.integers(-12, 10, 3))
        return cls(length, time, size, length * float(rng.choice([0, 0, -37, 1e4])))

    def text(self, text):
        text = re.sub(r"\bx\b", f"((x - ({self.origin!r}))/{self.length!r})", text)
        return re.sub(r"\bt\b", f"(t/{self.time!r})", text)

    def problem(self, terms, data, ends=None, source="0", boundary=None):
        """u_t = Σ terms[n]·∂ⁿu + source: on a line, on a ring between the `ends`, or between walls."""
        rates = [
            f"({self.text(c)})*{float(self.length**n / self.time)!r}*u{'_' * bool(n)}{'x' * n}"
            for n, c in terms.items()
        ]
        equation = f"u_t = {' + '.join(rates)} + {self.size / self.time!r}*({self.text(source)})"
        if ends is None:
            axis = cvsch.Line()
        else:
            a, b = (self.origin + self.length * end for end in ends)
            axis = cvsch.Interval(a, b, boundary) if boundary else cvsch.Periodic(a, b)
        return cvsch.PDE(equation, f"{self.size!r}*({self.text(data)})", {"x": axis})

    def values(self, solution, x):
        return solution(self.origin + self.length * x) / self.size


def _posed(rng, t, x, exact, *problem, **options):
    units = Units.drawn(rng)
    return units.problem(*problem, **options), t * units.time, lambda u: relative_error(units.values(u, x), exact)


def _round(rng, low, high):
    return round(float(rng.uniform(low, high)), 3)


def _log(rng, low, high):
    return float(f"{10 ** rng.uniform(np.log10(low), np.log10(high)):.3g}")


def _values(text, x):
    return sympy.lambdify(sympy.Symbol("x"), sympy.sympify(text.replace("^", "**")), "numpy")(x) + 0j * x


def _carried(data, exponent):
    """The data on the ring, with each wave multiplied by exp(exponent)."""
    return np.fft.ifft(np.fft.fft(_values(data, RING)) * np.exp(exponent))


def _pulse(rng, t):
    """A pulse of unit area within the time, as text and as a function, and the times at which it changes."""
    width, middle = t * _log(rng, 1e-5, 2e-2), t * _round(rng, 0.15, 0.85)
    if rng.integers(2):
        text = f"step(t - {middle - width})*step({middle + width} - t)/{2 * width}"
        return text, lambda s: 1 / (2 * width), (middle - width, middle + width)
    area = width * np.pi**0.5
    text = f"exp(-((t - {middle})/{width})^2)/{area}"
    return text, lambda s: np.exp(-(((s - middle) / width) ** 2)) / area, (middle - 7 * width, middle + 7 * width)


def pulses(rng):
    """A short pulse in the diffusion, the speed, the growth or the source."""
    t, nu, size, order = _round(rng, 0.5, 2), _round(rng, 0.01, 0.2), _round(rng, 0.1, 1), rng.integers(4)
    data, (text, pulse, ends) = f"exp({_round(rng, 0.3, 1.5)}*sin(x))", _pulse(rng, t)
    terms, exponent, ring = {2: f"{nu}"}, -nu * K**2 * t, (0, 2 * np.pi)
    if order < 3:
        terms[order] = f"{terms.get(order, 0)} + {size}*{text}"
        return _posed(rng, t, RING, _carried(data, exponent + size * (1j * K) ** order), terms, data, ring)
    gathered = scipy.integrate.quad(lambda s: pulse(s) * np.exp(-9 * nu * (t - s)), *ends, epsabs=1e-13)[0]
    exact = _carried(data, exponent) + size * gathered * np.cos(3 * RING)
    return _posed(rng, t, RING, exact, terms, data, ring, f"{size}*cos(3*x)*{text}")


def periods(rng):
    """A whole number of periods in time, of a coefficient or a source."""
    count, size, data = int(rng.choice([8, 16, 20, 32, 40, 64, 80, 100])), _round(rng, 0.2, 1), "exp(cos(x))"
    swing, order = f"sin({count}*pi*t)^2", rng.integers(4)
    if order < 3:
        terms = {order: f"{size}*{swing}"} | ({} if order else {2: "0.05"})
        exponent = size / 2 * (1j * K) ** order - (0 if order else 0.05 * K**2)
        return _posed(rng, 1, RING, _carried(data, exponent), terms, data, (0, 2 * np.pi))
    gathered = (1 - np.exp(-1)) / 2 * (1 - 1 / (1 + (2 * np.pi * count) ** 2))
    exact = _carried(data, -1 + 0 * K) + size * gathered * np.sin(RING)
    return _posed(rng, 1, RING, exact, {0: "-1"}, data, (0, 2 * np.pi), f"{size}*{swing}*sin(x)")


def gaps(rng):
    """Short waves beyond a gap in the spectrum of the data or of the source."""
    k, size, t, where = (
        int(_log(rng, 15, 200)),
        _log(rng, 1e-4, 1),
        _round(rng, 0, 1.5) * (rng.random() < 0.9),
        rng.integers(4),
    )
    nu, speed, packet = _log(rng, 0.05, 3) / k**2, _round(rng, -1, 1), f"{size}*exp(-((x - 3)/0.45)^2)*cos({k}*x)"
    terms, rates = {1: f"{speed}", 2: f"{nu}"}, 1j * speed * K - nu * K**2
    if where == 0:
        data = f"2 + sin(x) + {packet}"
        return _posed(rng, t, RING, _carried(data, rates * t), terms, data, (0, 2 * np.pi))
    if where == 1:
        driven = np.fft.ifft(np.fft.fft(_values(packet, RING)) * np.expm1((rates - 1) * t) / (rates - 1))
        exact = _carried("sin(x)", (rates - 1) * t) + driven
        return _posed(rng, t, RING, exact, terms | {0: "-1"}, "sin(x)", (0, 2 * np.pi), packet)
    if where == 2:
        x, wave, boundary = RING / 2, *[(np.sin, "dirichlet"), (np.cos, "neumann")][rng.integers(2)]
        exact = wave(x) * np.exp(-nu * t) + size * wave(k * x) * np.exp(-nu * k**2 * t)
        data = f"{wave.__name__}(x) + {size}*{wave.__name__}({k}*x)"
        return _posed(rng, t, x, exact, {2: f"{nu}"}, data, (0, np.pi), boundary=boundary)
    k, x = 10 + k // 5, np.linspace(-12, 12, 4096)
    exact = _packet(x, t, 0, 0, nu, speed) + size * _packet(x, t, 0, k, nu, speed).real
    return _posed(rng, t, x, exact, terms, f"exp(-x^2/2)*(1 + {size}*cos({k}*x))")


def _packet(x, t, start, k, nu, speed):
    """u_t = ν·u_xx + speed·u_x from exp(−(x − start)²/2 + ik(x − start)). ν may be complex."""
    y, variance = x - start + speed * t, 1 + 2 * nu * t
    return np.exp((-(y**2) / 2 + 1j * k * y - nu * t * k**2) / variance) / np.sqrt(variance)


def narrow(rng):
    """A narrow barrier, grating or sink, or whole periods of a potential, on a ring."""
    n, t, width, place = 768, _round(rng, 0.05, 0.4), _log(rng, 0.02, 0.2), _round(rng, 2, 4)
    x, k = np.linspace(0, 2 * np.pi, n, endpoint=False), np.fft.fftfreq(n, 1 / n)
    shape = [
        f"{_round(rng, 0.2, 1)}/{width}*exp(-((x - {place})/{width})^2)",
        f"{_round(rng, 5, 60)}*exp(-8*(x - {place})^2)*cos({rng.integers(15, 50)}*x)",
        f"{_round(rng, 5, 60)}*sin({rng.choice([8, 12, 16, 24])}*x)^2/10",
    ][kind := rng.integers(3)]
    data, potential = f"exp({_round(rng, 0, 1)}*cos(x))", _values(shape, x).real
    values, vectors = np.linalg.eigh(scipy.linalg.circulant(np.fft.ifft(k**2 / 2).real) + np.diag(potential))
    turn, factor = ("1", 1) if kind != 1 and rng.integers(2) else ("I", 1j)
    exact = vectors @ (np.exp(-factor * values * t) * (vectors.T @ _values(data, x)))
    return _posed(rng, t, x, exact, {2: f"{turn}/2", 0: f"-{turn}*{shape}"}, data, (0, 2 * np.pi))


def journeys(rng):
    """A packet on a line that is far, fast, or swung by a spring."""
    start, kind, t = float(rng.choice([0, 30, -500])), rng.integers(3), _round(rng, 0.3, 2)
    k = _log(rng, 3, 300) * rng.choice([-1, 1]) * (kind > 0)
    data, near = f"exp(-(x - ({start}))^2/2 + I*({k})*(x - ({start})))", np.linspace(-16, 16, 999)
    if kind == 0:
        speed, nu = _log(rng, 10, 1e4), _round(rng, 0, 0.5) * rng.integers(2)
        x = start - speed * t + near
        return _posed(rng, t, x, _packet(x, t, start, 0, nu, speed), {1: f"{speed}", 2: f"{nu}"}, data)
    if kind == 1:
        x = start + k * t + near
        return _posed(rng, t, x, _packet(x, t, start, k, 0.5j, 0), {2: "I/2"}, data)
    start, k = start / 10, k / 10
    z = (start + 1j * k) * np.exp(-1j * t)
    exact = np.exp(-(near**2) / 2 + 1j * z.imag * near + 0.5j * (z.real * z.imag - start * k - t))
    data = f"exp(-(x - ({start}))^2/2 + I*({k})*(x - ({start})))"
    return _posed(rng, t, z.real + near, exact, {2: "I/2", 0: "-I*x^2/2"}, data)


def seeds(rng):
    """Data far below `tol`, in the one band of waves that grows."""
    k, exponent, t = int(rng.integers(8, 40)), _round(rng, 2, 6), _round(rng, 0.5, 2)
    seed, gain = _log(rng, 0.03, 3) * np.exp(-2 * exponent), exponent / t
    terms = {0: f"{-gain}", 2: f"{-4 * gain / k**2}", 4: f"{-2 * gain / k**4}"}
    exact = np.exp(-exponent) + seed * np.exp(exponent) * np.cos(k * RING)
    return _posed(rng, t, RING, exact, terms, f"1 + {seed}*cos({k}*x)", (0, 2 * np.pi))


def rough_line(rng):
    """A box or a point, diffused along a line."""
    nu, t, half, x = _round(rng, 0.05, 1), _round(rng, 0.3, 2), _log(rng, 1e-3, 2), np.linspace(-14, 14, 1999)
    spread = np.sqrt(4 * nu * t)
    if rng.integers(2):
        return _posed(rng, t, x, np.exp(-((x / spread) ** 2)) / spread / np.pi**0.5, {2: f"{nu}"}, "delta(x)")
    exact = (scipy.special.erf((x + half) / spread) - scipy.special.erf((x - half) / spread)) / 2
    return _posed(rng, t, x, exact, {2: f"{nu}"}, f"step({half} - abs(x))")
