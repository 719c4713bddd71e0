"""For each encoding, the ever larger sizes that a search climbs through."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..bases.hermite import Hermite
from ..encodings import binary, number
from ..encodings.interface import Encoding, Sizes
from ..encodings.quadrature import PolynomialFlow
from ..errors import Outdone, TooLarge, Unsupported
from ..estimates.meshes import free_axes
from ..gates.trotter_formulas import TrotterFormula, formulas_in_order
from ..machine import Array, require_memory
from ..problem.axes import Line
from ..warp.choice import CUTOFFS
from ..warp.fock_ancilla import FILL_STEP, AncillaShape, FockAncilla, fitted_fock_ancilla
from ..warp.hamiltonian import Hamiltonian, drift_spectrum
from . import ancillas
from .budget import SHARES
from .interface import CompileOptions, Design, allowance, least_success
from .reference import Discretisation

Choice = tuple[FockAncilla | None, float]
"""An ancilla, and the drift past which it leaves nothing in the window."""

REFINEMENTS_PER_MESH = 2
"""After so many refinement levels, each register whose size is ours to choose gains a qubit."""

LOOP_CUTOFF, LOOP_ROOM = 28, 8
"""The cutoff at which a mode can be taken round a loop of unit size, and what each level adds to it."""

MOST_QUADRATURES, MOST_TUNED_CUTOFF = 3, 160
"""Past so many Lines no dense state holds them and the ancilla, and past this cutoff a trial takes too long."""

LEAST_PART, ROOM_PER_REFINEMENT = 24, 1.25
"""As one axis of many, a mode starts from this cutoff or the ancilla's, and each level multiplies it by the second."""

MOVE_STEP, STRETCH_STEP, TILT_STEP = 0.4, 1.2, 1.3
"""One unit of a parameter moves a frame by so many scales, and multiplies that scale and the tilt by these."""


class Rung(NamedTuple):
    """A place on a ladder. For each of the real `parameters`, 0 is a fair guess and 1 a fair step."""

    refinement: int
    formula: TrotterFormula
    parameters: tuple[float, ...] = ()


class Ladder:
    """The sizes of an encoding whose gates displace the ancilla, on the coarsest mesh that serves.

    A search has three things to vary: the refinement level, which gives more room or a finer mesh; the Trotter formula,
    from the cheapest to the most accurate; and `parameter_count` real numbers to tune.
    """

    parameter_count = 0

    def __init__(self, encoding: Encoding, problem: Discretisation, options: CompileOptions) -> None:
        self.encoding = encoding
        self.problem = problem
        self.options = options
        self.refinements = 1 if options.cutoff else ancillas.REFINEMENTS
        self.formulas: Sequence[TrotterFormula] = [TrotterFormula(1, 1)]
        if encoding.stepped:
            self.formulas = formulas_in_order(options.order, options.steps, options.least_steps)
        self.choice = cache(self._chosen)

    def design(self, rung: Rung) -> Design:
        """The circuit on one rung, with an ancilla of its own."""
        return Design(self.encoding, self.problem.rewritten, self.sizes(rung, self.choice(rung.refinement)))

    def sizes(self, rung: Rung, choice: Choice) -> Sizes:
        """The sizes on one rung, with an ancilla that other axes may share."""
        cutoff = ancillas.cutoff_with_room(self.options, choice[0], rung.refinement)
        return replace(
            self.mesh(rung.refinement), formula=rung.formula, ancilla=choice[0], deepest=choice[1], cutoff=cutoff
        )

    def mesh(self, refinement: int) -> Sizes:
        """The sizes that decide the Hamiltonian."""
        return Sizes(self.problem.coarsest_mesh)

    def hamiltonian(self, refinement: int = 0) -> Hamiltonian:
        return self.encoding.hamiltonian(self.problem.rewritten, self.mesh(refinement))

    def modes(self, refinement: int) -> int:
        """The modes that hold u."""
        return len(self.problem.coarsest_mesh)

    def starts(self, refinement: int, parameters: Array) -> list[Array]:
        """Where to begin tuning the parameters at a refinement level, given where they stood at the last."""
        return [parameters, np.zeros_like(parameters)]

    def stand_in(self) -> "Ladder | None":
        """The ladder of far smaller circuits whose steps and cutoff serve these too."""
        return None

    def _chosen(self, refinement: int) -> Choice:
        """The ancilla that does its share at one refinement level."""
        H = self.hamiltonian(refinement)
        allowed = allowance(self.problem, H, SHARES.ancilla) / 2**refinement
        efficiency = least_success(self.problem, self.options) / (self.problem.ceiling or 1)
        return ancillas.chosen(self.options, H, allowed, efficiency, self.modes(refinement) + 1, refinement)

    def _require_room(self) -> None:
        """Refuse at once a circuit whose smallest version the backend cannot hold."""
        unitary = self.hamiltonian().unitary
        self.options.capabilities.require(self.modes(0) + (not unitary), 2 if unitary else CUTOFFS[0])


class NumberLadder(Ladder):
    """The cutoff must hold the waves, and the ancilla or the loop."""

    def __init__(self, encoding: Encoding, problem: Discretisation, options: CompileOptions) -> None:
        super().__init__(encoding, problem, options)
        number.exponents(problem.hamiltonian)  # which refuses what it cannot take, before a coarser mesh is sought

    def sizes(self, rung: Rung, choice: Choice) -> Sizes:
        sizes = super().sizes(rung, choice)
        looped = sizes.ancilla is None and number.needs_loop(self.hamiltonian())
        least = max(*(basis.size for basis in sizes.mesh.values()), sizes.ancilla.frame.size if sizes.ancilla else 0)
        if (least := max(least, LOOP_CUTOFF * looped)) > (self.options.cutoff or math.inf):
            raise Unsupported(f"it needs a cutoff of {least}")
        return replace(sizes, cutoff=max(least + LOOP_ROOM * rung.refinement * looped, self.options.cutoff or 0))


class RailLadder(Ladder):
    """One rail for each unknown."""

    def __init__(self, encoding: Encoding, problem: Discretisation, options: CompileOptions) -> None:
        super().__init__(encoding, problem, options)
        most = options.capabilities.most_rails
        if (rails := math.prod(problem.points.values())) > most:
            raise TooLarge(f"it needs {rails:,} rails, and the limit is {most}")
        if not (options.capabilities.non_gaussian or problem.hamiltonian.unitary):
            raise Unsupported(
                "H1 is not a multiple of 1, so it needs an ancilla and cross-Kerr gates, which are not Gaussian"
            )
        if (rails := self.modes(0)) > most:
            raise TooLarge(f"it needs {rails:,} rails, and the limit is {most}")
        self._require_room()
        if self.hamiltonian().unitary:  # a lone group has only its time order to resolve, by a method of order four
            self.formulas = formulas_in_order(4, options.steps, options.least_steps)
            self.refinements = 1

    def modes(self, refinement: int) -> int:
        return len(self.hamiltonian().initial)


class BinaryLadder(Ladder):
    """Registers that just hold the solution, or the longer ones that the user fixed."""

    def __init__(
        self, encoding: Encoding, problem: Discretisation, options: CompileOptions, small: bool = False
    ) -> None:
        super().__init__(encoding, problem.with_free_mesh, options)
        self.whole = problem
        self.fixed = {name: points for name, points in problem.points.items() if name not in self.problem.points}
        self.small = small
        self._require_room()
        if options.rails and options.encoding == "auto" and not self.fixed and self.modes(0) >= self.problem.unknowns:
            raise Outdone("rails take no more modes")

    def mesh(self, refinement: int) -> Sizes:
        doublings = refinement // REFINEMENTS_PER_MESH
        coarsest = self.problem.coarsest_mesh
        free = free_axes(self.problem.rewritten.reduced.pde) if coarsest else []
        mesh = {
            name: replace(
                basis,
                size=min(2 ** (binary.bits(basis.size) + doublings * (name in free)), self.fixed.get(name, 2**62)),
            )
            for name, basis in coarsest.items()
        }
        long = {name: mesh[name].size for name in self.fixed} if self.small else self.fixed
        return Sizes(mesh, faintest=SHARES.series * self.options.tol / 4**doublings, long=long)

    def sizes(self, rung: Rung, choice: Choice) -> Sizes:
        cut = allowance(self.problem, self.hamiltonian(rung.refinement), SHARES.series) / 2**rung.refinement
        return replace(super().sizes(rung, choice), cut=cut)

    def modes(self, refinement: int) -> int:
        return 2 * binary.on_registers(self.problem.rewritten, self.mesh(refinement)).splitting.layout.qubits

    def stand_in(self) -> Ladder | None:
        """The same gates on registers that just hold the solution. Smooth data never meets the further qubits."""
        if self.small or not self.fixed:
            return None
        small = BinaryLadder(self.encoding, self.whole, self.options, small=True)
        small.choice = self.choice
        return small


class QuadratureLadder(Ladder):
    """Each level is a cutoff. The parameters place each axis on its qumode, set the tilt, and shape the ancilla."""

    def __init__(self, encoding: Encoding, problem: Discretisation, options: CompileOptions) -> None:
        super().__init__(encoding, problem, options)
        if (axes := len(getattr(problem.problem, "domain", ()))) > MOST_QUADRATURES:
            raise Unsupported(
                f"past {MOST_QUADRATURES} axes it needs data that is a product, and terms that each hold one axis. "
                "With verify=False, terms of degree two may join axes"
            )
        H = problem.hamiltonian
        self.flow = PolynomialFlow(problem.rewritten, H, problem.mesh)
        self.allowed = allowance(problem, H, SHARES.ancilla)
        self.spectrum = drift_spectrum(H, self.allowed, 1)
        most = min(options.capabilities.most_cutoff, MOST_TUNED_CUTOFF)
        self.cutoffs = [options.cutoff] if options.cutoff else [n for n in CUTOFFS if n <= most]
        self.refinements = len(self.cutoffs)
        self.shaped = not H.unitary and options.ancilla == "fitted"
        self.parameter_count = 2 * axes + (self.flow.degree > 2) + self.shaped * len(AncillaShape())

    def mesh(self, refinement: int) -> Sizes:
        return Sizes(self.problem.mesh)

    def design(self, rung: Rung) -> Design:
        cutoff, modes, H = self.cutoffs[rung.refinement], self.flow.modes, self.problem.hamiltonian
        require_memory(6 * cutoff**modes, f"A state of {modes} modes at cutoff {cutoff}", "Raise tol")
        values = iter(rung.parameters)
        frames = dict(self.problem.mesh)
        for (name, basis), axis in zip(frames.items(), self.problem.rewritten.reduced.pde.domain.values()):
            assert isinstance(axis, Line) and isinstance(basis, Hermite)
            move, stretch = next(values), next(values)
            centre = basis.centre + (MOVE_STEP * basis.scale * move if axis.centre is None else 0)
            frames[name] = Hermite(cutoff, centre, basis.scale * (STRETCH_STEP**stretch if axis.scale is None else 1))
        tilt = TILT_STEP ** next(values, 0)
        ancilla = None
        if self.shaped:
            ancilla = fitted_fock_ancilla(cutoff, self.spectrum, self.allowed, AncillaShape(*values)).placed(
                H.p_star, H.lead
            )
        elif not H.unitary:
            ancilla = ancillas.published(self.options, H, self.spectrum, self.allowed, cutoff)
        sizes = Sizes(self.problem.mesh, rung.formula, ancilla, cutoff, frames=frames, tilt=tilt)
        return Design(self.encoding, self.problem.rewritten, sizes)

    def sizes(self, rung: Rung, choice: Choice) -> Sizes:
        """As one axis of many it has no parameters to tune. It keeps the frame that `solve` found, with ample room."""
        least = max(choice[0].frame.size if choice[0] else 0, LEAST_PART)
        cutoff = self.options.cutoff or math.ceil(least * ROOM_PER_REFINEMENT ** (1 + rung.refinement))
        cutoff = min(cutoff, self.options.capabilities.most_cutoff)
        frames = {name: replace(basis, size=cutoff) for name, basis in self.problem.mesh.items()}
        return Sizes(self.problem.mesh, rung.formula, choice[0], cutoff, frames=frames)

    def starts(self, refinement: int, parameters: Array) -> list[Array]:
        """A larger cutoff can go to a finer ancilla or to more room around the last one, or start afresh."""
        roomier = parameters.copy()
        if refinement and self.shaped:
            roomier[-len(AncillaShape())] -= math.log(
                self.cutoffs[refinement] / self.cutoffs[refinement - 1], FILL_STEP
            )
        return [*super().starts(refinement, parameters), roomier]
