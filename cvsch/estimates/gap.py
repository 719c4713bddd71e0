"""The eigenvalues of a steady problem's operator that lie nearest 0, from coarse meshes."""

import math

import numpy as np
import scipy.linalg

from ..errors import CvschError, Irregular, TooLarge
from ..operators import assembly
from ..problem.pde import PDE
from ..reductions.pipeline import reduce_problem
from ..reductions.relaxation import Spectrum
from . import meshes

MOST_UNKNOWNS = 1500
"""Past this size a dense eigenvalue problem takes longer than the evolution."""

SETTLED = 0.03
"""The gap is known once a finer mesh changes it by less than this share."""
REACH = 30.0
"""A mesh must hold eigenvalues this many times the gap, or shorter waves may still come nearer to 0."""

ROUNDING = 1e-12
"""An eigenvalue below this share of the largest is zero."""
VANISHING = 0.85
"""A gap that the finest mesh still shrinks to less than this share is on its way to zero."""


def spectrum_of(pde: PDE) -> Spectrum:
    """The spectrum on the first mesh whose gap has settled. A problem whose gap is zero is refused."""
    pde = pde.with_free(pde.domain)
    reduced = reduce_problem(pde, 1.0, 1e-3, travel=False, symmetric=True)
    mesh = {name: meshes.past(basis, reduced.responses[name].dip) for name, basis in reduced.bases.items()}
    found: list[Spectrum] = []
    while len(pde.fields) * math.prod(basis.size for basis in mesh.values()) <= MOST_UNKNOWNS:
        found.append(last := _spectrum(assembly.generator(reduced, mesh)([(0.0, 1.0)]).dense()))
        if last.gap <= ROUNDING * abs(last.values).max():
            raise _singular(pde)
        if found[1:] and abs(last.gap / found[-2].gap - 1) < SETTLED and abs(last.values).max() > REACH * last.gap:
            return last
        if any(map(meshes.is_largest, mesh.values())):
            break
        mesh = {name: meshes.finer(basis) for name, basis in mesh.items()}
    if not found:
        raise TooLarge("This steady problem needs too large a mesh for its spectrum to be bounded. Write it with u_t.")
    if found[1:] and found[-1].gap < VANISHING * found[-2].gap:
        raise _singular(pde)
    return found[-1]


def _spectrum(matrix: np.ndarray) -> Spectrum:
    """The eigenvalues of a matrix, and how far from orthogonal its eigenvectors are."""
    if scipy.linalg.ishermitian(matrix, atol=ROUNDING * abs(matrix).max()):
        return Spectrum(scipy.linalg.eigvalsh(matrix), np.ones(len(matrix)), 1.0)
    values, vectors = scipy.linalg.eig(matrix)
    duals = scipy.linalg.pinv(vectors, rtol=0)
    return Spectrum(values, np.linalg.norm(duals, axis=1), float(np.linalg.cond(vectors)))


def _singular(pde: PDE) -> CvschError:
    """The refusal of a problem whose operator has the eigenvalue 0, with the likely cause."""
    if pde.lines:
        cause = "On a Line, its waves come ever nearer to a solution without the source. Add damping, or use walls"
    elif all(any(term.orders) for term in pde.terms):
        cause = "Any constant may be added to u. Fix u at one wall, or add a term in u"
    else:
        cause = "It is at a resonance: some mode solves it without the source. Detune it, or add damping"
    return (CvschError if pde.lines else Irregular)(
        f"This steady problem is singular, so it has no solution, or one that is not unique. {cause}."
    )
