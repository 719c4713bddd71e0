"""The same evolution after another preparation."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..bases.projection import project
from ..bases.space import along
from ..encodings.binary import with_source_fields
from ..encodings.interface import Rewritten
from ..encodings.local import Local
from ..encodings.readout import Reference, VectorReadout
from ..errors import CvschError, Unsupported, warn
from ..problem import factors
from ..problem.files import Problem
from ..problem.pde import PDE
from ..problem.products import separate
from ..reductions.pipeline import ReducedProblem
from ..sizing.clusters import ClusterExpansion, band_of
from ..sizing.interface import Candidate, CompileOptions
from ..sizing.local import DATA_SHARE
from ..sizing.reference import Discretisation
from ..sizing.trials import from_vacuum, verified
from ..solver.budget import Patience
from ..solver.solve import well_posed

MOST_FACTORS = 64
"""Data outside a band is looked for on so many functions of each axis."""

DEPENDS_ON_DATA = (
    "The gates of this circuit depend on its data, through a frame, a weight or the scale of a source. "
    "Compile the new problem, or compile with band= for a circuit that serves a family of data."
)


def with_data(
    found: Candidate, problem: Problem, initial: Any, options: CompileOptions, backend: Any
) -> tuple[Problem, Candidate]:
    """The problem with other data, and the same sizes built for it. Without a band, it is run against `solve`."""
    if found.design is None or problem.steady:
        raise Unsupported("Only the circuit of one evolution in time takes other data. Compile the new problem.")
    encoding, rewritten, sizes = found.design
    problem = problem.with_data(initial)
    well_posed(problem, rewritten.duration)
    if options.band is not None:
        assert isinstance(problem, PDE)
        require_in_band(problem, sizes.mesh, options.band, options.tol)
    if isinstance(found.plan.readout, VectorReadout) and not sizes.parts and sizes.scales is None:
        sizes = replace(sizes, scales=found.plan.readout.embedding.scales)
    design = found.design._replace(
        problem=_rewritten_alike(rewritten, problem, isinstance(encoding, Local)), sizes=sizes
    )
    plan = backend.lowered(design.built())
    if not _equal(encoding.delivered(design.problem, sizes, plan).evolution, found.plan.evolution):
        raise Unsupported(DEPENDS_ON_DATA)
    found = found._replace(plan=plan, design=design, reference=Reference(None, found.error))
    if options.band is not None:
        found = chance_in_band(found)
    patience = Patience()
    if options.band is None:
        reference = Discretisation(problem, rewritten.duration, options.tol, patience).reference
        found = found._replace(reference=reference)
        if plan.cutoff:
            found = verified(found, backend, patience)
        if found.error > options.tol:
            warn(
                f"With this data the circuit is off by {found.error:.1e}, above tol = {options.tol:g}. Compile with "
                f"band=."
            )
    if options.preparation == "gates":
        found = from_vacuum(found, options, backend, patience)
    return problem, found._replace(plan=encoding.delivered(design.problem, sizes, found.plan))


def chance_in_band(found: Candidate) -> Candidate:
    """The circuit with the chance of success of new data, from the clusters that sized the circuit."""
    assert found.design is not None and found.clusters is not None
    size, fine, log_gain = found.clusters
    _, rewritten, sizes = found.design
    assert sizes.scales is not None
    growth = (
        ClusterExpansion(rewritten.reduced, sizes.scales, None).predicted(size, fine, None).growth if size else log_gain
    )
    ceiling = min(math.exp(2 * (growth - log_gain)), 1) if sizes.ancilla else 1.0
    return found._replace(ceiling=ceiling, success=ceiling * found.success / found.ceiling)


def require_in_band(pde: PDE, mesh: Any, band: int, tol: float) -> None:
    """Refuse data of which more than a small share of `tol` lies outside the band along some axis."""
    for field, data in zip(pde.fields, pde.initial):
        (single, _), *others = separate(data)
        parts = (
            [(data, list(mesh))] if others or factors.of_data(pde) is None else [(f, [x]) for x, f in single.items()]
        )
        for part, axes in parts:
            size = max(4 * band + 8, round(MOST_FACTORS ** (2 / (1 + len(axes)))))
            wide = {x: replace(mesh[x].galerkin, size=size) for x in axes}
            whole = project(part, wide)[0]
            for axis, (name, basis) in enumerate(wide.items()):
                inside = np.linalg.norm(along(band_of(basis, band).T, whole, axis))
                if (
                    inside**2
                    < (1 - (DATA_SHARE * tol) ** 2) * max(float(np.linalg.norm(whole)), _norm(part, wide)) ** 2
                ):
                    raise CvschError(
                        f"The data of {field} is not within band={band} along {name}. Compile with a wider band."
                    )


def _norm(part: Any, mesh: Any) -> float:
    """The L2 norm of a function, which may hold shorter waves than the mesh."""
    ones = {name: replace(basis, size=1) for name, basis in mesh.items() if basis.periodic}
    if len(ones) < len(mesh):
        return 0.0
    mean = project(part * part.conjugate(), ones)[0].item().real
    return float(np.sqrt(max(mean, 0) * np.sqrt(np.prod([basis.length for basis in ones.values()])))) * (1 - 1e-9)


def _rewritten_alike(rewritten: Rewritten, problem: Problem, with_sources: bool) -> Rewritten:
    """Another problem after the same reductions."""
    if rewritten.factors:
        assert isinstance(problem, PDE)
        if (found := factors.of_problem(problem)) is None:
            raise Unsupported("This circuit was made axis by axis, so its data must be a product. Compile with band=.")
        own = {x: _rewritten_alike(factor, found[x].problem, False) for x, factor in rewritten.factors.items()}
        return replace(rewritten, source=problem, factors=own)
    if not isinstance(reduced := rewritten.source, ReducedProblem):
        return replace(rewritten, source=problem)
    assert reduced.again is not None and isinstance(problem, PDE)
    again = reduced.again(problem)
    return replace(rewritten, source=with_source_fields(again, again.bases) if with_sources else again)


def _equal(first: Any, second: Any) -> bool:
    """Whether two lists of gates are the same, but for rounding."""
    return len(first) == len(second) and all(
        one[:2] == other[:2] and all(np.allclose(a, b, rtol=0, atol=1e-9) for a, b in zip(one[2], other[2]))
        for one, other in zip(first, second)
    )
