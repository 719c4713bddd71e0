"""The method of images: u is odd about a fixed wall and even about a free one, and so lives on a ring.

The ring is twice the interval, or four times where one wall is fixed and the other free. A coefficient takes the
parity under which its term keeps the symmetry. Where that puts a kink in it, the series converges only as a power.
"""

from ...bases.frames import rough_box
from ...bases.output_map import OutputMap
from ...bases.walled import Standing
from ...errors import Unsupported
from ...problem.axes import Interval, Periodic
from ...problem.pde import PDE
from ...problem.walls import SIDES
from ..interface import Context, Substitution
from .copies import continued, mirror_copies, polynomials_for, read, restriction

BOUNDARIES = {(-1, -1): "dirichlet", (1, 1): "neumann", (-1, 1): "dirichlet neumann", (1, -1): "neumann dirichlet"}
"""The standing waves that have each pair of parities."""


class Images(Substitution):
    """Mirror each Interval in its walls. Each condition must set one field, or its slope, to zero."""

    summary = "images of the walls"

    def __init__(self, pde: PDE, context: Context) -> None:
        self.walls = {name: pde.ranges[name] for name, axis in pde.domain.items() if isinstance(axis, Interval)}
        self.parities = {name: list(zip(*(_parities(pde, name, normal) for normal in SIDES))) for name in self.walls}
        self.counts = {name: 2 if all(a == b for a, b in pairs) else 4 for name, pairs in self.parities.items()}
        for name in self.walls:
            pde = self._mirrored(pde, name, context.duration)
        self.problem = pde

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        for condition in pde.conditions:
            if len(condition.weights) > 1 or condition.remote or condition.value != 0:
                raise Unsupported(f"the {SIDES[condition.normal]} wall of {condition.axis} is neither fixed nor free")
        return any(isinstance(axis, Interval) for axis in pde.domain.values())

    def view(self, inner: OutputMap, t: float) -> OutputMap:
        for name, ends in self.walls.items():
            ring = inner.space.bases[name]
            parities = self.parities[name][: inner.space.count]
            count = self.counts[name]
            standing = Standing(max(read(ring).size // count, 1), *ends, BOUNDARIES[parities[0]])
            outer = standing if len(set(parities)) == 1 else polynomials_for(ring, ends)
            inner = inner.then(name, outer, [restriction(ring, outer, mirror_copies(ends, p, count)) for p in parities])
        return inner

    def _mirrored(self, pde: PDE, name: str, duration: float) -> PDE:
        """The problem with one Interval turned into a ring."""
        box = rough_box(pde, duration)
        index = list(pde.domain).index(name)
        low, high = self.walls[name]
        parities = self.parities[name]
        count = self.counts[name]
        of_fields = [mirror_copies((low, high), pair, count) for pair in parities]
        terms = []
        for term in pde.terms:
            left, right = (
                a * b * (-1) ** term.orders[index] for a, b in zip(parities[term.row], parities[term.column])
            )
            copies = mirror_copies((low, high), (left, right), count)
            terms.append(term._replace(coefficient=continued(term.coefficient, name, copies, box)))
        return pde.changed(
            terms=tuple(terms),
            sources=tuple(continued(f, name, copies, box) for f, copies in zip(pde.sources, of_fields)),
            initial=tuple(continued(f, name, copies, box) for f, copies in zip(pde.initial, of_fields)),
            conditions=tuple(condition for condition in pde.conditions if condition.axis != name),
            domain={**pde.domain, name: Periodic(low, low + count * (high - low))},
        )


def _parities(pde: PDE, name: str, normal: int) -> list[int]:
    """The parity of each field about one wall: from its condition, or else from the terms that tie it to another.

    The highest derivative across the wall in each row must keep an even coefficient, or the wall would not reflect.
    """
    index = list(pde.domain).index(name)
    at_wall = [c for c in pde.conditions if (c.axis, c.normal) == (name, normal)]
    known = {field: 1 if order else -1 for condition in at_wall for field, order in condition.weights}
    terms = sorted(pde.terms, key=lambda term: -term.orders[index])
    while term := next((t for t in terms if (t.row in known) != (t.column in known)), None):
        parity = known.get(term.row, 1) * known.get(term.column, 1) * (-1) ** term.orders[index]
        known[term.column if term.row in known else term.row] = parity
    parities = [known.get(field, 1) for field in range(len(pde.fields))]
    tops = {term.row: term for term in reversed(terms) if term.orders[index] == sum(term.orders) > 0}
    reflecting = all(parities[t.row] * parities[t.column] == (-1) ** t.orders[index] for t in tops.values())
    if not reflecting or (tops and not at_wall):
        raise Unsupported(f"the {SIDES[normal]} wall of {name} does not reflect")
    return parities
