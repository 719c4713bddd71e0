"""Solving on many axes, where the solution is a product and no mesh could hold it.

At each η the Schrödingerised state stays a product of one vector for each axis. So the axes are evolved one by one
at the same η, and the joint state with their one ancilla is put together as a tensor train.
"""

import math
from dataclasses import replace

import numpy as np

from ..bases.space import Space
from ..bases.tensor_train import of_products
from ..errors import Unsupported
from ..machine import require_memory
from ..problem import factors
from ..problem.pde import PDE
from ..results.solution import Solution
from ..simulator.evolution import evolve_blocks
from ..warp import fit
from ..warp.ancilla import Ancilla
from ..warp.choice import AncillaRequirement, for_hamiltonian, require_below_ceiling
from ..warp.drifts import total_drift
from ..warp.embedding import TrainEmbedding
from ..warp.hamiltonian import drift_spectrum
from ..warp.recovery import JointState
from .budget import SHARES, SolveOptions
from .refinement import RefinedSolution, refine
from .runs import EXPONENTIAL_SHARE, Simulation
from .success import MARGIN

FEWEST_AXES, FEWEST_UNKNOWNS = 4, 10**6
"""Below either, the whole mesh is evolved, which gives its Hamiltonian for inspection too."""
AXES_SHARE = 0.6
"""The share of `tol` that the meshes and the steps of all the axes take."""


def solve_product(pde: PDE, duration: float, settings: SolveOptions) -> tuple[Solution, RefinedSolution] | None:
    """The solution, and the axis that errs most. It is None unless the problem is a large product."""
    chosen = settings.ancilla != "fitted" or settings.cutoff or settings.shift is not None or settings.clock
    if len(pde.domain) < FEWEST_AXES or chosen or settings.stops or not (found := factors.of_problem(pde)):
        return None
    per_axis = SolveOptions(max(AXES_SHARE * settings.tol / len(found), 1e-14), settings.patience)
    distinct = {factor: refine(factor.problem, duration, per_axis, True) for factor in dict.fromkeys(found.values())}
    runs = {name: distinct[factor].run for name, factor in found.items()}
    bases = {name: run.u.space.bases[factors.AXIS] for name, run in runs.items()}
    space = Space(pde.fields, 1, bases)
    if space.size < FEWEST_UNKNOWNS or not all(run.hamiltonian.embedding.is_plain for run in runs.values()):
        return None
    ceiling = math.prod(run.ceiling for run in runs.values())
    most = math.prod(run.hamiltonian.ceiling for run in runs.values())
    if not 0 < ceiling * most * most < math.inf:
        raise Unsupported("‖u‖ is zero, or past the range of floating point. Scale the data.")
    allowed = max(SHARES.ancilla * settings.tol * ceiling**0.5, fit.FLOOR)
    ancilla, miss = _ancilla(list(runs.values()), allowed, ceiling, settings)
    etas = ancilla.nodes if ancilla else np.zeros(1)
    accuracy = EXPONENTIAL_SHARE * allowed
    require_memory(sum(space.shape) * len(etas) ** 2, f"A train of {len(found)} axes", "Raise tol, or lower `success`")
    blocks = {
        factor: evolve_blocks(part.run.hamiltonian, etas, accuracy / len(found), part.run.parts)[-1]
        for factor, part in distinct.items()
    }
    cores, rest = of_products([blocks[factor] for factor in found.values()], accuracy)
    embedding = TrainEmbedding(space, np.ones(1), cores=tuple(cores))
    if ancilla is None:
        joint = JointState(rest, None, most, embedding)
    else:
        joint = JointState(
            ancilla.in_basis(rest * ancilla.amplitudes), ancilla.detector, most / ancilla.level, embedding
        )
    error = (max(miss, joint.scatter / most) + 2 * accuracy) / ceiling**0.5 + sum(run.error for run in runs.values())
    record = {"problem": repr(pde), "t": duration, "tol": settings.tol, "mesh": str(space)}
    record |= {"ancilla": ancilla.label if ancilla else "none", "p*": 0.0}
    record["shift"] = sum(run.hamiltonian.shift for run in runs.values())
    mesh_error = sum(distinct[factor].mesh_error for factor in found.values())
    solution = Solution(joint.u, joint.success, error, record, joint, mesh_error=mesh_error, success_ceiling=ceiling)
    return replace(solution, problem=pde, ancilla=ancilla), max(distinct.values(), key=lambda part: part.run.error)


def _ancilla(
    runs: list[Simulation], allowed: float, ceiling: float, settings: SolveOptions
) -> tuple[Ancilla | None, float]:
    """The one ancilla of all the axes, whose drifts add up, and its misfit."""
    require_below_ceiling(settings.success or 0, ceiling)
    H = total_drift([run.hamiltonian for run in runs])
    if H.unitary:
        return None, 0.0
    # No sharper ancilla is cheap here, as the bonds of the train grow with its nodes.
    need = AncillaRequirement(drift_spectrum(H, allowed, 1), allowed, largest=fit.MAX_WAVES)
    found = for_hamiltonian(need)
    if found.ancilla.efficiency < (asked := (settings.success or 0) / ceiling * (MARGIN + 2 * settings.tol)):
        found = for_hamiltonian(replace(need, efficiency=asked))
    return found.ancilla, found.miss
