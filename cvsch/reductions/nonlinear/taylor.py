"""A nonlinear equation on modes, as the Taylor series da_i/dt = Σ_α F_iα·a^α about a base."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
import sympy

from ...bases.space import Expansion, along, outer, projected
from ...errors import Inaccurate, Unsupported, shorten
from ...machine import Array
from ...problem import jets
from ...problem.jets import BAR
from ...problem.numeric import TIME, Expr, sample, variable
from ...problem.pde import PDE
from ..constrained import Constrained, by_time
from ..projected import left_out

Monomial = tuple[int, ...]
"""A product of modes, in ascending order."""

ROUGH = (sympy.Heaviside, sympy.sign, sympy.Max, sympy.Min, sympy.floor, sympy.ceiling, sympy.arg, sympy.DiracDelta)
"""The functions that have no Taylor series."""

IN_REACH = 0.9
"""What stands under a root or a logarithm must stay within this share of its distance from 0."""

RADIUS, MOST_TAYLOR = 0.5, 24
"""Cauchy's circle is this share of the way from the base to u. Terms past the second lose their digits on it."""

OUTER_SHARE = 0.3
"""A mesh is too small once an order takes modes among this share of its shortest."""


def values_of(expr: Expr, unknowns: Mapping[Expr, Any], at: Mapping[str, Any]) -> Array:
    """An expression at these points, with complex values for its unknowns."""
    used = [each for each in unknowns if expr.has(each)]
    parts = {each: variable(f"{k}′") + sympy.I * variable(f"{k}″") for k, each in enumerate(used)}
    values = {f"{k}{mark}": f(unknowns[x]) for k, x in enumerate(used) for mark, f in (("′", np.real), ("″", np.imag))}
    with sympy.evaluate(False):
        return sample(expr.xreplace(parts), {**at, **values})


def constant_states(pde: PDE, duration: float) -> list[tuple[complex, ...]]:
    """The bases worth trying: a stable steady state near the mean of the data, that mean, and 0."""
    zero = (0j,) * len(pde.fields)
    if pde.lines or any(math.isinf(high - low) for low, high in pde.ranges.values()):
        return [zero]
    rng = np.random.default_rng(0)
    at = {x: low + (high - low) * (rng.permutation(64) + 0.5) / 64 for x, (low, high) in pde.ranges.items()}
    at["t"] = duration * (rng.permutation(64) + 0.5) / 64
    mean = np.array([np.nanmean(sample(data, at | {"t": 0.0})) for data in pde.initial], dtype=complex)
    rates = pde.whole_rates()

    def rate(state: Array) -> Array:
        named = dict(zip(pde.fields, state)) | dict(zip(map(jets.barred, pde.fields), state))
        found = {x: 0.0 if slopes else named[u] for each in rates for x, (u, slopes) in jets.jets_in(each).items()}
        return np.array([np.mean(values_of(each, found, at)).real for each in rates])

    found = [tuple(mean), zero]
    if not mean.imag.any() and not any(each.has(sympy.I) for each in rates):
        root = scipy.optimize.root(rate, mean.real, tol=1e-13)
        slopes = scipy.optimize.approx_fprime(root.x, rate).reshape(len(mean), -1)
        if abs(root.fun).max() < 1e-10 and np.isfinite(slopes).all() and np.linalg.eigvals(slopes).real.max() < 1e-6:
            found.insert(0, tuple(root.x + 0j))
    return list(dict.fromkeys(tuple(np.round(state, 9) + 0) for state in found))


class TaylorSeries:
    """The coefficients F_iα, by quadrature, as they are asked for. A conjugate field has modes of its own.

    F is a sum over `times`, the functions of t that multiply its parts.
    """

    def __init__(self, pde: PDE, constants: Sequence[complex], size: int, duration: float) -> None:
        self.pde, self.constants, self.size, self.duration = pde, constants, size, duration
        self.mesh = mesh = Constrained(pde, size, duration)
        free, lifts = mesh.functions
        if any(f.has(TIME) for f in lifts):
            raise Unsupported("The values at the walls of a nonlinear problem must not change in time.")
        self.free = scipy.linalg.block_diag(
            free, free[: pde.hidden * mesh.per_field, : free.shape[1] * bool(pde.hidden)]
        )
        if pde.hidden not in (0, len(pde.shown)):
            raise Unsupported("The equations of a nonlinear system must be of one order in time. Write first order.")
        lift = np.pad(sum(lifts.values(), np.zeros(len(free))), (0, len(self.free) - len(free)))
        constant = mesh.projected([sympy.sympify(value) for value in constants])
        self.base = lift + self.free @ (self.free.conj().T @ constant)
        if lifts or np.linalg.norm(self.base - constant) > 1e-9 * np.linalg.norm(constant):
            self.base = self._smoothest(self.base)
        self.shown = self.free.shape[1]
        rates = pde.whole_rates()
        if rough := [node for each in rates for node in each.atoms(*ROUGH) if jets.jets_in(node)]:
            raise Unsupported(f"{shorten(rough[0].func)}() of an unknown has no Taylor series. Smooth it with tanh().")
        self.jets = {x: jet for each in rates for x, jet in jets.jets_in(each).items()}
        self.doubled = any(field.endswith(BAR) for field, _ in self.jets.values())
        rates += [jets.conjugated(each) for each in rates] if self.doubled else []
        self.jets = {x: jet for each in rates for x, jet in jets.jets_in(each).items()}
        self.rates = [by_time(each) for each in rates]
        self.times = list(dict.fromkeys([sympy.S.One, *(f for each in self.rates for f in each)]))
        polynomial = all(each.is_polynomial(*self.jets) for each in rates)
        degrees = [sympy.total_degree(each, *self.jets) for each in rates] if polynomial else [math.inf]
        self.degree = float(max(degrees))
        self.least_order = 2 * (self.degree if polynomial else 3) - 1

        rules = [basis.quadrature(2) for basis in mesh.bases.values()]
        self.nodes = [nodes for nodes, _ in rules]
        self.at = dict(zip(mesh.bases, np.meshgrid(*self.nodes, indexing="ij", sparse=True)))
        self.tests = [(basis.tests(x) * w[:, None]).T for basis, (x, w) in zip(mesh.bases.values(), rules)]
        start = self.free.conj().T @ (mesh.projected(pde.initial) - self.base)
        self.start = np.r_[start, start.conj()] if self.doubled else start
        self._of_base = self._on_grid(self.base, None)
        self._derivative, self._of_mode, self.terms = cache(self._derivative), cache(self._of_mode), cache(self.terms)  # type: ignore[method-assign]
        own = np.array([self.terms((k,)).sum(axis=0)[k] for k in range(len(self.start))])
        self.decays = -own.real
        self.memory = 1 / np.maximum(abs(own.real), 1 / (duration or 1))
        self.floor = 1 / (duration or 1)

    def finer(self) -> "TaylorSeries":
        """The same on a larger mesh."""
        return TaylorSeries(self.pde, self.constants, math.ceil(1.5 * self.size), self.duration)

    def is_outgrown(self, used: Array) -> bool:
        """Whether some of these modes are among the shortest of the mesh, which differ from the equation's own."""
        if not self.mesh.bases:
            return False
        weights = (abs(self.free[:, used[: self.shown]]) ** 2).reshape(self.mesh.count, *self.mesh.space.shape[1:], -1)
        for axis, basis in enumerate(self.mesh.bases.values(), 1):
            outer = abs(basis.wavenumbers) > (1 - OUTER_SHARE) * basis.top
            if (
                np.moveaxis(weights, axis, 0)[outer].reshape(-1, weights.shape[-1] or 1).sum(axis=0).max(initial=0)
                > 0.05
            ):
                return True
        return False

    def omitted(self, unused: Array) -> float:
        """The norm at the end of what these modes, and those beyond the mesh, hold of the data and the sources."""
        fading = np.exp(-np.maximum(self.decays, 0) * self.duration)
        own = np.linalg.norm((abs(self.start) * fading + self.response(()))[unused])
        return float(own + left_out(self.mesh, self.pde.initial) * np.median(fading))

    def response(self, monomial: Monomial) -> Array:
        """How far a unit of this monomial moves each mode."""
        terms = abs(self.terms(monomial)).sum(axis=0)
        return np.where(terms > 1e-11 * self.floor, terms * self.memory, 0)

    def terms(self, monomial: Monomial) -> Array:
        """F_iα for this α, with a row for each of the `times`. It is the derivative along its modes, over α!."""
        products: dict[tuple[Expr, ...], Any] = {(): 1 / math.prod(map(math.factorial, Counter(monomial).values()))}
        for mode in monomial:
            longer: dict[tuple[Expr, ...], Any] = {}
            for taken, values in products.items():
                for unknown, shape in self._of_mode(mode).items():
                    key = tuple(sorted([*taken, unknown], key=str))
                    longer[key] = longer.get(key, 0) + values * shape
            products = longer
        count = self.mesh.count
        found = np.zeros((len(self.times), len(self.rates), self.mesh.per_field), dtype=complex)
        for row, parts in enumerate(self.rates):
            for f, shape in parts.items():
                pairs = [(self._derivative(shape, taken), values) for taken, values in products.items()]
                if summands := [slope * values for slope, values in pairs if slope is not None]:
                    total = sum(summands)
                    total = np.broadcast_to(total if row < count else np.conj(total), [len(x) for x in self.nodes])
                    onto = reduce(lambda x, k: along(self.tests[k], x, k), range(len(self.tests)), total)
                    found[self.times.index(f), row] = onto.ravel()
        modes = found.reshape(len(self.times), -1, len(self.free)) @ self.free.conj()
        return np.concatenate([modes[:, 0], *([modes[:, 1].conj()] if self.doubled else [])], axis=1)

    def remainder(self, history: Callable[[Sequence[float]], Sequence[Expansion]], order: int) -> float:
        """∫‖F − its Taylor polynomial‖ dt along u's path. A series may miss a feature far from its base.

        The polynomial along the ray from the base to u comes from Cauchy's formula. Past the branch point of a root or
        a logarithm, the series would converge to another function, so that is refused.
        """
        if self.degree < math.inf:
            return 0.0
        rates = self.pde.whole_rates()
        nodes = [node for each in rates for node in each.atoms(sympy.Pow, sympy.log) if jets.jets_in(node)]
        inside = {x.args[0] for x in nodes if not (x.is_Pow and x.exp.is_Integer)}
        times = np.linspace(0, 0.999 * self.duration, 17)[1:].tolist()
        weights = outer([basis.quadrature(2)[1] for basis in self.mesh.bases.values()]) if self.mesh.bases else 1
        circle = RADIUS * np.exp(2j * np.pi * np.arange(64) / 64)
        ray, powers = np.linspace(0, 1, 33), np.arange(min(order, MOST_TAYLOR) + 1)
        steps = np.r_[circle, ray].reshape(-1, *[1] * len(self.nodes))
        total = 0.0
        for t, u in zip(times, history(times)):
            for name, basis in self.mesh.bases.items():
                u = projected(u, name, basis)
            now = self._on_grid(np.r_[u.coefficients.ravel(), self.base[u.space.size :]], None)
            on_ray = {x: base + steps * (now[x] - base) for x, base in self._of_base.items()}
            for expr in inside:
                value, centre = (values_of(expr, unknowns, self.at | {"t": t}) for unknowns in (now, self._of_base))
                if np.any(abs(value - centre) > IN_REACH * abs(centre)):
                    raise Inaccurate(
                        f"By t = {t:.3g}, u is too near to where a root or a logarithm of it is singular, "
                        "so Carleman's series does not converge to it. Shorten t."
                    )
            for rate in rates:
                values = values_of(rate, on_ray, self.at | {"t": t}) + 0 * steps * weights
                series = np.fft.fft(values[: len(circle)], axis=0, norm="forward")[: len(powers)]
                misses = values[len(circle) :] - np.tensordot((ray[:, None] / RADIUS) ** powers, series, 1)
                total += math.sqrt(np.sum(weights * abs(misses).max(axis=0) ** 2)) * self.duration / len(times)
        return total if math.isfinite(total) else math.inf

    def _smoothest(self, base: Array) -> Array:
        """The function of least ∫|∇u|² that meets the same conditions, as a straight line does between two walls."""
        stiffness = np.kron(np.eye(self.mesh.count), self.mesh.stiffness)
        inner = self.free.conj().T @ stiffness
        return base - self.free @ np.linalg.lstsq(inner @ self.free, inner @ base, rcond=1e-12)[0]

    def _on_grid(self, vector: Array, conjugate: bool | None) -> dict[Expr, Array]:
        """The unknowns that a vector gives, at the nodes: its own, their conjugates, or if None both."""
        found = {}
        for unknown, (field, slopes) in self.jets.items():
            values = vector[self.mesh.block(self.pde.fields.index(field.removesuffix(BAR)))]
            if conjugate is None or (conjugate == field.endswith(BAR) and abs(values).max() > 1e-12):
                values = values.reshape(self.mesh.space.shape[1:])
                for axis, (name, basis) in enumerate(self.mesh.bases.items()):
                    values = along(basis.functions(self.nodes[axis], slopes.count(name)), values, axis)
                found[unknown] = values.conj() if field.endswith(BAR) else values
        return found

    def _of_mode(self, mode: int) -> dict[Expr, Array]:
        """The unknowns that one mode gives."""
        return self._on_grid(self.free[:, mode % self.shown], mode >= self.shown)

    def _derivative(self, shape: Expr, unknowns: tuple[Expr, ...]) -> Array | None:
        """A derivative of part of a rate, at the base and at the nodes. It is None if it vanishes."""
        if (expr := _differentiated(shape, unknowns)) == 0:
            return None
        if not np.isfinite(values := values_of(expr, self._of_base, self.at)).all():
            raise Unsupported(
                "The equation has no Taylor series about the mean of its data. Smooth its nonlinear term."
            )
        return values


@cache
def _differentiated(expr: Expr, unknowns: tuple[Expr, ...]) -> Expr:
    """The derivative by each of these unknowns."""
    return _differentiated(expr, unknowns[:-1]).diff(unknowns[-1]) if unknowns else expr
