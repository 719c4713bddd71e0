"""Seeded problems that cross two features, in every pairing.

Each problem is built from SymPy expressions and typed out as text. It either has a manufactured solution, whose source
is found by differentiating in the sense of distributions, or is left `free` for the solver in `galerkin.py`.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
import sympy
from sympy import DiracDelta, Heaviside, cos, exp, pi, sin

import cvsch
from examples.references import relative_error

FEATURES = """walls seams lines jumps_in_space jumps_in_time deltas integrals point_values second_order systems weights
    fast_scale units""".split()
PAIRS = list(itertools.combinations(FEATURES, 2))
KINDS_OF_AXIS = {"walls", "seams", "lines"}
LINE_REACH = 4
"""On a Line, u is negligible past this many units."""
EPS = 0.1

x, y, t = sympy.symbols("x y t", real=True)


def _number(rng, low, high):
    return round(float(rng.uniform(low, high)), 2)


@dataclass
class Crossing:
    """∂ₜⁿu = (k·u_x)_x − (b·u)_x + c·u + spread·∫gather·u + probe·u(place) + coupling·(the other field) + sources.

    x runs over [0, 1] or the whole line. A second axis y only diffuses. The text is typed in the `units`.
    """

    kinds: list
    duration: float
    order: int
    count: int
    k: object
    b: object
    c: object
    switches: list
    spread: object = 0
    gather: object = 0
    probe: object = 0
    place: float = 0.5
    coupling: float = 0.0
    gap: object = 0
    units: tuple = (0.0, 1.0, 1.0, 1.0)
    """The origin, and the units of length, of time and of u."""
    data: list = field(default_factory=list)
    rates: list = field(default_factory=list)
    sources: list = field(default_factory=list)
    walls: dict = field(default_factory=dict)
    """By axis and end: the weights of u and of its slope, and a value for each field."""

    @property
    def ends(self):
        return (-LINE_REACH, LINE_REACH) if self.kinds[0] == "lines" else (0, 1)

    def derivative(self, f):
        """∂f/∂x as a distribution, with the delta at the seam of a ring."""
        f = sympy.sympify(f)
        jump = f.subs(x, 0) - f.subs(x, 1) if self.kinds[0] in ("seams", "ring") else sympy.S.Zero
        periodic = abs(complex(jump.subs({y: 0.3, t: 0.123}))) < 1e-12
        return f.diff(x) + (0 if periodic else jump * DiracDelta(x))

    def integral(self, f):
        """∫f dx for a sum of products with functions of y and t."""
        nodes, weights = quadrature(*self.ends, [])
        parts = (term.as_independent(x, as_Add=False) for term in sympy.Add.make_args(sympy.expand_mul(f)))
        return sum(other * float(np.sum(weights * sympy.lambdify(x, own)(nodes))) for other, own in parts)

    def typed(self, expr):
        origin, length, time, _ = self.units
        expr = sympy.sympify(expr)
        return f"({expr.subs({x: (x - origin) / length, t: t / time}, simultaneous=True)})"

    def problem(self):
        origin, length, time, size = self.units
        fields, text, equations = ["u", "w"][: self.count], self.typed, []
        place = origin + length * self.place
        for index, u in enumerate(fields):
            terms = [f"({length**2}*{text(self.k)}*{u}_x)_x"] if self.k != 0 else []
            terms += [f"-({length}*{text(self.b)}*{u})_x"] if self.b != 0 else []
            terms += [f"{text(self.c)}*{u}", f"{size}*{text(self.sources[index])}"]
            terms += [f"{u}_yy/20"] * (len(self.kinds) > 1)
            terms += [f"{text(self.spread)}*integrate({text(self.gather)}*{u}, x)/{length}"] * (self.spread != 0)
            terms += [f"{text(self.probe)}*{u}({place}{', y' * (len(self.kinds) > 1)}, t)"] * (self.probe != 0)
            terms += [f"{self.coupling * (-1) ** index}*{fields[1 - index]}"] if self.count > 1 else []
            terms += [f"i*{text(self.gap)}/eps*{u}"] * (self.gap != 0 and not index)
            equations.append(f"{time**self.order}*{u}_{'t' * self.order} = {' + '.join(terms)}")
        initial = {u: f"{size}*{text(f)}" for u, f in zip(fields, self.data)}
        initial |= {f"{u}_t": f"{size / time}*{text(f)}" for u, f in zip(fields, self.rates) if self.order == 2}
        domain = {}
        for name, kind, (zero, unit) in zip("xy", self.kinds, [(origin, length), (0, 1)]):
            a, b = zero, zero + unit
            sides = {
                ["left", "right"][end]: [
                    f"{p}*{u} + {q * unit}*{u}_{name} = {size}*{text(value)}" for u, value in zip(fields, values)
                ]
                for (axis, end), (p, q, values) in self.walls.items()
                if axis == name
            }
            domain[name] = {"lines": cvsch.Line(), "walls": cvsch.Interval(a, b, **sides)}.get(
                kind, cvsch.Periodic(a, b)
            )
        fast = {"parameters": {"eps": EPS}, "fast_scale": "eps"} if self.gap != 0 else {}
        return cvsch.PDE(equations, initial, domain, **fast)

    def values(self, solution, points, others=None):
        """u of each field at these points of the unit problem."""
        origin, length, _, size = self.units
        found = solution(origin + length * points, *([] if others is None else [others]))
        return np.reshape(found, (self.count, -1)) / size


def quadrature(low, high, breaks, panels=16):
    edges = np.union1d(np.linspace(low, high, panels + 1), breaks)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _shape(rng, kind, z):
    """A smooth function that suits an axis, and is nowhere zero but far out on a Line."""
    if kind == "lines":
        return exp(-_number(rng, 2, 3) * (z - _number(rng, 0.2, 0.6)) ** 2)
    return 1.5 + sin((_number(rng, 2, 5) if kind == "walls" else 2 * pi) * z + _number(rng, 0, 3))


def draw(rng, pair):
    """The coefficients of a problem with both these features. It has no data yet."""
    has = set(pair).__contains__
    kinds = [str(kind) for kind in rng.permutation([name for name in pair if name in KINDS_OF_AXIS])]
    kinds = kinds or [["ring", "walls"][rng.integers(2) * (not has("fast_scale"))]]
    duration, order = _number(rng, 0.3, 0.8), 1 + has("second_order")
    k, b, c = sympy.Float(_number(rng, 0.03, 0.1) * [1, 6][order - 1]), sympy.S.Zero, -_number(rng, 0, 1)
    if has("weights") or has("fast_scale"):
        b = sympy.Float(_number(rng, 0.3, 0.6)) * (-x if kinds[0] == "lines" else 1)
    factor, switches = sympy.S.One, []
    if kinds[0] == "seams":
        factor *= 1 + _number(rng, 0.2, 0.8) * x
    if has("jumps_in_space"):
        factor *= 1 + _number(rng, 0.3, 2) * Heaviside(x - _number(rng, 0.3, 0.7))
    if has("jumps_in_time"):
        switches = [round(duration * _number(rng, 0.3, 0.7), 3) + 4e-4]
        factor *= 1 + _number(rng, 0.3, 2) * Heaviside(t - switches[0])
    units = (3.0 * 10.0 ** rng.integers(-7, 4), *10.0 ** rng.integers([-7, -9, -6], [4, 4, 7]))
    units = (min(units[0], 1e3 * units[1]), *map(float, units[1:])) if has("units") else Crossing.units
    drawn = Crossing(kinds, duration, order, 1 + has("systems"), k * factor, b * factor, c, switches, units=units)
    if has("fast_scale"):
        drawn.k, drawn.gap = 0, 1.5 + (x if kinds[0] == "seams" else cos(2 * pi * x) / 2)
    if has("deltas"):
        drawn.c -= _number(rng, 0.1, 0.5) * DiracDelta(x - _number(rng, 0.1, 0.25))
    if has("integrals"):
        drawn.spread, drawn.gather = _shape(rng, kinds[0], x) / 3, _shape(rng, kinds[0], x) / 2
    if has("point_values"):
        drawn.probe, drawn.place = _shape(rng, kinds[0], x) / 3, _number(rng, 0.75, 0.9)
    drawn.coupling = _number(rng, 0.3, 1.5)
    return drawn


def _ends_with_conditions(drawn):
    for name, kind in zip("xy", drawn.kinds):
        for end in [0] if name == "x" and drawn.k == 0 else [0, 1]:
            if kind == "walls":
                yield name, end


def manufactured(rng, drawn):
    """The problem with the data, sources and wall values of a known u, and the error of a solution at a time."""
    shapes = [sympy.Mul(*(_shape(rng, kind, z) for kind, z in zip(drawn.kinds, (x, y)))) for _ in range(drawn.count)]
    exact = [shape * (1.2 + cos(_number(rng, 1, 4) * t + _number(rng, 0, 3)) / 2) for shape in shapes]
    for index, u in enumerate(exact):
        rate = drawn.derivative(drawn.k * u.diff(x) - drawn.b * u) + drawn.c * u + u.diff(y, 2) / 20
        rate += drawn.spread * drawn.integral(drawn.gather * u) + drawn.probe * u.subs(x, drawn.place)
        rate += drawn.coupling * (-1) ** index * exact[1 - index] if drawn.count > 1 else 0
        drawn.sources.append(u.diff(t, drawn.order) - rate)
    drawn.data, drawn.rates = [u.subs(t, 0) for u in exact], [u.diff(t).subs(t, 0) for u in exact]
    for name, end in _ends_with_conditions(drawn):
        z, (p, q) = {"x": x, "y": y}[name], [(1, 0), (0, 1), ((2 * end - 1) * 1.5, 1)][rng.integers(3)]
        drawn.walls[name, end] = p, q, [(p * u + q * u.diff(z)).subs(z, end) for u in exact]
    points = [rng.uniform(*((-LINE_REACH, LINE_REACH) if kind == "lines" else (0, 1)), 4000) for kind in drawn.kinds]

    def error(solution, time):
        wanted = [sympy.lambdify([x, y][: len(points)], u.subs(t, time))(*points) for u in exact]
        return relative_error(drawn.values(solution, *points), np.array(wanted))

    return error


def free(rng, drawn):
    """Give the problem data that need not meet its walls or its jumps, and walls that switch if anything does."""
    for _ in range(drawn.count):
        shapes = [_shape(rng, kind, z) for kind, z in zip(drawn.kinds, (x, y))]
        pinned = drawn.kinds[0] == "walls" and (drawn.order == 2 or drawn.k == 0)
        drawn.data.append(sympy.Mul(*shapes) * (sin(pi * x) ** 3 if pinned else 1))
        drawn.rates.append(drawn.data[-1] * _number(rng, -1, 1))
        drawn.sources.append(0)
    for name, end in _ends_with_conditions(drawn):
        level = _number(rng, 1, 2) + sum(Heaviside(t - switch) for switch in drawn.switches)
        diffusing = drawn.order == 1 and drawn.k != 0 and len(drawn.kinds) == 1
        drawn.walls[name, end] = 1, 0, [level if diffusing else 0] * drawn.count
