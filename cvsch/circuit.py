"""A compiled circuit: its program, its cost, and the ways to run it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np

from . import noise
from . import shots as records
from .compiler import resources, stock
from .compiler.dilation import joint_of
from .compiler.gates import Gate, elementary
from .compiler.plan import GaussianReadout, Plan, Readout
from .decoding import decode
from .errors import CvschError, Unsupported, between, choice, count, table, warn
from .machine import atomically, require_memory
from .modes.gaussian import GaussianJoint, GaussianWave
from .modes.space import Expansion, distance
from .optics.oscillation import Derivation
from .problem.files import Problem
from .problem.pde import PDE
from .samples import Samples
from .simulator import circuits
from .simulator.state import Moments, State
from .solution import Solution
from .solver.runs import Run
from .solver.solve import assemble, fixed_mesh_notes
from .warp.recovery import JointState


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """A Strawberry Fields program that solves a problem, and the way back from its output to u.

    An oscillatory problem has one circuit for each derived problem, in `parts`. `run`, `decode` and `save`
    then cover them all, and the other attributes speak of the first.
    """

    problem: Problem
    settings: dict[str, Any]
    success_probability: float
    error_estimate: float
    _plan: Plan
    _reference: Run | GaussianWave
    _photons: float
    _mesh_error: float = 0.0
    parts: dict[str, "Circuit"] = field(default_factory=dict)
    _derivation: Derivation | None = None

    @property
    def cutoff(self) -> int:
        """The Fock cutoff to run at. A program for the Gaussian backend or X8 needs none, and gives 0."""
        return int(self._plan.cutoff)

    @property
    def preparation(self) -> list[Gate]:
        """The operations that make u0 and the ancilla, as (name, modes, parameters) at ħ = 1."""
        return list(self._plan.preparation)

    @property
    def evolution(self) -> list[Gate]:
        """The gates of exp(−iHT), up to a global phase."""
        return list(self._plan.evolution)

    @cached_property
    def program(self) -> Any:
        """An ordinary `sf.Program`, which ends in the measurement of the ancilla."""
        return self._program(self._plan.gates + self._plan.measurements(system=False))

    @cached_property
    def resources(self) -> resources.Resources:
        run, scalings = self._reference, {}
        if isinstance(run, Run):
            scalings = resources.qubit_scalings(run.hamiltonian, run.scale, self.settings["tol"])
        return resources.count(self._plan, self._photons, self.success_probability, scalings)

    @overload
    def run(self, *, loss: float = 0.0, efficiency: float = 1.0) -> Solution: ...
    @overload
    def run(self, shots: int, seed: int | None = None, *, loss: float = 0.0, efficiency: float = 1.0) -> Samples: ...
    def run(
        self, shots: int | None = None, seed: int | None = None, *, loss: float = 0.0, efficiency: float = 1.0
    ) -> Solution | Samples:
        """Simulate the program on its backend, and recover u from the final state. With `shots`, sample it.

        loss: the share of the light that each gate loses, in each of its modes.
        efficiency: the share of the light that each detector sees.
        """
        flaws = {"loss": between("loss", loss, 0, 0.99), "efficiency": between("efficiency", efficiency, 0.01, 1)}
        flaws = flaws if loss or efficiency < 1 else {}
        if shots is not None:
            return self._sampled(count("shots", shots), None if seed is None else count("seed", seed, 0), flaws)
        if seed is not None:
            raise CvschError("A seed is for sampling. Give shots too, or leave it out.")
        return self._assembled(
            {name: part._solution(part._state(flaws), flaws) for name, part in self._circuits.items()}
        )

    def decode(self, state: Any) -> Solution:
        """u from the state that your own engine, or `simulate`, gives for the program without its measurements.

        For an oscillatory problem, give a mapping from names of `parts` to states. Parts left out are run here.
        """
        from .xanadu.engines import read

        states = state if isinstance(state, Mapping) else {next(iter(self._circuits)): state}
        states = {choice("part", name, self._circuits): read(own) for name, own in states.items()}
        return self._assembled(
            {name: part._solution(states.get(name) or part._state({}), {}) for name, part in self._circuits.items()}
        )

    def analyse(self, samples: Any) -> Samples:
        """Estimates from a device's samples: a row per shot, a column per system mode and then per ancilla."""
        return self._no_samples()._filled(samples)

    def draw(self, width: int = 110) -> str:
        plan = self._plan
        roles = dict.fromkeys(plan.ancillas, "ancilla") | dict.fromkeys(plan.system, "u")
        labels = [f"{roles.get(mode, 'auxiliary')} {mode}" for mode in range(plan.modes)]
        return resources.drawing(plan.gates + plan.measurements(system=False), labels, count("width", width))

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the program as Blackbird (.xbb) or XIR (.xir), or one file for each part. Returns their paths."""
        from .xanadu import export

        path, texts = Path(path), {}
        language = export.SUFFIXES[choice("suffix of a program file", path.suffix, export.SUFFIXES)]
        for name, part in self._circuits.items():
            own = path.with_stem(f"{path.stem}_{name.replace(' ', '_')}") if self.parts else path
            gates = part._for_backend(part._plan.gates + part._plan.measurements(system=False))
            texts[own] = export.text(gates, part._plan.modes, part.cutoff, part._backend, language)
        for own, text in texts.items():
            with atomically(own) as file:
                file.write(text.encode())
        return list(texts)

    def __repr__(self) -> str:
        if self.parts:
            return "\n".join(f"{name}: {part}" for name, part in self.parts.items())
        rows = {name.replace("_", " "): value for name, value in self.settings.items() if name != "problem"}
        return table("Circuit", rows | {"error estimate": f"{self.error_estimate:.1e}"}) + f"\n{self.resources}"

    @property
    def _backend(self) -> str:
        return str(self.settings["backend"])

    @property
    def _circuits(self) -> dict[str, "Circuit"]:
        return self.parts or {"u": self}

    def _for_backend(self, gates: list[Gate]) -> list[Gate]:
        if self._backend == "fock":
            return stock.one_ket(gates, self._plan.modes, self.cutoff)
        return elementary(gates) if self._backend == "gaussian" else gates

    def _program(self, gates: list[Gate]) -> Any:
        from .xanadu.programs import to_program

        return to_program(self._for_backend(gates), self._plan.modes, self.cutoff)

    def _state(self, flaws: dict[str, float]) -> State | Moments:
        from .xanadu import engines, programs

        gates = noise.with_loss(self._plan, **flaws) if flaws else self._plan.gates
        cutoffs = [self.cutoff] * self._plan.modes
        if self._backend == "X8":
            raise Unsupported("X8 only counts photons, which gives |u|² and not u. Run it with shots.")
        if self._backend == "gaussian" or (self._backend == "fock" and not flaws):
            return engines.run(self._for_backend(gates), self._plan.modes, self._backend, self.cutoff)
        # Mixed states are hundreds of times slower on the stock Fock backend, so loss is simulated here.
        return circuits.run(gates if flaws else programs.to_gates(self.program, cutoffs), cutoffs)

    def _solution(self, state: State | Moments, flaws: dict[str, float]) -> Solution:
        """Its error is measured against the Hamiltonian's own simulation, whatever state is given."""
        readout, reference = self._plan.readout, self._reference
        gaussian = isinstance(state, Moments)
        modes = len(state.amplitudes if isinstance(state, Moments) else state.cutoffs)
        if gaussian != (self._backend == "gaussian") or modes != self._plan.modes or self._backend == "X8":
            raise CvschError(f"The state must be of {self._plan.modes} modes, from the {self._backend} backend.")
        u: Expansion | GaussianWave
        joint: JointState | GaussianJoint
        if isinstance(readout, GaussianReadout):
            assert isinstance(state, Moments) and isinstance(reference, GaussianWave)
            if state.pure:
                joint = joint_of(readout, *state)
                u, rest = joint.at(0), 0.0
            else:
                u, joint, rest = noise.from_gaussian_mixture(readout, state, reference)
            error, success = math.hypot(reference.distance(u), rest) + self.error_estimate, joint.success
        else:
            assert isinstance(reference, Run)
            u, joint, rest = self._from_fock(readout, state)
            error = math.hypot(distance(u, reference.u), rest) / (reference.u.norm() or 1) + reference.error
            success = joint.success if joint.detector or (readout.carrier == "photon" and not state.pure) else 1.0
        notes = fixed_mesh_notes(self.problem) if isinstance(reference, Run) else ()
        return Solution(u, success, error, self.settings | flaws, joint, {}, notes, self._mesh_error, self.problem)

    def _from_fock(self, readout: Readout, state: State | Moments) -> tuple[Expansion, JointState, float]:
        if isinstance(state, Moments) or state.pure:
            joint = decode(readout, state)
            return joint.u, joint, joint.spread
        lossless = decode(readout, circuits.run(self._plan.gates, state.cutoffs))
        return noise.from_fock_mixture(readout, state, lossless.vector)

    def _assembled(self, parts: dict[str, Solution]) -> Solution:
        solution = next(iter(parts.values()))
        lossy, tol = "loss" in solution.settings, self.settings["tol"]
        if self._derivation is not None:
            assert isinstance(self.problem, PDE)
            record = {
                name: solution.settings[name]
                for name in ("t", "backend", "loss", "efficiency")
                if name in solution.settings
            }
            solution = assemble(self.problem, self._derivation, parts, record | {"tol": tol})[0]
        if not solution.error_estimate <= tol:
            remedy = (
                "Lower the loss"
                if lossy
                else "Run the whole program at circuit.cutoff, and leave cutoff and steps to compile()"
            )
            warn(f"The circuit's answer is off by about {solution.error_estimate:.1e}, above tol = {tol:g}. {remedy}.")
        return solution

    def _no_samples(self) -> Samples:
        from .xanadu.programs import unit_length

        if self.parts:
            raise Unsupported("Samples give |u|², from which no phase can be assembled. Sample each of circuit.parts.")
        columns = sum(len(gate.modes) for gate in self._plan.measurements(system=True))
        chance, error = self.success_probability, self.error_estimate
        return Samples(np.zeros((0, columns)), chance, error, self.settings, self._plan.readout, unit_length())

    def _sampled(self, shots: int, seed: int | None, flaws: dict[str, float]) -> Samples:
        blank, plan, rng = self._no_samples(), self._plan, np.random.default_rng(seed)
        require_memory(3 * shots * blank.raw.shape[1], f"A record of {shots:,} shots", "Take fewer at a time")
        if self._backend == "X8":
            raw = records.from_x8(noise.with_loss(plan, **flaws) if flaws else plan.gates, plan.modes, shots, rng)
            if flaws.get("loss"):
                warn("Loss differs between the paths of the interferometer, which biases the populations. Lower it.")
        else:
            state = self._state(flaws)
            solution = self._assembled({"u": self._solution(state, flaws)})
            blank = replace(
                blank, success_probability=solution.success_probability, error_estimate=solution.error_estimate
            )
            raw = records.from_state(plan, state, shots, rng)
            homodyne = sum(gate.name == "MeasureHomodyne" for gate in plan.measurements(system=True))
            if homodyne:
                raw[:, -homodyne:] *= blank._unit_length
        return replace(blank, settings=self.settings | flaws | {"seed": seed})._filled(raw)
