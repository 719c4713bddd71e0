"""Rescaling the fields of a system so that H1 is small.

Scaling field f by d_f changes ‖H1‖²_F only through Σ (d_f/d_g)²·‖A_fg‖²_F, which is convex in log d.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse.csgraph

from ..machine import Array, random_vector
from ..operators.algebra import Operator

MAX_FIELDS = 256
"""Balancing solves a dense system in the scales, which past this many costs more than it gains."""


def natural_scales(operator: Operator, given: Sequence[Array], count: int) -> Array:
    """Scales that bring each field to order one, from the data and sources that are `given`, and ∫A dt.

    A field is as large as what it is given, or as what the others push into it before it turns or decays.
    """
    fields = np.reshape(given, (len(given), count, -1))
    norms = np.linalg.norm(fields, axis=2)
    sizes = norms.sum(axis=0)
    if not sizes.any():
        return np.ones(count)
    probe = np.sum(abs(fields[:, sizes > 0]) / sizes[sizes > 0, None], axis=(0, 1))
    blocks = np.sqrt(_block_norms(operator, count, probe / np.linalg.norm(probe)))
    pushes = blocks / np.maximum(blocks.diagonal(), 1)[:, None] * (1 - np.eye(count))
    sizes = np.maximum(sizes, pushes @ sizes)
    for _ in range(count):
        sizes = np.where(sizes > 0, sizes, pushes @ sizes)
    return 1 / np.where(sizes > 0, sizes, sizes.max())


def balancing(operators: Sequence[Operator], count: int, restraint: float = 1.0) -> Array:
    """The scale of each of `count` fields that makes H1 smallest over these samples of T·A(t)."""
    probe = random_vector(operators[0].size // count)
    weights = np.mean([_block_norms(operator, count, probe) for operator in operators], axis=0)
    np.fill_diagonal(weights, 0)
    # A coupling with no way back would be scaled away for ever; a penalty on log d stops it near √restraint/T.
    strong, weak = (
        scipy.sparse.csgraph.connected_components(weights > 0, connection=kind)[0] for kind in ("strong", "weak")
    )
    penalty = restraint * (strong != weak)
    logs = np.zeros(count)
    for _ in range(400):
        terms = weights * np.exp(2 * (logs[:, None] - logs))
        gradient = terms.sum(axis=1) - terms.sum(axis=0) + penalty * logs
        hessian = 2 * (np.diag((terms + terms.T).sum(axis=1)) - terms - terms.T) + penalty * np.eye(count)
        step = np.linalg.lstsq(hessian, gradient)[0]
        logs -= step / max(1, abs(step).max())
        if abs(step).max() < 1e-14:
            break
    return np.exp(logs - logs.min())


def _block_norms(operator: Operator, count: int, probe: Array) -> Array:
    """‖A_fg‖² per unknown, as one probe sees it. A_fg and the adjoint of A_gf meet the same probe."""
    size = len(probe)
    adjoint = operator.adjoint()
    norms = np.zeros((count, count))
    for field in range(count):
        vector = np.kron(np.arange(count) == field, probe)
        norms[:, field] += (abs(operator @ vector) ** 2).reshape(count, size).sum(axis=1) / 2
        norms[field] += (abs(adjoint @ vector) ** 2).reshape(count, size).sum(axis=1) / 2
    return norms
