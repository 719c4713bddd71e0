"""⟨u|O|u⟩ and ‖Ou‖ of a solution that is held on a mesh."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..bases.projection import matrix
from ..bases.space import Expansion, Space, along
from ..bases.tensor_train import TensorTrain
from ..errors import CvschError, Unsupported
from ..machine import Array
from ..problem.observable import Product, read_matrix, read_observable
from ..problem.parser import Scope
from ..problem.pde import PDE


def observable_of(given: Any, problem: Any, space: Space) -> list[Product]:
    """The terms of an observable, read with the problem's parameters if there is a problem."""
    if not space.bases and not isinstance(given, str | Mapping):
        return read_matrix(given, space.count)
    if isinstance(problem, PDE):
        return problem.observable(given)
    if space.count > len(space.fields):
        raise CvschError(f"The observable of an ODE is a matrix. Give one of {space.count} × {space.count}.")
    ranges = {name: basis.extent for name, basis in space.bases.items()}
    return read_observable(given, Scope(tuple(space.bases), space.fields, ranges=ranges))


def matrices(product: Product, space: Space) -> dict[str, Any]:
    """A term's matrix on each axis that it acts on."""
    return {x: matrix(f, x, space.bases[x], order, space.bases[x]) for x, (f, order) in product.factors.items()}


def applied(products: Sequence[Product], u: Expansion) -> Array:
    """The coefficients of O·u, projected on u's own mesh."""
    total = np.zeros(u.space.shape, dtype=complex)
    for product in products:
        if np.ndim(product.weight):
            total += product.weight @ u.coefficients
            continue
        term = product.weight * u.coefficients[product.column]
        for name, own in matrices(product, u.space).items():
            term = along(own, term, list(u.space.bases).index(name))
        total[product.row] += term
    return total


def bracket(products: Sequence[Product], u: Any) -> tuple[float, float]:
    """⟨u|O|u⟩ and ‖Ou‖."""
    if isinstance(u, Expansion):
        image = applied(products, u)
        return float(np.vdot(u.coefficients, image).real), float(np.linalg.norm(image))
    assert isinstance(u, TensorTrain)
    images = []
    for product in products:
        own = matrices(product, u.space)
        first, *rest = (along(own[x], core, 1) if x in own else core for x, core in zip(u.space.bases, u.cores))
        images.append([product.weight * first, *rest])
    square = sum(_overlap(one, other) for one in images for other in images)
    return sum(_overlap(u.cores, image) for image in images), math.sqrt(max(square, 0))


def space_of(u: Any) -> Space:
    """The mesh of a solution, which an observable needs."""
    if not isinstance(u, Expansion | TensorTrain):
        raise Unsupported(
            'This solution is on no mesh. Use method="direct" for a fast scale, or else backend="native".'
        )
    return u.space


def _overlap(first: Sequence[Array], second: Sequence[Array]) -> float:
    """Re⟨first|second⟩, for the cores of two trains."""
    bond = np.ones((1, 1))
    for one, other in zip(first, second):
        bond = np.tensordot(one.conj(), np.tensordot(bond, other, 1), ((0, 1), (0, 1)))
    return float(bond.real.item())
