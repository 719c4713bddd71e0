"""From the fields that are evolved to u, through the way back of each reduction."""

from collections.abc import Mapping

from ..bases.elements import Elements
from ..bases.interface import Basis
from ..bases.space import Expansion, Space
from ..bases.view import View, change_of_basis
from ..machine import Array
from ..reductions.pipeline import Posed


def view_of(posed: Posed, mesh: Mapping[str, Basis], t: float) -> View:
    """The map from the coefficients on a mesh to u at time t. u is in plain orthonormal bases."""
    return posed.restored(_in_shared_bases(posed, mesh, posed.pde.shown), t)


def as_evolved(posed: Posed, mesh: Mapping[str, Basis], vector: Array) -> Expansion:
    """All the fields that are evolved, in bases that they share."""
    return _in_shared_bases(posed, mesh, posed.pde.fields).applied(vector)


def shared(basis: Basis) -> Basis:
    """A basis that holds every field's variant of this one."""
    return basis.unconstrained if isinstance(basis, Elements) else basis


def _in_shared_bases(posed: Posed, mesh: Mapping[str, Basis], fields: tuple[str, ...]) -> View:
    """The map from each field's own elements to polynomial pieces that hold them all, for the first fields."""
    shape = (len(posed.pde.fields), *(basis.size for basis in mesh.values()))
    view = View(Space(fields, len(fields), dict(mesh)), shape)
    for name in posed.variants:
        outer = shared(mesh[name])
        matrices = [change_of_basis(posed.of_field(field, mesh)[name], outer) for field in range(len(fields))]
        view = view.then(name, outer, matrices)
    return view
