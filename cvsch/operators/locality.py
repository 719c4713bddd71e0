"""An operator as a sum of pieces that each hold a few axes, and the problem that is left on a cluster of axes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from ..bases.interface import Basis
from ..problem.axes import Axis
from ..problem.numeric import Expr, names, variable
from ..problem.pde import PDE
from ..problem.terms import Integral, Term, inner
from ..reductions.pipeline import ReducedProblem
from ..reductions.traces import Trace

Axes = tuple[str, ...]
Item = Term | Integral | Trace


class Fragment(NamedTuple):
    """Some terms of a problem on some of its axes. The axes are renamed in order, so that equal fragments are equal."""

    fields: tuple[str, ...]
    hidden: int
    axes: tuple[Axis, ...]
    variants: tuple[Any, ...]
    items: tuple[tuple[type, Item], ...]
    duration: float
    level: float

    def mesh(self, bases: Sequence[Basis]) -> dict[str, Basis]:
        """These bases under the fragment's names."""
        return {local_name(k): basis for k, basis in enumerate(bases)}

    def reduced(self, bases: Sequence[Basis]) -> ReducedProblem:
        """The fragment as a problem with no data."""
        return _reduced(self, tuple(bases))


def local_name(index: int) -> str:
    """The name of an axis in a fragment. No user can type it."""
    return f"x′{index}"


@lru_cache(maxsize=4)
def pieces(reduced: ReducedProblem) -> dict[Axes, list[Item]]:
    """The terms, integrals and traces, multiplied out and gathered by the axes that each holds."""
    axes = list(reduced.pde.domain)
    found = defaultdict[Axes, list[Item]](list)
    items: list[Item] = [*reduced.pde.terms, *reduced.pde.integrals, *reduced.traces]
    for item in items:
        term = item if isinstance(item, Term) else item.term
        held = {name for name, order in zip(axes, term.orders) if order}
        held |= {*item.over} if isinstance(item, Integral) else {item.axis} if isinstance(item, Trace) else set()
        held |= {name for name, variants in reduced.variants.items() if variants[term.row] != variants[term.column]}
        for used, coefficient in _by_axes(term.coefficient):
            part = term._replace(coefficient=coefficient)
            support = tuple(name for name in axes if name in held or name in used) or (axes[0],)
            found[support].append(part if isinstance(item, Term) else item._replace(term=part))
    return dict(found)


def fragment(reduced: ReducedProblem, axes: Axes, supports: Sequence[Axes]) -> Fragment:
    """The pieces with these supports, on these axes."""
    pde = reduced.pde
    places = [list(pde.domain).index(name) for name in axes]
    new = {name: local_name(k) for k, name in enumerate(axes)}

    def on_axes(item: Item) -> Item:
        if isinstance(item, Term):
            return item._replace(
                orders=tuple(item.orders[k] for k in places), coefficient=renamed(item.coefficient, axes)
            )
        term: Any = on_axes(item.term)
        if isinstance(item, Integral):
            return Integral(term, tuple(new[name] for name in item.over))
        return item._replace(term=term, axis=new[item.axis])

    items = tuple((type(item), on_axes(item)) for support in supports for item in pieces(reduced)[support])
    variants = tuple(tuple(reduced.variants.get(name, ())) for name in axes)
    return Fragment(
        pde.fields, pde.hidden, tuple(pde.domain[x] for x in axes), variants, items, reduced.duration, reduced.level
    )


def renamed(expr: Expr, axes: Axes) -> Expr:
    """An expression with these axes under their names in a fragment."""
    pairs = [(name, local_name(k)) for k, name in enumerate(axes)]
    return expr.xreplace({variable(f(old)): variable(f(new)) for old, new in pairs for f in (str, inner)})


def _by_axes(coefficient: Expr) -> Iterator[tuple[frozenset[str], Expr]]:
    """A coefficient as a sum of parts, each with the axes that it holds."""
    parts = defaultdict[frozenset[str], list[Expr]](list)
    spread = sympy.expand_mul(coefficient, deep=False) if len(names(coefficient) - {"t"}) > 1 else coefficient
    for part in sympy.Add.make_args(spread):
        parts[frozenset(name.removesuffix("′") for name in names(part) - {"t"})].append(part)
    return ((used, sympy.Add(*terms)) for used, terms in parts.items())


@lru_cache(maxsize=1024)
def _reduced(fragment: Fragment, bases: tuple[Basis, ...]) -> ReducedProblem:
    """See `Fragment.reduced`."""
    mesh = fragment.mesh(bases)
    of_kind: Mapping[type, Any] = {
        kind: tuple(x for own, x in fragment.items if own is kind) for kind in (Term, Integral, Trace)
    }
    zeros = [sympy.S.Zero] * len(fragment.fields)
    pde = PDE.from_terms(fragment.fields, dict(zip(mesh, fragment.axes)), of_kind[Term], zeros, zeros)
    pde = pde.changed(integrals=of_kind[Integral], hidden=fragment.hidden)
    variants = {name: list(own) for name, own in zip(mesh, fragment.variants) if own}
    return ReducedProblem(pde, fragment.duration, fragment.level, (), mesh, pde, variants, of_kind[Trace])
