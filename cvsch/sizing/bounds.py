"""Sizers for quadratic problems on Lines, whose circuits have closed forms and need no search."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..backends.interface import Backend
from ..encodings.coupled import factorised
from ..encodings.dilation import dilation_plan
from ..encodings.interface import Encoding, Rewritten, Sizes
from ..encodings.readout import Reference
from ..errors import Inaccurate, Unsupported
from ..gates.gaussian import quadrature_moments
from ..gates.trotter_formulas import TrotterFormula
from ..solver.budget import Patience
from ..warp.drifts import DRIFT_CELLS, FARTHEST_DRIFT, drifting
from . import ancillas
from .budget import DOUBT, SHARES, Share
from .interface import Candidate, CompileOptions, Design
from .reference import Discretisation
from .search import finished

MOST_HALVINGS = 9
"""Steps of order four reach rounding within so many halvings."""

ROUNDING_PER_PHOTON = 1e-14
"""The covariance matrix loses digits as the squeezing grows."""

ROOM = 1.5
"""The cutoff that is named is this multiple of what the data and the ancilla fill, times the squeezing's stretch."""


def of_dilation(
    encoding: Encoding, problem: Discretisation, options: CompileOptions, backend: Backend, patience: Patience
) -> Candidate:
    """The Gaussian dilation is exact but for its window and any time steps, which are halved until they settle."""
    rewritten = Rewritten(problem.problem, problem.duration, options.tol)
    sizes = Sizes({}, cut=SHARES.gaussian_window * options.tol)
    plan, joint, photons = dilation_plan(rewritten, sizes)
    change = 0.0
    for halvings in range(1, 1 if problem.problem.autonomous else MOST_HALVINGS):
        coarse = joint.at(0)
        sizes = replace(sizes, formula=TrotterFormula(4, 2**halvings))
        plan, joint, photons = dilation_plan(rewritten, sizes)
        if (change := joint.at(0).distance(coarse)) <= SHARES.gaussian_steps * options.tol:
            break
    budget = {
        "window": Share(joint.sensitivity * joint.half_width, "measured"),
        "steps and rounding": Share(change + ROUNDING_PER_PHOTON * plan.modes * (plan.modes + photons), "measured"),
    }
    if not (error := sum(share.error for share in budget.values())) <= options.tol:
        raise Inaccurate(f"time steps and rounding leave an error of {error:.0e}")
    window = math.erf(joint.half_width) ** len(plan.readout.ancillas(plan.modes))
    ceiling = min(joint.success / window, 1) if window else math.nan
    design = Design(encoding, rewritten, sizes)
    found = Candidate(plan, error, joint.success, photons, Reference(joint.at(0), error), ceiling, design, budget)
    return finished(found, options, backend, patience)


def by_jensen(
    encoding: Encoding, problem: Discretisation, options: CompileOptions, backend: Backend, patience: Patience
) -> Candidate:
    """With Y = ½·Σ ℓ_j² the drift, Jensen's inequality gives ‖exp(−Y)·u0‖ ≥ exp(−⟨Y⟩)·‖u0‖."""
    data = {name: factor.reference for name, factor in problem.data_factors.items()}
    frames = {name: basis for name, factor in data.items() for basis in factor.u.space.bases.values()}
    if any(frame.boost for frame in frames.values()):
        raise Unsupported("the data is too fast a wave")
    rewritten = Rewritten(problem.problem, problem.duration, options.tol)
    kets, unitary, forms, _ = factorised(rewritten, tuple(frames.values()))

    moments = [quadrature_moments(state / np.linalg.norm(state)) for state in kets]
    order = np.arange(2 * len(kets)).reshape(-1, 2).T.ravel()
    mean = np.concatenate([pair for pair, _ in moments])[order]
    covariance = scipy.linalg.block_diag(*(pair for _, pair in moments))[np.ix_(order, order)]
    linear, constants = forms[:, :-1], forms[:, -1]
    drift = float(np.sum(linear @ covariance * linear) + np.sum((linear @ mean + constants) ** 2)) / 2
    ceiling = math.exp(-2 * drift)

    ancilla = None
    if len(forms):
        # Its tail is taken to fall no faster than that of a single square with the same mean.
        drifts = np.linspace(0, FARTHEST_DRIFT, DRIFT_CELLS)
        H = drifting(drifts, np.exp(-drifts / (4 * drift)))
        allowed = SHARES.ancilla * options.tol * ceiling**0.5
        ancilla = ancillas.chosen(options, H, allowed, (options.success or 0) / ceiling, len(kets) + 1, 0)[0]
        ancilla = ancilla and ancilla.with_room(allowed)
    lost = sum(factor.error for factor in data.values()) / ceiling**0.5 + SHARES.data * options.tol
    budget = {"ancilla": Share(DOUBT * ancilla.miss() / ceiling**0.5 if ancilla else 0.0, "predicted")}
    budget["data"] = Share(lost, "bound")

    filled = max(*map(len, kets), ancilla.frame.size if ancilla else 0)
    cutoff = options.cutoff or math.ceil(ROOM * filled * np.linalg.norm(unitary.affine[:-1, :-1], 2))
    design = Design(encoding, rewritten, Sizes({}, ancilla=ancilla, cutoff=cutoff, frames=frames))
    error = sum(share.error for share in budget.values())
    success = ceiling * (ancilla.efficiency if ancilla else 1)
    plan = backend.lowered(design.built())
    found = Candidate(plan, error, success, math.nan, Reference(None, error), ceiling, design, budget)
    return finished(found, options, backend, patience)
