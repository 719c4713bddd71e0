"""A problem on finitely many modes: du/dt = A(t)u + b(t)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse
import sympy

from ..bases import projection
from ..bases.interface import Basis
from ..bases.output_map import OutputMap
from ..bases.projection import project, project_at
from ..bases.space import Space
from ..machine import Array, require_memory
from ..problem import panels
from ..problem.numeric import TIME, Expr, evaluate, names
from ..problem.ode import ODE, TimeDependentArray
from ..problem.panels import Panels
from ..problem.products import separate
from ..problem.quadrature import gauss_panels
from ..reductions.hierarchy import Level
from ..reductions.interface import negligible
from ..reductions.pipeline import ReducedProblem
from . import assembly
from .algebra import Operator
from .assembly import Generator, Rule, compact
from .output_maps import output_map

WORKING_VECTORS = 40
"""Bounding and evolving an operator holds about so many vectors at once."""

LEAST_STRETCHES = 4
"""So many steps are taken at the least, before their halving is trusted."""
WATCHED_ENTRIES = 1024
"""A matrix that is a function of time is watched entry by entry up to this many, and else by its action."""


@dataclass(frozen=True, eq=False)
class System:
    """On each stretch of the `timeline` A and b are smooth; it is None if neither changes. A `steady` A never does.
    The `view` at a time leads from the fields in `space` to u.

    `data_error` and `source_error` are those of quadrature, in u0 and in ∫b dt. Bounding H1 takes about `seconds`.
    """

    space: Space
    view: Callable[[float], OutputMap]
    operator: Generator
    initial: Array
    source: Callable[[float], Array] | None = None
    timeline: Panels | None = None
    steady: bool = True
    data_error: float = 0.0
    source_error: float = 0.0
    seconds: float = 0.0
    relaxing: bool = False
    """Whether it is run for its steady state. −A⁻¹b is then the answer itself, and may not be taken out."""


def from_ode(ode: ODE, duration: float, tol: float) -> System:
    """An ODE as a system, with the timeline on which its matrix and source are smooth."""
    sourced = callable(ode.b) or (ode.b is not None and ode.b.any())
    space = Space(ode.fields, len(ode.u0), {})
    system = System(space, partial(_whole, space), partial(_summed, ode), ode.u0, ode.source if sourced else None)
    if isinstance(ode, Level):
        system = replace(system, view=ode.view, relaxing=ode.relaxing)
    if ode.autonomous or not duration:
        return system
    box = (("t", 0.0, duration),)
    level = negligible(tol)
    found = []
    for given, function in (ode.A, ode.matrix), (ode.b, ode.source):
        if isinstance(given, TimeDependentArray):
            found.append(panels.timeline(given.timed.values(), box, level))
        elif callable(given):
            found.append(panels.sampled_timeline(partial(_watched, function), duration, level))
    return replace(system, timeline=_enough(panels.merged(found)), steady=not callable(ode.A))


def from_pde(reduced: ReducedProblem, bases: dict[str, Basis]) -> System:
    """A reduced PDE on a mesh: its operator, and the projections of its data and its source."""
    pde = reduced.pde
    space = Space(pde.fields, len(pde.fields), bases)
    meshes = [reduced.of_field(f, bases) for f in range(len(pde.fields))]
    require_memory(WORKING_VECTORS * space.size, f"A problem of {space.size:,} unknowns", "Use fewer points")
    data, misses = zip(*map(project, pde.initial, meshes))
    system = System(
        space,
        partial(output_map, reduced, bases),
        assembly.generator(reduced, bases),
        np.ravel(data),
        timeline=None if pde.autonomous or not reduced.duration else _enough(reduced.timeline),
        steady=not any(coefficient.has(TIME) for coefficient in pde.coefficients),
        data_error=math.hypot(*misses),
        seconds=assembly_seconds(reduced, bases),
        relaxing=pde.memory is not None,
    )
    if not any(expr != 0 for expr in pde.sources):
        return system
    sources, misses = zip(*(_source(expr, mesh, reduced.timeline.edges) for expr, mesh in zip(pde.sources, meshes)))
    return replace(system, source=partial(_stacked, sources), source_error=math.hypot(*misses))


def _whole(space: Space, t: float) -> OutputMap:
    """The output map that changes nothing."""
    return OutputMap(space, space.shape)


def assembly_seconds(reduced: ReducedProblem, bases: dict[str, Basis]) -> float:
    """About how long it takes to build the operator on a mesh and to bound its H1, from sizes alone."""
    pde = reduced.pde
    sizes = [basis.size for basis in bases.values()]
    unknowns = len(pde.fields) * math.prod(sizes)
    dense = [b.size for b in bases.values() if not b.periodic]
    matrices = len(pde.terms) * sum(1e-3 + 2e-9 * n**3 for n in dense)
    moments = 1 if pde.autonomous else max(3 * len(reduced.timeline.edges), 24)
    return 0.01 + matrices + moments * (1e-3 + 1e-7 * unknowns * (30 + min(sum(dense), 100) / 4))


def _enough(timeline: Panels) -> Panels:
    """The timeline with its long stretches cut, so that there are LEAST_STRETCHES at the least."""
    duration = timeline.edges[-1]
    widths = np.diff(timeline.edges)
    counts = np.ceil(widths * LEAST_STRETCHES / duration - 1e-6).astype(int)
    inner = [np.linspace(a, a + h, n, endpoint=False)[1:] for a, h, n in zip(timeline.edges, widths, counts) if n > 1]
    return timeline._replace(edges=np.unique(np.concatenate([timeline.edges, *inner])))


def _summed(ode: ODE, rule: Rule) -> Operator:
    """Σ weight·A(t) over a rule."""
    if not callable(ode.A):
        rule = [(0.0, sum(weight for _, weight in rule))]
    return Operator(compact(reduce(lambda a, b: a + b, (weight * ode.matrix(t) for t, weight in rule))))


def _watched(function: Callable[[float], Any], t: float) -> Array:
    """The entries of a small array. Of a large one, sums over groups of its rows, with weights that do not cancel."""
    array = function(t)
    if math.prod(array.shape) <= WATCHED_ENTRIES:
        return np.ravel(array.toarray() if scipy.sparse.issparse(array) else array)
    weights = np.cos(np.arange(array.shape[0]) ** 2.0)
    rows = weights * (array @ weights[::-1] if array.ndim == 2 else array)
    return np.add.reduceat(rows, np.arange(0, len(rows), 1 + len(rows) // WATCHED_ENTRIES))


def _stacked(sources: Sequence[Callable[[float], Array]], t: float) -> Array:
    """The sources of all fields at one time, as one vector."""
    return np.ravel([source(t) for source in sources])


def _source(expr: Expr, bases: dict[str, Basis], timeline: Array) -> tuple[Callable[[float], Array], float]:
    """One field's source as a function of time, with the error of its quadrature over the whole time."""
    times, lengths = gauss_panels(timeline, 3)
    parts = []
    error = 0.0
    for single, joint in separate(expr):
        if joint.has(TIME) and len(names(joint)) > 1:
            whole = sympy.Mul(joint, *single.values())
            used = set(bases)
            fineness = max(8 / len(bases) ** 1.5, projection.resolving(whole, bases, (0, timeline[-1])))
            parts.append(partial(project_at, whole, used, bases, fineness=fineness))
            checked = times[:: 1 + len(times) // 8]
            misses = [np.linalg.norm(parts[-1](t) - project_at(whole, used, bases, t, 1.7 * fineness)) for t in checked]
            error += 2 * float(np.mean(misses)) * timeline[-1]
        else:
            timed = joint if joint.has(TIME) else sympy.S.One
            shape, miss = project(sympy.Mul(*single.values(), joint / timed), bases)
            parts.append(partial(_times, timed, shape))
            error += miss * float(np.sum(lengths * abs(evaluate(timed, {"t": times}))))
    return partial(_added, parts), error


def _times(factor: Expr, shape: Array, t: float) -> Array:
    """A fixed shape times a function of time."""
    return evaluate(factor, {"t": t}) * shape


def _added(parts: Sequence[Callable[[float], Array]], t: float) -> Array:
    """The sum of the parts of a source at one time."""
    return np.sum([part(t) for part in parts], axis=0)
