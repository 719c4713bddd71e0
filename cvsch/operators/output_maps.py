"""From the fields that are evolved to u, through the way back of each reduction."""

from collections.abc import Mapping

from ..bases.elements import Elements
from ..bases.interface import Basis
from ..bases.output_map import OutputMap, change_of_basis
from ..bases.space import Expansion, Space
from ..machine import Array
from ..reductions.pipeline import ReducedProblem


def output_map(reduced: ReducedProblem, mesh: Mapping[str, Basis], t: float) -> OutputMap:
    """The map from the coefficients on a mesh to u at time t. u is in plain orthonormal bases."""
    return reduced.restored(_in_shared_bases(reduced, mesh, reduced.pde.shown), t)


def as_evolved(reduced: ReducedProblem, mesh: Mapping[str, Basis], vector: Array) -> Expansion:
    """All the fields that are evolved, in bases that they share."""
    return _in_shared_bases(reduced, mesh, reduced.pde.fields).applied(vector)


def shared(basis: Basis) -> Basis:
    """A basis that holds every field's variant of this one."""
    return basis.unconstrained if isinstance(basis, Elements) else basis


def _in_shared_bases(reduced: ReducedProblem, mesh: Mapping[str, Basis], fields: tuple[str, ...]) -> OutputMap:
    """The map from each field's own elements to polynomial pieces that hold them all, for the first fields."""
    shape = (len(reduced.pde.fields), *(basis.size for basis in mesh.values()))
    view = OutputMap(Space(fields, len(fields), dict(mesh)), shape)
    for name in reduced.variants:
        outer = shared(mesh[name])
        matrices = [change_of_basis(reduced.of_field(field, mesh)[name], outer) for field in range(len(fields))]
        view = view.then(name, outer, matrices)
    return view
