"""The routes from a problem with one Hamiltonian to a circuit. `WAYS` is the order of preference."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from ..backends.interface import Backend
from ..encodings.binary import Binary
from ..encodings.coupled import Coupled
from ..encodings.dilation import Dilation
from ..encodings.interface import Encoding
from ..encodings.local import Local
from ..encodings.number import Number
from ..encodings.product import BinaryProduct, NumberProduct, QuadratureProduct
from ..encodings.quadrature import Quadrature
from ..encodings.rail import Rail
from ..errors import Inaccurate, Outdone, OutOfPatience, TooLarge, TooStiff, Unsupported
from ..problem.axes import Axis, Periodic
from ..reductions.rings.weights import DriftWeight
from ..sizing.bounds import by_jensen, of_dilation
from ..sizing.interface import CompileOptions, Sizer
from ..sizing.ladders import BinaryLadder, Ladder, NumberLadder, QuadratureLadder, RailLadder
from ..sizing.local import by_clusters
from ..sizing.on_ring import OnRing, ring_of, wants_ring
from ..sizing.products import ProductLadder
from ..sizing.reference import FREED_FROM, Discretisation
from ..sizing.search import by_search
from ..solver.budget import Patience
from .attempts import Outcome, Route, cheapest, unanswered
from .circuit import Circuit
from .record import recorded

LATER_BACKENDS, RING_SHARE, BEFORE_RAILS = 0.7, 0.7, 1 / 3
"""The share of the patience for a route while another general backend stands ready, for one on a ring, and for one
that rails stand ready behind."""

MOST_WHOLE, MOST_UNVERIFIED = 4, 3
"""The whole mesh is not solved for a product of more axes than the first, nor with verify=False past the second."""

GATES_PER_RAIL_PAIR, FEW_GATES, FEW_STEADY_GATES = 25, 20_000, 3000
"""Rails take about the first times the square of their number, as measured on a string. A circuit on a ring gives way
to them if it takes more than that, and more than the second. The third stands for the second in a steady problem,
whose plane waves are so stiff that a longer circuit seldom converges."""

RINGS = {
    "on a stretched ring": {"stretched": True},
    "on a ring": {},
    "on a ring, with no weight": {"weighted": False},
}
"""The ways to a ring, by the name that a route gives them."""


@dataclass(frozen=True, eq=False)
class Job:
    """A problem, and the options for one backend. `rings` keeps those that were found, for the next backend."""

    problem: Discretisation
    options: CompileOptions
    backend: Backend
    rings: dict[str, OnRing] = field(default_factory=dict)

    @property
    def has_rails(self) -> bool:
        """Whether rails may take over from a route that is slow."""
        return self.options.rails and self.options.encoding == "auto"

    @property
    def axes(self) -> Mapping[str, Axis]:
        return getattr(self.problem.problem, "domain", {})

    @property
    def is_long(self) -> bool:
        """Whether the user fixed far more points than the solution is likely to need."""
        return max([0, *self.problem.points.values()]) >= FREED_FROM

    def refusal_of(self, outcomes: Sequence[Outcome], encoding: str, *reductions: str) -> Unsupported | None:
        """The last refusal of such a route on this backend."""
        own = (x for x in reversed(outcomes) if (x.route.backend, x.route.encoding) == (self.backend.name, encoding))
        return next((outcome.refusal for outcome in own if outcome.route.reductions in (reductions or [""])), None)


def _is_product(job: Job, outcomes: Sequence[Outcome]) -> bool:
    return unanswered(outcomes) and bool(job.problem.factors) and job.options.ancilla == "fitted"


def _is_whole(job: Job, outcomes: Sequence[Outcome]) -> bool:
    """Whether the whole mesh may be solved. If a long ring was too large, any other basis is too, and slower to say
    so.
    """
    hopeless = job.is_long and type(job.refusal_of(outcomes, "binary", *RINGS)) is TooLarge
    most = MOST_WHOLE if job.options.verify else MOST_UNVERIFIED
    axes = job.problem.factors if job.options.verify else job.axes
    return unanswered(outcomes) and len(axes) <= most and not hopeless


def _is_coupled(job: Job, outcomes: Sequence[Outcome]) -> bool:
    """Whether a band is asked for, or it is not to be verified and has so many rings that the whole is not solved."""
    many = len(job.axes) >= MOST_UNVERIFIED and all(isinstance(axis, Periodic) for axis in job.axes.values())
    return (job.options.band is not None or (many and _is_unverified(job, outcomes))) and unanswered(outcomes)


def _is_unverified(job: Job, outcomes: Sequence[Outcome]) -> bool:
    tried = job.refusal_of(outcomes, "binary", "piece by piece") or job.problem.target or job.options.shift is not None
    return unanswered(outcomes) and not job.options.verify and bool(job.axes) and not tried


def _is_unanswered(job: Job, outcomes: Sequence[Outcome]) -> bool:
    return unanswered(outcomes)


def _is_quadratic(job: Job, outcomes: Sequence[Outcome]) -> bool:
    """Whether it has several axes that are joined, with data that is a product, and is not to be verified."""
    if job.options.verify or job.options.chooses_ancilla or not unanswered(outcomes):
        return False
    return not job.problem.factors and len(job.problem.data_factors) > 1


def _suits_ring(job: Job, outcomes: Sequence[Outcome]) -> bool:
    return (
        _is_whole(job, outcomes)
        and type(job.refusal_of(outcomes, "binary", *RINGS)) is not TooLarge
        and wants_ring(job.problem)
    )


def _was_weighted(job: Job, outcomes: Sequence[Outcome]) -> bool:
    """Whether a ring that gave no circuit had a weight, without which it might."""
    reductions = ring.rewritten.reduced.reductions if (ring := job.rings.get("on a ring")) else ()
    weighted = any(isinstance(each, DriftWeight) and each.weights for each in reductions)
    return (
        weighted and _suits_ring(job, outcomes) and not isinstance(job.refusal_of(outcomes, "binary", *RINGS), TooStiff)
    )


def _may_beat_ring(job: Job, outcomes: Sequence[Outcome]) -> bool:
    """Whether there is no circuit yet, or one on a ring that the problem's own few functions could undercut."""
    if unanswered(outcomes):
        return _is_whole(job, outcomes)
    route, ring, _ = outcomes[-1]
    if ring is None or route.reductions not in RINGS or job.is_long or getattr(job.problem.problem, "hidden", False):
        return False
    return job.problem.unknowns**2 <= ring._gate_count


def _after(encoding: str, *causes: type[Unsupported]) -> Callable[[Job, Sequence[Outcome]], bool]:
    """A condition: that this encoding was refused for one of these causes, and nothing else has served since."""
    return lambda job, outcomes: unanswered(outcomes) and isinstance(job.refusal_of(outcomes, encoding), causes)


class Way(NamedTuple):
    """A row of the table of preference. `changes` are made to the options. Rails stand behind one that `gives_way`."""

    encoding: type[Encoding]
    sizer: Sizer
    when: Callable[[Job, Sequence[Outcome]], bool]
    reductions: str = ""
    gives_way: bool = False
    changes: tuple[tuple[str, object], ...] = ()


def _searched(ladder: type[Ladder], by_axis: bool = False) -> Sizer:
    return partial(by_search, partial(ProductLadder, ladder) if by_axis else ladder)


WAYS = (
    Way(NumberProduct, _searched(NumberLadder, by_axis=True), _is_product, "axis by axis"),
    Way(Number, _searched(NumberLadder), _is_whole),
    Way(QuadratureProduct, _searched(QuadratureLadder, by_axis=True), _is_product, "axis by axis"),
    Way(Coupled, by_jensen, _is_quadratic, "in closed form"),
    Way(Quadrature, _searched(QuadratureLadder), _is_whole, gives_way=True),
    Way(Dilation, of_dilation, _is_unanswered),
    Way(BinaryProduct, _searched(BinaryLadder, by_axis=True), _is_product, "axis by axis"),
    Way(Local, by_clusters, _is_coupled, "piece by piece"),
    Way(Binary, _searched(BinaryLadder), _suits_ring, "on a stretched ring"),
    Way(Binary, _searched(BinaryLadder), _suits_ring, "on a ring"),
    Way(Binary, _searched(BinaryLadder), _was_weighted, "on a ring, with no weight"),
    Way(Binary, _searched(BinaryLadder), _may_beat_ring, gives_way=True),
    Way(Rail, _searched(RailLadder), _is_whole),
    Way(Quadrature, _searched(QuadratureLadder), _after("quadrature", OutOfPatience), "with all the patience"),
    Way(Binary, _searched(BinaryLadder), _after("binary", OutOfPatience, Outdone), "with all the patience"),
    # Suzuki's formula runs stiff modes backwards, so Strang's may converge where it does not.
    Way(Binary, _searched(BinaryLadder), _after("binary", Inaccurate), "by Strang's formula", changes=(("order", 2),)),
    Way(Local, by_clusters, _is_unverified, "piece by piece"),
)
"""By the modes that each takes. Those with one name are one encoding to the user."""

ENCODINGS = tuple(dict.fromkeys(way.encoding.name for way in WAYS))


def routes(problem: Discretisation, options: CompileOptions, backends: Sequence[Backend]) -> list[Route]:
    """The routes that the options allow, by backend and then in the order of `WAYS`."""
    found = []
    rings: dict[str, OnRing] = {}
    for index, backend in enumerate(backends):
        job = Job(problem, replace(options, capabilities=backend.capabilities), backend, rings)
        followed = any(later.capabilities.non_gaussian for later in backends[index + 1 :])
        hurried = job.has_rails and backend.capabilities.many_rails
        for way in (way for way in WAYS if _is_allowed(way, job)):
            share = RING_SHARE if way.reductions in RINGS else BEFORE_RAILS if way.gives_way and hurried else 1
            share *= LATER_BACKENDS if followed else 1
            make = partial(_circuit, way, job)
            found.append(Route(way.reductions, way.encoding.name, backend.name, make, partial(way.when, job), share))
    return found


def by_cheapest_route(
    problem: Discretisation, options: CompileOptions, backends: Sequence[Backend], patience: Patience
) -> Circuit:
    """The circuit of a problem with one Hamiltonian."""
    return cheapest(routes(problem, options, backends), patience, partial(refusal, options, backends))


def refusal(options: CompileOptions, backends: Sequence[Backend], outcomes: Sequence[Outcome]) -> Unsupported:
    """Each route's reason on the most general backend, and the remedies for those causes."""
    backend = next((each for each in reversed(backends) if each.capabilities.non_gaussian), backends[0])
    own = [(route, cause) for route, _, cause in outcomes if route.backend == backend.name and cause is not None]
    reasons = {
        str(cause).removesuffix("."): f"{route.encoding} {route.reductions}".strip() for route, cause in reversed(own)
    }
    lines = "".join(f"\n  {name}: {reason}." for reason, name in reversed(reasons.items()))
    remedies = [*(cause.remedy for _, cause in own), backend.otherwise]
    if options.verify and len(outcomes) and any(isinstance(cause, TooLarge) for _, cause in own):
        remedies.append("verify=False sizes a large problem without solving it.")
    if options.encoding != "auto":
        why = "this backend cannot prepare its states" if options.band is None else "a band takes the binary encoding"
        lines = lines or f"\n  {options.encoding}: {why}."
        remedies.append('encoding="auto" tries the others.')
    advice = " ".join(dict.fromkeys(filter(None, remedies)))
    return Unsupported(
        f"No circuit for the {backend.name} backend meets tol = {options.tol:.3g}.{lines}\n{advice}".strip()
    )


def _is_allowed(way: Way, job: Job) -> bool:
    """Whether the backend can run a way's circuits, and the options admit them."""
    options, kind = job.options, way.encoding
    if not kind(options.capabilities).is_runnable() or any(getattr(options, name) for name, _ in way.changes):
        return False
    if options.band is not None and (kind is not Local or way.when is not _is_coupled):
        return False
    if options.encoding != "auto":
        return kind.name == options.encoding
    return (options.rails or kind is not Rail) and not (
        options.counted and kind.interferometers is Encoding.interferometers
    )


def _circuit(way: Way, job: Job, outcomes: Sequence[Outcome], patience: Patience) -> Circuit:
    """Take one route."""
    problem, backend = job.problem, job.backend
    options = replace(job.options, rails=job.has_rails and way.gives_way, **dict(way.changes))  # type: ignore[arg-type]
    if not backend.capabilities.non_gaussian and (options.is_fixed or options.order or options.shift is not None):
        raise Unsupported("this backend has no cutoff, Trotter formula or warped ancilla. Leave those options out")
    encoding = way.encoding(backend.capabilities)
    encoding.admit(problem.problem)
    if way.reductions in RINGS:
        if way.reductions not in job.rings:
            job.rings[way.reductions] = ring_of(problem, patience, **RINGS[way.reductions])
        problem = job.rings[way.reductions]
        options = replace(options, most_gates=_most_gates(job))
    elif rival := outcomes and outcomes[-1].circuit:
        options = replace(options, rails=False, most_gates=len(rival._plan.gates))
    circuit = recorded(way.sizer(encoding, problem, options, backend, patience), job.problem, problem, options, backend)
    if way.encoding is not Rail:
        return circuit
    passed = {
        f"not {x.route.encoding} {x.route.reductions}".strip(): x.refusal
        for x in outcomes
        if x.route.backend == backend.name
    }
    said = {name: str(cause).removesuffix(".") for name, cause in passed.items() if "stretched" not in name}
    return replace(circuit, settings=circuit.settings | {"evolution": "diagonalised classically, as rails are"} | said)


def _most_gates(job: Job) -> float:
    """The gates past which a circuit on a ring gives way, to rails or to a steady problem's own bases."""
    steady = job.problem.target is not None
    if job.options.encoding != "auto" or not (job.options.rails or steady) or job.is_long:
        return math.inf
    return max(GATES_PER_RAIL_PAIR * job.problem.unknowns**2, FEW_STEADY_GATES if steady else FEW_GATES)
