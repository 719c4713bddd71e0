"""Linear problems under general conditions, as a hierarchy of ODEs: beams, half-lines, corners and linear systems.

A steady problem L·a + b = 0 is relaxed from rest. If L is not dissipative, that is by the damped oscillator

    a_t = −L†·w,    w_t = L·a + b − γ·w,

which settles for any L, on the solution of least norm. Singular values only set γ and the time.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import sympy

from ..bases.output_map import OutputMap
from ..bases.projection import project
from ..bases.space import Expansion, Space, distance
from ..errors import CvschError, TooLarge, Unsupported
from ..machine import Array
from ..problem.deltas import without_deltas
from ..problem.numeric import TIME, Expr, evaluate, unsupported
from ..problem.ode import ODE
from ..problem.pde import PDE
from .constrained import MOST_UNKNOWNS, Constrained, by_time, sizes
from .hierarchy import Hierarchy, Level

SINGULAR, NEARLY_SINGULAR = 3e-15, 1e-11
"""A singular value below the first share of the largest is zero. So is one below the second whose mode is constant."""

RESONANT = (
    "This steady problem is singular, so it has no solution, or one that is not unique. It is at a resonance: "
    "some mode solves it without the source. Detune it, or add damping."
)

COLLAPSE = 1e-3
"""A gap that finer meshes shrink to this share of the first is zero."""

UNSOLVABLE = 1e-7
"""A singular problem has a solution if no more than this share of its source lies outside the range of L."""

REMAINDER = 0.02
"""A relaxation runs until this share of `tol` is still to come."""

LEAST_DAMPING = 1e-3
"""u_t = L·u + b serves if its slowest decay is this share of the least singular value, or more."""

ZERO_MEAN = "Any constant may be added to u. This is the solution of zero mean."

_ONE = sympy.S.One


class Projected(Hierarchy):
    """Galerkin's method on `Constrained` functions, of ever more of them."""

    failure = "the mesh, which could not be refined further. Smooth the data and the corners, or raise tol"

    def __init__(self, pde: PDE, duration: float, tol: float) -> None:
        self.pde: PDE = pde
        self.duration, self.tol = duration, tol
        self.changes = 4 if pde.domain else 0

    def levels(self) -> Iterator[Level]:
        pde, gap, widest = self.pde, math.inf, 0.0
        first = 4 + max([2, *(sum(term.orders) for term in pde.terms)])
        for count, size in enumerate(sizes(first) if pde.domain else [1]):
            try:
                mesh = Constrained(pde, size, self.duration)
            except TooLarge:
                if not count:
                    raise
                return
            level = self._steady(mesh) if pde.steady else self._evolving(mesh)
            if (
                pde.steady
            ):  # a gap that keeps falling is a resonance, at which the levels may agree on one of many answers
                level.is_final = level.settings["gap"] > gap / 2 or not count
                gap = level.settings["gap"]
                widest = max(gap, widest if count else 0)
                if gap < COLLAPSE * widest:
                    raise CvschError(RESONANT)
            yield level

    def _steady(self, mesh: Constrained) -> Level:
        """The relaxation on one mesh."""
        free, lifts = mesh.functions
        L, lift = mesh.operators[_ONE], lifts.get(_ONE, np.zeros(len(free)))
        source = mesh.projected(self.pde.sources)
        constants = np.transpose([mesh.projected(row.tolist()) for row in np.array(sympy.eye(mesh.count))])
        if not math.isfinite(sum(high - low for low, high in self.pde.ranges.values())) or self.pde.lines:
            constants = constants[:, :0]
        scale = float(np.linalg.norm(source) + np.linalg.norm(L @ lift))
        inner = free.conj().T @ L @ free
        level = relaxed(inner, free.conj().T @ (source + L @ lift), free, lift, mesh.view, self.tol, constants, scale)
        level.settings |= _described(mesh)
        level.omitted += left_out(mesh, self.pde.sources) / max(np.median(abs(inner.diagonal())), level.settings["gap"])
        return level

    def _evolving(self, mesh: Constrained) -> Level:
        """The ODE on one mesh. The state of a wave is (R·u, u_t), where R†R is its stiffness, so that H1 is small."""
        pde, T = self.pde, self.duration
        free, lifts = mesh.functions
        if pde.hidden not in (0, len(pde.shown)):
            raise Unsupported("Beside these terms, all the equations must be of one order in time. Write a system.")
        back = forth = free
        if pde.hidden:
            size = len(free)
            K = (
                -free.conj().T
                @ sum(complex(f.subs(TIME, 0)) * L[size:, :size] for f, L in mesh.operators.items())
                @ free
            )
            K = (K + K.conj().T) / 2
            floor = 1 / (T or 1) ** 2 + 2 * max(-scipy.linalg.eigvalsh(K)[0], 0)
            R = scipy.linalg.cholesky(K + floor * np.eye(len(K)))
            back = scipy.linalg.block_diag(free @ scipy.linalg.inv(R), free)
            forth = scipy.linalg.block_diag(free @ R.conj().T, free)
            rates = [{f.diff(TIME): np.r_[0 * lift, lift]} for f, lift in lifts.items()]
            lifts = _summed([{f: np.r_[lift, 0 * lift] for f, lift in lifts.items()}, *rates])
        sources = [{f.diff(TIME): -lift} for f, lift in lifts.items()]
        sources += [{f * g: L @ lift} for f, L in mesh.operators.items() for g, lift in lifts.items()]
        for row, source in enumerate(pde.sources):
            for f, shape in by_time(source).items():
                sources.append({f: mesh.projected([shape if k == row else sympy.S.Zero for k in range(mesh.count)])})
        A = in_time({f: forth.conj().T @ L @ back for f, L in mesh.operators.items()})
        b = in_time({f: forth.conj().T @ vector for f, vector in _summed(sources).items()})
        lift_at = partial(_at, lifts | {sympy.S.Zero: np.zeros(len(back), dtype=complex)})
        start = forth.conj().T @ (mesh.projected(pde.initial) - lift_at(0.0))
        # What the mesh leaves out of the data and the sources fades as its shorter waves do.
        decay = max(-float(np.median((A(0.0) if callable(A) else A).diagonal().real)), 0)
        driven = [source.subs(TIME, T / 2) for source in pde.sources]
        omitted = left_out(mesh, pde.initial) * math.exp(-decay * T) + left_out(mesh, driven) * T / (1 + decay * T)
        return Level(A, start, b, lambda t: mesh.view(back, lift_at(t)), T, _described(mesh), omitted)


class LinearSystem(Hierarchy):
    """A·u + b = 0, which has one level."""

    failure = "rounding, as the matrix is nearly singular. Raise tol"
    changes = 0

    def __init__(self, ode: ODE, tol: float) -> None:
        self.pde: ODE = ode
        self.tol = tol

    def levels(self) -> Iterator[Level]:
        ode = self.pde
        if ode.size > MOST_UNKNOWNS:
            raise TooLarge(f"Singular values set the time, for {MOST_UNKNOWNS:,} unknowns at most. Give u0 and a time.")
        space = Space(ode.fields, ode.size, {})
        A, b = ode.A.toarray() if scipy.sparse.issparse(ode.A) else ode.A, ode.source(0.0)

        def view(matrix: Array, _: Array) -> OutputMap:
            return OutputMap(space, matrix.shape[1:], matrix=matrix)

        yield relaxed(A, b, np.eye(ode.size), 0 * b, view, self.tol, np.zeros((ode.size, 0)), 1.0)


def relaxed(
    L: Array,
    b: Array,
    free: Array,
    lift: Array,
    view: Callable[[Array, Array], OutputMap],
    tol: float,
    constants: Array,
    scale: float,
) -> Level:
    """The evolution that ends at L·a + b = 0, where u = free·a + lift. L may vanish on the `constants` alone."""
    left, values, right = scipy.linalg.svd(np.real_if_close(L))
    modes = free @ right.conj().T
    level = np.linalg.norm(modes - constants @ (np.linalg.pinv(constants) @ modes), axis=0) < 1e-4
    null = level & (values <= NEARLY_SINGULAR * values[0])
    kernel = modes[:, null]
    if null.all() or values[~null].min() <= SINGULAR * values[0]:
        raise CvschError(RESONANT)
    unmet = left[:, null].conj().T @ b
    if np.linalg.norm(unmet) > UNSOLVABLE * scale:
        raise CvschError(
            "This steady problem is singular and has no solution, as its sources and fluxes do not balance. Any "
            "constant may be added to u. Fix u at one wall, or add a term in u."
        )
    lift, b = lift - kernel @ (kernel.conj().T @ lift), b - left[:, null] @ unmet
    gap = float(values[~null].min())
    depth = math.log(1 / (REMAINDER * tol))
    settings: dict[str, Any] = {"gap": gap, "spectral_gap": f"{gap:.3g}, from the singular values of the matrix"}
    notes = (ZERO_MEAN,) * bool(null.any())
    bounds = scipy.linalg.eigvalsh((L + L.conj().T) / 2)
    for sign, rate in () if null.any() else ((1, -bounds[-1]), (-1, bounds[0])):
        if rate > LEAST_DAMPING * gap:
            settings |= {"relaxation": "u_t = L·u − f, from rest"}
            return Level(sign * L, 0 * b, sign * b, view(free, lift), depth / rate, settings, 0.0, True, notes)
    A = np.block([[0 * L, -L.conj().T], [L, -2 * gap * np.eye(len(L))]])
    settings |= {"relaxation": "a damped oscillator on L†L"}
    duration = (depth + math.log(2 * depth)) / gap
    seen = view(np.c_[free, 0 * free], lift)
    return Level(A, np.zeros(len(A)), np.r_[0 * b, b], seen, duration, settings, 0.0, True, notes)


def in_time(parts: Mapping[Expr, Any]) -> Any:
    """Σ f(t)·array: the array itself if no f holds t, a function of time if some does, and None if there is none."""
    parts = {f: array for f, array in parts.items() if f != 0}
    if any(f.has(sympy.DiracDelta) or unsupported(f) is not None for f in parts):
        raise Unsupported("Beside these terms, a source or a wall's value must be continuous in time. Smooth it.")
    return None if not parts else partial(_at, parts) if any(f.has(TIME) for f in parts) else _at(parts, 0.0)


def _described(mesh: Constrained) -> dict[str, Any]:
    """What the settings say of a mesh."""
    return {"method": "Galerkin, on functions that meet the walls", "mesh": str(mesh.space)} if mesh.bases else {}


def _at(parts: Mapping[Expr, Any], t: float) -> Any:
    """Σ f(t)·array at one time."""
    return sum(complex(evaluate(f, {"t": t})) * array for f, array in parts.items())


def _summed(parts: list[dict[Expr, Array]]) -> dict[Expr, Array]:
    """Sums Σ f(t)·vector, added up."""
    total: dict[Expr, Array] = {}
    for f, vector in (item for part in parts for item in part.items()):
        total[f] = total.get(f, 0) + vector
    return total


def left_out(mesh: Constrained, functions: Any) -> float:
    """The norm of the smooth part of these functions that a mesh misses, as a far finer one sees it."""
    if not mesh.bases or all(function == 0 for function in functions):
        return 0.0
    most = {1: 256, 2: 96}.get(len(mesh.bases), 24)
    fine = {name: replace(basis, size=max(most, basis.size) | 1) for name, basis in mesh.bases.items()}
    misses = []
    for function in map(without_deltas, functions):
        one, other = (Expansion(Space((), 1, x), project(function, x)[0][None]) for x in (fine, mesh.bases))
        misses.append(distance(one, other))
    return math.hypot(*misses)
