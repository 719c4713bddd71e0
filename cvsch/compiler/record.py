"""A sized circuit as a `Circuit`, whose settings say how it was made and what is classical in it."""

from ..backends.interface import Backend
from ..encodings.readout import VectorReadout
from ..reductions.pipeline import ReducedProblem
from ..reductions.rings.open_wall import OpenWall
from ..sizing.budget import weakest
from ..sizing.interface import Candidate, CompileOptions
from ..sizing.on_ring import OnRing
from ..sizing.reference import Discretisation
from ..solver.smooth import warn_if_coarse
from .circuit import Circuit


def recorded(
    found: Candidate, typed: Discretisation, taken: Discretisation, options: CompileOptions, backend: Backend
) -> Circuit:
    """The circuit of the `typed` problem, which the route has `taken` in its own form."""
    assert found.design is not None
    encoding, rewritten, sizes = found.design
    plan = found.plan
    record = {"problem": repr(typed.problem), "t": typed.duration, "tol": options.tol, "backend": backend.name}
    record |= {"encoding": encoding.name, **plan.readout.settings, **plan.settings}
    record |= {"cutoff": backend.cutoff(plan)} if backend.cutoff(plan) else {}
    record |= {"preparation": "gates"} if options.preparation == "gates" else {}
    record |= {"ancilla": options.ancilla} if isinstance(options.ancilla, str) and options.ancilla != "fitted" else {}
    if weakest(found.budget) != "measured" and not options.verify:
        record["unverified"] = "it was not run, so its error and its chance are predictions or bounds"
    elif not options.verify:
        record["verified"] = "it was run all the same, as nothing smaller stands in for it"
    if isinstance(reduced := rewritten.source, ReducedProblem):
        record |= reduced.settings
        if any(isinstance(each, OpenWall) for each in reduced.reductions) and _has_inflow(typed):
            record["inflow"] = "loaded as data upstream of its wall, and only carried in by the evolution"
        if isinstance(plan.readout, VectorReadout) and not plan.readout.embedding.is_plain:
            record["mesh"] = str(plan.readout.evolved_space(sizes.frames or sizes.mesh))
    if (typed.refinement is not None or isinstance(taken, OnRing)) and found.clusters is None:
        H = encoding.hamiltonian(rewritten, sizes)
        record |= {"shift": H.shift, "p*": H.p_star}
    for solved in {typed, *typed.factors.values()}:
        warn_if_coarse(solved.refinement.mesh_error if solved.refinement else 0, options.tol)
    ring = taken if isinstance(taken, OnRing) else None
    return Circuit(
        typed.problem,
        record | dict(found.settings),
        found.success,
        found.error,
        found,
        backend,
        options,
        typed.refinement,
        ring,
    )


def _has_inflow(typed: Discretisation) -> bool:
    """Whether some wall has a value other than 0."""
    return any(condition.value != 0 for condition in getattr(typed.problem, "conditions", ()))
