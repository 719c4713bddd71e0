"""The sizer that never solves a large problem: it predicts from clusters, and takes a bound where those do not
apply."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from ..backends.interface import Backend
from ..bases.hermite import Hermite
from ..bases.projection import coefficients
from ..encodings import local
from ..encodings.binary import bits, field_scales, with_source_fields
from ..encodings.interface import Encoding, Plan, Rewritten, Sizes
from ..encodings.readout import Reference
from ..errors import Inaccurate, TooLarge, Unsupported, warn
from ..estimates.meshes import Mesh
from ..gates import resources
from ..gates.trotter_formulas import TrotterFormula, sweeps
from ..problem.numeric import sample as sampled
from ..problem.pde import PDE
from ..problem.products import separate
from ..reductions.pipeline import reduce_problem
from ..solver.budget import Patience
from ..warp.ancilla import Detector, DriftSpectrum
from ..warp.choice import deepest_drift, require_below_ceiling
from ..warp.drifts import drifting
from ..warp.fock_ancilla import FockAncilla
from ..warp.timeline import generic
from . import ancillas
from .budget import DOUBT, SHARES, Share
from .clusters import ClusterExpansion
from .commutators import strang_constant
from .interface import Candidate, CompileOptions, Design
from .reference import FREED_FROM, Discretisation
from .search import finished
from .trials import verified

FEWEST_POINTS, MOST_POINTS = 4, 256
"""A register that is ours to choose has between so many states."""

WORK_PER_SECOND, WORK_SHARE = 1.5e8, 0.12
"""The clusters' measured speed, and the share of the patience that their exact states may take on one mesh."""

STEPS_SHARE, DATA_SHARE = 0.75, 0.05
"""The shares of `tol` for the steps with the mesh, and for loading the data. The ancilla has the rest."""

MOST_PREDICTED_STEPS = 1024
"""Past this, a cluster's circuit takes too long to run, and the bound is taken."""

FAINTEST_ANCILLA = 1e-5
"""`estimate` counts the ancilla of this accuracy where a finer one is needed, which no cutoff of ours holds."""

USELESS = 0.2
"""A circuit that cannot load this share of its data is refused."""

MOST_COUNTED = 300
"""`estimate` counts no more Trotter terms than this. Of more, it counts an even sample."""


def by_clusters(
    encoding: Encoding, problem: Discretisation, options: CompileOptions, backend: Backend, patience: Patience
) -> Candidate:
    """The `Sizer` of the binary encoding that is built piece by piece."""
    assert isinstance(encoding, local.Local)
    if not isinstance(pde := problem.problem, PDE):
        raise Unsupported("it takes a PDE")
    options.capabilities.require(2 * len(pde.domain), 2)
    sizing = _LocalSizing(pde, problem.duration, options, patience)
    found = sizing.candidate(encoding, backend)
    if options.verify:  # the band is predicted, and the data at hand is run
        run = verified(found._replace(reference=problem.reference), backend, patience)
        excess = (
            {"this data, beyond that": Share(run.error - found.error, "measured")} if run.error > found.error else {}
        )
        found = run._replace(error=max(run.error, found.error), budget={**found.budget, **excess})
    return found if options.counting else finished(found, options, backend, patience)


class _LocalSizing:
    """The mesh, the steps and the ancilla, each in turn."""

    def __init__(self, pde: PDE, duration: float, options: CompileOptions, patience: Patience) -> None:
        self.options = options
        self.tol = options.tol * (SHARES.kets if options.preparation == "gates" else 1)
        self.work = WORK_PER_SECOND * WORK_SHARE * patience.left
        self.notes: list[str] = []
        typed = Rewritten(reduce_problem(pde, duration, options.tol, travel=False), duration, options.tol)
        bases = typed.reduced.bases
        self.reduced = reduced = with_source_fields(typed.reduced, bases)
        if options.band is not None and (reduced.pde.hidden or any(c.value != 0 for c in pde.conditions)):
            raise Unsupported("a band takes equations of first order in time, with no source and no value at a wall")
        self.problem = replace(typed, source=reduced)
        self.fixed = {name: axis.points for name, axis in pde.domain.items() if axis.points}
        # A long ring stands in by a register that just holds the solution.
        self.long = [x for x, points in self.fixed.items() if points >= FREED_FROM and not bases[x].nodal]
        least = 2 * (options.band or 0) + 2
        start = {
            x: 2 ** bits(max(FEWEST_POINTS, least, basis.least_step, basis.size * isinstance(basis, Hermite)))
            for x, basis in bases.items()
        }
        start |= {name: points for name, points in self.fixed.items() if name not in self.long}
        self.mesh = {name: replace(basis, size=start[name]) for name, basis in bases.items()}
        tiny = {name: replace(basis, size=max(FEWEST_POINTS, basis.least_step)) for name, basis in bases.items()}
        self.scales = field_scales(typed, reduced, tiny) if len(bases) <= 5 else np.ones(len(reduced.pde.fields))
        self.clusters = ClusterExpansion(reduced, self.scales, options.band)
        if (missed := self._missed_data()) > self.tol / 2:
            reason = f"{missed:.0%} of the data is in waves too short for its loader"
            if missed > USELESS and not options.counting:
                raise Unsupported(f"{reason}. Smooth it")
            self.notes.append(f"{reason}, and is taken to die out.")
        self.size, self.tail = self._fit_mesh()

    def _missed_data(self) -> float:
        """The largest share of a factor of the data that the loader's functions miss, at random points."""
        rng, misses = np.random.default_rng(0), [0.0]
        for field, data in enumerate(self.reduced.pde.initial):
            bases = self.reduced.of_field(field, self.mesh)
            for name, f in (factor for single, _ in separate(data) for factor in single.items()):
                if bases[name].periodic and not bases[name].nodal:
                    waves, x = replace(bases[name], size=local.DATA_WAVES), rng.uniform(*bases[name].extent, 512)
                    values = sampled(f, {name: x})
                    held = waves.synthesise(coefficients(f, name, waves), x)
                    misses.append(float(np.linalg.norm(values - held) / (np.linalg.norm(values) or 1)))
        return max(misses)

    @property
    def fine(self) -> Mesh:
        """The mesh of the clusters' exact states. It is finer along each axis whose size is ours."""
        return {
            x: b if x in self.fixed and x not in self.long else replace(b, size=3 * b.size // 2 + 1)
            for x, b in self.mesh.items()
        }

    def sizes(self, formula: TrotterFormula, whole: bool = False) -> Sizes:
        """The sizes but for the ancilla. Unless `whole`, long registers are those that stand in for them."""
        pieces = math.sqrt(len(self.clusters.supports) or 1)
        return Sizes(
            {x: replace(basis, size=self.fixed.get(x, basis.size)) for x, basis in self.mesh.items()}
            if whole
            else self.mesh,
            formula,
            cut=SHARES.series * self.tol / pieces if self.size and self.clusters.is_trusted(self.size) else 0.0,
            data_cut=DATA_SHARE * self.tol * self.shrinking,
            faintest=SHARES.series * self.tol / pieces / 10,
            long={name: self.mesh[name].size for name in self.long},
            scales=self.scales,
        )

    shrinking = 1.0
    """‖u‖ over the most that the evolution could give, once it is known."""

    def candidate(self, encoding: local.Local, backend: Backend) -> Candidate:
        """The circuit, with its error and its chance."""
        options, reduced = self.options, self.reduced
        growth = least = 0.0
        if self.size:
            _, growth, least = self.clusters.predicted(self.size, self.fine, None)
        one_step = self.sizes(TrotterFormula(2, 1), whole=True)
        terms = local.local_terms(reduced, one_step)
        damped = [term for term in terms if term.term.damping]
        _, log_gain, reach = local.evolution(reduced, damped, local.layout_of(one_step.mesh, one_step), one_step)
        unitary = reach == 0 and not reduced.pde.hidden
        if unitary or not self.size:
            growth = least = log_gain
        if not (unitary or self.size):
            self.notes.append("No cluster of its axes could be solved, so ‖u‖ is taken to be as large as it can be.")
        self.shrinking = math.exp(max(min(least - log_gain, 0), -300))
        ceiling = math.exp(2 * max(min(growth - log_gain, 0), -345))
        require_below_ceiling(options.success or 0, ceiling)

        solved = self.size, self.fine, log_gain
        formula, budget = self._predicted_steps(reach == 0) or self._bounded_steps(terms)
        sizes = self.sizes(formula, whole=True)
        budget["data"] = Share(DATA_SHARE * self.tol, "bound")
        if reach:
            sizes, budget["ancilla"] = self._with_ancilla(
                sizes, reach, ceiling, 2 * local.layout_of(sizes.mesh, sizes).qubits
            )
        design = Design(encoding, self.problem, sizes)
        error = sum(share.error for share in budget.values())
        if not options.counting:
            for note in self.notes:
                warn(note)
        plan, counts = (
            _counted(design, backend, self.notes) if options.counting else (backend.lowered(design.built()), None)
        )
        success = ceiling * (plan.postselected.efficiency if plan.postselected else 1)
        clusters = (
            f"of {min(solved[0], len(self.mesh))} axes, solved classically for the sizes alone" if solved[0] else "none"
        )
        stated = {"clusters": clusters, "assumed": " ".join(self.notes) or None, "band": options.band}
        settings = {name: value for name, value in stated.items() if value is not None}
        return Candidate(
            plan, error, success, math.nan, Reference(None, error), ceiling, design, budget, settings, counts, solved
        )

    def _fit_mesh(self) -> tuple[int, float]:
        """Double registers until they hold the clusters' solutions. It gives their size, or 0, and what is left out."""
        allowed = SHARES.mesh * self.tol
        size, tail, settled = 0, math.nan, self.mesh
        while affordable := self._affordable():
            if size and self.clusters.is_trusted(size) and affordable < self.clusters.span:
                break
            size, settled = affordable, self.mesh
            tails = self.clusters.tails(size, self.mesh, self.fine)
            tail = math.hypot(*tails.values())
            growing = [
                name
                for name, basis in self.mesh.items()
                if tails[name] > allowed / math.sqrt(len(tails))
                and basis.size < min(MOST_POINTS, self.fixed.get(name, MOST_POINTS))
            ]
            if tail <= allowed or not growing:
                return size, tail
            self.mesh = self.mesh | {name: replace(self.mesh[name], size=2 * self.mesh[name].size) for name in growing}
        # The last doubling could not be checked. The norm comes from the mesh before it.
        self.unchecked = self.mesh if size else None
        self.mesh = settled
        return size, tail

    unchecked: Mesh | None = None

    def _affordable(self) -> int:
        """The size of the largest clusters that are worth solving on the present mesh, or 0 if none can be."""
        count, span = len(self.mesh), self.clusters.span
        wanted = [span + 2] * (count > span + 2) + list(range(span + 1, 0, -1))
        if not self.clusters.factorises:
            wanted = [count, *range(min(span, count), 0, -1)]
        share = {span + 2: 0.1} if self.clusters.factorises else {}
        return next((n for n in wanted if self.clusters.work(n, self.fine) <= self.work * share.get(n, 1)), 0)

    def _predicted_steps(self, unitary: bool) -> tuple[TrotterFormula, dict[str, Share]] | None:
        """The cheapest formula that the clusters predict to be enough, if they can be trusted."""
        if not (self.size and self.clusters.is_trusted(self.size)) or self.unchecked:
            return None
        options = self.options
        allowed = (STEPS_SHARE if not unitary else 1 - DATA_SHARE) * self.tol
        error = cache(lambda formula: self.clusters.predicted(self.size, self.fine, self.sizes(formula)).error)
        found: list[TrotterFormula] = []
        # The backward steps of order 4 would turn damping into growth.
        for order in [options.order] if options.order else [2, 4] if unitary else [2]:
            formula = TrotterFormula(order, options.steps or 1)
            while not options.steps and error(formula) > allowed:
                steps = math.ceil(formula.steps * min((error(formula) / allowed) ** (1 / order), 3) * 1.02)
                finer = formula._replace(steps=steps)
                dearer = found and sweeps(finer) >= sweeps(found[0])
                if (
                    dearer
                    or steps > MOST_PREDICTED_STEPS
                    or (error(formula) < 4 * allowed and error(finer) > 0.99 * error(formula))
                ):
                    break
                formula = finer
            else:
                found.append(formula)
        if not found and (
            free := [x for x, b in self.mesh.items() if b.size < min(self.fixed.get(x, MOST_POINTS), MOST_POINTS)]
        ):
            # The steps have stopped gaining, so it is the mesh that errs.
            coarse, self.mesh = (
                self.mesh,
                self.mesh | {x: replace(self.mesh[x], size=2 * self.mesh[x].size) for x in free},
            )
            if self.clusters.work(self.size, self.fine) <= 4 * self.work:
                return self._predicted_steps(unitary)
            self.unchecked, self.mesh = self.mesh, coarse
        if not found:
            return None
        best = min(found, key=sweeps)
        return best, {"Trotter steps and mesh": Share(error(best), "predicted")}

    def _bounded_steps(self, terms: list[local.LocalTerm]) -> tuple[TrotterFormula, dict[str, Share]]:
        """Strang's formula, with the steps that the commutator bound asks for."""
        options, reduced = self.options, self.reduced
        if options.order not in (None, 2):
            raise Unsupported("no cluster predicts its error, and the bound is for order=2. Leave order out")
        budget = {}
        if set(self.mesh) - set(self.fixed):
            if not self.tail <= SHARES.mesh * self.tol:
                self.notes.append(
                    "No cluster showed that the mesh is fine enough, so that is assumed. Fix `points` to choose it."
                )
            budget["mesh"] = Share(SHARES.mesh * self.tol, "predicted")
        if self.unchecked:
            self.mesh = self.unchecked
        self.size = 0
        terms = local.local_terms(reduced, self.sizes(TrotterFormula(2, 1), whole=True))
        timeline = local.timeline_of(reduced)
        rules = [
            ((t, reduced.duration),)
            for t, _ in generic(timeline, reduced.duration)[:: 1 if timeline is None else len(timeline) // 4 + 1]
        ]
        constant = strang_constant(terms, rules, 0.0) / self.shrinking
        allowed = STEPS_SHARE * self.tol - sum(share.error for share in budget.values())
        steps = options.steps or max(
            math.ceil(math.sqrt(constant / allowed)), 1 if timeline is None else 4 * len(timeline)
        )
        # The bound is on the unit state. It is relative to u only through ‖u‖, unless the evolution is unitary.
        proven = timeline is None and self.shrinking == 1 and not any(term.term.damping for term in terms)
        budget["Trotter steps"] = Share(constant / steps / steps, "bound" if timeline is None else "predicted")
        if not proven:
            budget["norm of u"] = Share(0.0, "predicted")
        return TrotterFormula(2, steps), budget

    def _with_ancilla(self, sizes: Sizes, reach: float, ceiling: float, modes: int) -> tuple[Sizes, Share]:
        """The sizes with an ancilla that serves every drift, whatever the data, and its share of the error."""
        options = self.options
        share = (1 - STEPS_SHARE - DATA_SHARE) * self.tol
        allowed = share * self.shrinking / DOUBT
        if allowed < FAINTEST_ANCILLA and options.counting:
            self.notes.append(
                f"The ancilla must be good to {allowed:.0e}, and is counted as if {FAINTEST_ANCILLA:g} would do."
            )
            allowed = FAINTEST_ANCILLA
        deepest = deepest_drift(allowed)
        asked = (options.success or 0) / ceiling
        if options.capabilities.register and options.ancilla == "fitted":  # waves that leave it come round again
            spectrum = DriftSpectrum.uniform(min(reach, 2 * deepest + 4 * min(-math.log(self.shrinking), deepest)))
            ancilla: FockAncilla | None = FockAncilla(
                np.ones(1), 0.0, 1.0, Detector(Hermite(2, 0.0, 1.0), (0, 1)), spectrum, allowed, asked
            )
            return replace(sizes, ancilla=ancilla), Share(share, "predicted")
        drifts = np.linspace(0, min(reach, deepest), 24)
        ancilla = ancillas.chosen(options, drifting(drifts, np.ones(len(drifts))), allowed, asked, modes + 1, 1)[0]
        assert ancilla is not None
        if (miss := ancilla.miss()) > DOUBT * allowed and not (options.is_fixed or options.counting):
            raise Inaccurate(f"its ancilla must be good to {allowed:.0e}, and gets no nearer than {miss:.0e}")
        cutoff = ancillas.cutoff_with_room(options, ancilla, 1)
        error = max(share, miss / self.shrinking) if options.is_fixed else share
        return replace(sizes, ancilla=ancilla, cutoff=cutoff, deepest=deepest), Share(error, "predicted")


def _counted(design: Design, backend: Backend, notes: list[str]) -> tuple[Plan, resources.Resources]:
    """A short plan, and the resources of the whole one. Every step after the first adds what the second does."""
    encoding, problem, sizes = design
    assert isinstance(encoding, local.Local)
    try:
        preparation = local.prepared(problem.reduced, sizes)[0]
    except TooLarge as reason:
        preparation = []
        notes.append(f"The preparation of the data is not counted, as {reason}.")
    terms = local.local_terms(problem.reduced, sizes)
    sample = terms[:: math.ceil(len(terms) / MOST_COUNTED) or 1]
    if len(sample) < len(terms):
        notes.append(f"The gates are scaled from {len(sample)} of its {len(terms):,} Trotter terms.")
    steps = sizes.formula.steps
    plans = []
    for count, taken in (0, []), (1, sample), (2, sample):
        short = replace(problem, source=replace(problem.reduced, duration=problem.duration * min(count / steps, 1)))
        formula = sizes.formula._replace(steps=max(count, 1))
        scaled = replace(sizes, formula=formula, cut=sizes.cut * count / steps)
        plans.append(backend.lowered(encoding.assembled(short, scaled, taken, preparation, 1.0)))
    idle, one, two = (backend.resources(plan) for plan in plans)
    factor = Fraction(len(terms), max(len(sample), 1))
    weights = 1 - factor, factor * (2 - steps), factor * (steps - 1)
    return plans[1], replace(resources.combined([idle, one, two], weights), uncounted=tuple(notes))
