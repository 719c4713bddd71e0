"""Level sets, for u_t + c(u, x, t)·∇u = r(u, x, t). The function f(x, q), which starts as q − u0(x), obeys the linear

    f_t + c(q, x, t)·∇f + r(q, x, t)·f_q = 0,

and u(x) is the q at which f = 0. If r = 0 then g = q − f obeys the same and decays on a Line, so that is evolved.
With q = centre + amplitude·σ(θ), the new axis θ is a ring on which all is smooth. σ is sin θ, or if r ≠ 0 the start of
the series of arcsin(sin θ), which is θ itself over the range of u.
A few characteristics are traced first. They only give the range of u, and the time of a shock.
See Jin and Liu, in docs/references.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.integrate
import sympy

from ...bases.frames import where_data_lives
from ...bases.hermite import Hermite
from ...bases.space import Expansion, Space, along, distance
from ...errors import CvschError, Unsupported
from ...machine import Array
from ...problem import jets
from ...problem.axes import Interval, Periodic
from ...problem.numeric import Expr, names, number, sample, variable
from ...problem.pde import PDE
from ...problem.terms import Term
from ..interface import Composite, Context

LEVEL = "θ′"
"""The name of the new axis. No user can type it."""

RAYS = {0: 1, 1: 1024, 2: 64, 3: 16}
"""For each number of axes, the characteristics that are traced along each."""

STEEPEST = 0.01
"""A shock has formed once neighbouring characteristics are this share of their first distance apart."""

ROOM = 1.1, 6 / math.pi
"""The amplitude over half the range of u. With an r, that range is |θ| ≤ 30°, where each term of σ gains a factor 4."""

PART_SHARE, DOUBT = 0.2, 2.0
"""g is solved to this share of `tol`, over its magnification. Its error on the curve may be this multiple of its
mean."""

MOST_POINTS = {1: 4096, 2: 256, 3: 48}
"""For each number of axes, u is read from g on no more functions of each."""


class Shock(CvschError):
    """The equation has no smooth solution at the time that was asked for."""


@dataclass(frozen=True)
class LevelCurve:
    """The way from g to u, to within `tol`."""

    fields: tuple[str, ...]
    centre: float
    amplitude: float
    tol: float
    terms: int
    """Those of σ. With more than one, it is f that was evolved."""

    def level(self, sine: Any) -> Any:
        """q, from sin θ as a number or an expression."""
        series = sum(math.comb(2 * j, j) / 4**j / (2 * j + 1) * sine ** (2 * j + 1) for j in range(self.terms))
        return self.centre + self.amplitude * series

    def read(self, g: Expansion) -> tuple[Expansion, float, float]:
        """u, the relative error of reading it, and the relative error in u that a unit of that in g makes."""
        bases = {name: basis.galerkin for name, basis in g.space.bases.items() if name != LEVEL}
        most = MOST_POINTS.get(len(bases), 1) // (8 if any(isinstance(x, Hermite) for x in bases.values()) else 1)
        coarse, _ = self._on(g, bases)
        while True:
            bases = {name: _finer(basis) for name, basis in bases.items()}
            u, slope = self._on(g, bases)
            change = distance(u, coarse) / (u.norm() or 1)
            if change < self.tol / 10 or any(2 * basis.size > most for basis in bases.values()):
                return u, change, DOUBT * g.norm() / math.sqrt(2 * math.pi) / (slope * u.norm() or 1)
            coarse = u

    def _on(self, g: Expansion, bases: dict[str, Any]) -> tuple[Expansion, float]:
        """u on these bases, by bisection in θ at each node, and the typical slope of q − g there."""
        ring = g.space.bases[LEVEL]
        values = g.coefficients[0]
        for axis, (name, basis) in enumerate(bases.items()):
            values = along(g.space.bases[name].functions(basis.quadrature()[0]), values, axis)
        shape, values = values.shape[:-1], values.reshape(-1, ring.size)

        def gap(theta: Array) -> Array:
            evolved = (values * ring.functions(theta)).sum(axis=1).real
            return evolved if self.terms > 1 else self.level(np.sin(theta)) - evolved

        theta, step = np.zeros(len(values)), np.pi / 4
        for _ in range(math.ceil(math.log2(1e3 / self.tol))):
            theta, step = theta - step * np.sign(gap(theta)), step / 2
        above, below = theta + 1e-6, theta - 1e-6
        slopes = (gap(above) - gap(below)) / (self.level(np.sin(above)) - self.level(np.sin(below)) + 1e-300)
        u = np.reshape(self.level(np.sin(theta)), shape) + 0j
        for axis, basis in enumerate(bases.values()):
            u = np.moveaxis(basis.project(np.moveaxis(u, axis, -1), 1), -1, axis)
        return Expansion(Space(self.fields, 1, bases), u[None]), float(
            np.mean(np.maximum(slopes, 1e-6) ** -2.0) ** -0.5
        )


class LevelSets(Composite):
    """The one linear problem, for f or g."""

    summary = "level_set"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.pde = pde
        speeds, rate = _quasilinear(pde)
        low, high, squeeze = _traced(pde, speeds, rate, context.duration)
        amplitude = ROOM[rate != 0] * max((high - low) / 2, 0.05 * max(abs(low), abs(high)), 1e-12)
        count = 1 if rate == 0 else max(math.ceil(math.log(1 / (PART_SHARE * context.tol * squeeze), 4)), 2)
        self.curve = LevelCurve(pde.fields, (low + high) / 2, amplitude, context.tol, count)
        q = self.curve.level(sympy.sin(variable(LEVEL)))
        flows = [*speeds, rate / number(amplitude)]
        terms = [Term(0, 0, _unit(k, len(flows)), -flow.xreplace({_Q: q})) for k, flow in enumerate(flows)]
        domain = {**pde.domain, LEVEL: Periodic(-math.pi, math.pi)}
        name, data = ("g", pde.initial[0]) if rate == 0 else ("f", q - pde.initial[0])
        self.problems = {"level set": PDE.from_terms((name,), domain, terms, [sympy.S.Zero], [data])}
        self.tolerances = {"level set": PART_SHARE * context.tol * squeeze**0.25}
        self.taper = 0.0 if rate == 0 else 4.0**-count / squeeze
        self._last: tuple[Any, ...] = (None,)

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return bool(pde.nonlinear)

    @property
    def settings(self) -> dict[str, str]:
        return {
            "method": self.summary,
            "classical": "the range of u, from characteristics, and the zero of the level set",
        }

    def restore(self, parts: Mapping[str, Expansion], t: float) -> Expansion:
        return self._read(parts["level set"])[0]

    def magnifications(self, parts: Mapping[str, Expansion], u: Any) -> dict[str, float]:
        return {"level set": self._read(parts["level set"])[2]}

    def own_errors(self, u: Any) -> dict[str, float]:
        return {"steepness": self._last[2] + self.taper}

    def _read(self, g: Expansion) -> tuple[Expansion, float, float]:
        """`LevelCurve.read`, of which the last result is kept."""
        if self._last[0] is not g:
            self._last = g, *self.curve.read(g)
        return self._last[1:]


_Q = variable("q′")


def _unit(axis: int, count: int) -> tuple[int, ...]:
    """The orders of a first derivative."""
    return tuple(int(k == axis) for k in range(count))


def _finer(basis: Any) -> Any:
    """A basis of twice the size. On a Line it reaches as far, and all its gain goes to shorter waves."""
    finer = replace(basis, size=2 * basis.size + 1)
    return replace(finer, scale=basis.scale / math.sqrt(2)) if isinstance(basis, Hermite) else finer


def _quasilinear(pde: PDE) -> tuple[list[Expr], Expr]:
    """The speeds c and the rate r, as functions of q. u must be real, so that ū is u."""
    if len(pde.fields) > 1 or pde.integrals or len(pde.domain) not in RAYS:
        raise Unsupported("Level sets take one equation of first order, on up to three axes.")
    if any(isinstance(axis, Interval) or axis.points for axis in pde.domain.values()):
        raise Unsupported("Level sets take a Periodic axis or a Line, with no fixed points.")
    (whole,) = pde.whole_rates()
    found = jets.jets_in(whole)
    slopes = {name: variable(f"{name}″") for name in pde.domain}
    if any(len(along) > 1 for _, along in found.values()) or any(x.has(sympy.I) for x in (whole, *pde.initial)):
        raise Unsupported("Level sets take a real equation of first order, with real data.")
    whole = whole.xreplace({each: slopes[along[0]] if along else _Q for each, (_, along) in found.items()})
    speeds = [-whole.diff(slope) for slope in slopes.values()]
    if any(speed.has(*slopes.values()) for speed in speeds):
        raise Unsupported("Level sets take an equation that is linear in the slopes of u.")
    rate = whole.xreplace(dict.fromkeys(slopes.values(), sympy.S.Zero))
    if rate != 0 and pde.lines:
        raise Unsupported("On a Line, level sets take no term without a derivative. Use a wide Periodic axis.")
    if any(data.has(sympy.Heaviside, sympy.sign, sympy.DiracDelta) for data in pde.initial) and any(
        "q′" in names(speed) for speed in speeds
    ):
        raise Shock("The data jumps, so there is a shock or a fan from t = 0. Smooth it with tanh().")
    return speeds, rate


def _traced(pde: PDE, speeds: list[Expr], rate: Expr, duration: float) -> tuple[float, float, float]:
    """The range of u up to the final time, and the least Jacobian of the characteristics."""
    axes = list(pde.domain)
    box = {name: (low, high) for name, low, high in where_data_lives(pde, duration)} if axes else {}
    lines = [np.linspace(*box[name], RAYS[len(axes)]) for name in axes]
    feet = np.reshape(np.meshgrid(*lines), (len(axes), RAYS[len(axes)] ** len(axes)))
    steps = np.array([1e-5 * (box[name][1] - box[name][0]) for name in axes])
    # Each characteristic has a neighbour along each axis.
    feet = feet[:, None] + np.c_[np.zeros(len(axes)), np.diag(steps)][:, :, None]

    def at(x: Array, t: float) -> dict[str, Any]:
        wrapped = {n: (y - box[n][0]) % np.ptp(box[n]) + box[n][0] if n in pde.rings else y for n, y in zip(axes, x)}
        return wrapped | {"t": t}

    start = np.concatenate([feet, np.broadcast_to(sample(pde.initial[0], at(feet, 0)).real, feet.shape[1:])[None]])

    def flow(t: float, flat: Array) -> Array:
        *x, q = flat.reshape(start.shape)
        point = at(np.array(x), t) | {"q′": q}
        return np.ravel([np.broadcast_to(sample(each, point).real, q.shape) for each in (*speeds, rate)])

    def jacobian(t: float, flat: Array) -> float:
        x = flat.reshape(start.shape)[:-1]
        return float(np.linalg.det(np.moveaxis((x[:, 1:] - x[:, :1]) / steps[:, None], -1, 0)).min())

    def crossing(t: float, flat: Array) -> float:
        return jacobian(t, flat) - STEEPEST if any("q′" in names(speed) for speed in speeds) else 1.0

    def escape(t: float, flat: Array) -> float:
        return float(1e4 * max(abs(start[-1]).max(), 1) - abs(flat.reshape(start.shape)[-1]).max())

    crossing.terminal = escape.terminal = True  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        rays = scipy.integrate.solve_ivp(flow, (0, duration), start.ravel(), events=[crossing, escape], rtol=1e-6)
    if len(rays.t_events[0]):
        raise Shock(f"A shock forms at about t = {rays.t[-1]:.3g}, and no smooth solution goes on. Stop before that.")
    if rays.status or not np.isfinite(rays.y).all():
        raise Shock(f"u blows up to infinity at about t = {rays.t[-1]:.3g}. Stop before that.")
    values = rays.y.reshape(*start.shape, -1)[-1]
    low, high = float(values.min()), float(values.max())
    steepening = any("q′" in names(speed) for speed in speeds)
    squeeze = min(jacobian(t, y) for t, y in zip(rays.t, rays.y.T)) if steepening else 1.0
    return (min(low, 0), max(high, 0), squeeze) if pde.lines else (low, high, squeeze)
