"""A compiled circuit: its program, its cost, and the ways to run it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple, overload

import numpy as np

from ..backends.hybridlane import Hybridlane
from ..backends.interface import Backend, NoiseModel
from ..backends.piquasso import Piquasso
from ..backends.qiskit import Qiskit, Routed
from ..encodings.interface import Plan
from ..encodings.readout import VectorReadout
from ..errors import CvschError, Unsupported, choice, count, html_table, table, warn
from ..gates import logical, resources
from ..gates.gate import Gate
from ..machine import atomically, require_memory
from ..problem.files import Problem
from ..reductions.interface import Composite
from ..results.samples import Samples
from ..results.solution import Solution, classical_notes
from ..simulator import circuits
from ..simulator.mps import MatrixProductState
from ..simulator.state import Moments, State
from ..sizing.budget import Share, weakest
from ..sizing.interface import Candidate, CompileOptions
from ..sizing.on_ring import OnRing
from ..solver.oscillatory import assemble
from ..solver.refinement import RefinedSolution
from ..solver.smooth import fixed_mesh_notes, stated_ceiling
from ..threads import on_one_blas_thread
from ..warp.hamiltonian import Hamiltonian
from ..warp.recovery import JointState
from .other_data import with_data


class Attempt(NamedTuple):
    """A route that `compile` tried, with the gates and the error of its circuit, or the reason that it has none."""

    route: str
    gates: int | None = None
    error: float | None = None
    refusal: str | None = None

    def __str__(self) -> str:
        found = f"{self.gates:,} gates, error {self.error:.1e}" if self.refusal is None else f"refused: {self.refusal}"
        return f"{self.route}: {found}".replace("\n", "\n    ")


@dataclass(frozen=True, eq=False, repr=False)
class Circuit:
    """A Strawberry Fields program that solves a problem, and the way back from its output to u.

    An oscillatory problem has one circuit for each derived problem, in `parts`. `run`, `decode` and `save`
    then cover them all, as do the error, the chance of success and `resources`. The rest speaks of the first.
    `attempts` holds each route that was tried, in order.
    """

    problem: Problem
    settings: dict[str, Any]
    success_probability: float
    error_estimate: float
    _candidate: Candidate
    _backend: Backend
    _options: CompileOptions
    _solved: RefinedSolution | None = None
    _ring: OnRing | None = None
    attempts: tuple[Attempt, ...] = ()
    parts: dict[str, "Circuit"] = field(default_factory=dict)
    _derivation: Composite | None = None
    _limit: str | None = None

    @property
    def cutoff(self) -> int:
        """The Fock cutoff to run at. A program for the Gaussian backend or X8 needs none, and gives 0.

        On piquasso it bounds the total number of photons.
        """
        return self._backend.cutoff(self._plan)

    @property
    def success_ceiling(self) -> float:
        """‖u(T)‖²/(exp(2·λmax·T)·‖u0‖²), the chance of success that no ancilla exceeds."""
        if self.parts:
            return min(part.success_ceiling for part in self.parts.values())
        found = self._candidate
        if self._solved is None or self._ring or found.design is None or found.clusters:
            return found.ceiling
        H = found.design.encoding.hamiltonian(found.design.problem, found.design.sizes)
        return stated_ceiling(found.ceiling, self.success_probability, self._solved, H)

    @property
    def budget(self) -> dict[str, Share]:
        """Each share of the error by name, as an (`error`, `basis`). The basis is "measured", "predicted" or
        "bound".
        """
        return dict(self._candidate.budget)

    @property
    def evolved_share(self) -> float:
        """The norm of the part of u that the evolution produces, over that of u. The rest is a classical offset."""
        if self.parts:
            return min(part.evolved_share for part in self.parts.values())
        readout, u = self._plan.readout, self._candidate.reference.u
        if not isinstance(readout, VectorReadout):
            return 1.0
        return readout.embedding.evolved_share(u) if u is not None or readout.embedding.is_linear else math.nan

    @property
    def notes(self) -> tuple[str, ...]:
        """What is classical in its answer, and whether it is too unlikely to be of use."""
        return classical_notes(self.evolved_share) + self.resources.notes

    @property
    def preparation(self) -> list[Gate]:
        """The operations that make u0 and the ancilla, as (name, modes, parameters) at ħ = 1."""
        return list(self._plan.preparation)

    @property
    def evolution(self) -> list[Gate]:
        """The gates of exp(−iHT), up to a global phase."""
        return list(self._plan.evolution)

    @property
    def program(self) -> Any:
        """An ordinary `sf.Program` for the current `sf.hbar`, which ends in the measurement of the ancilla."""
        from ..backends.strawberry.programs import unit_length

        if unit_length() not in self._programs:
            self._programs[unit_length()] = self._program(system=False)
        return self._programs[unit_length()]

    def to_piquasso(self, measured: bool = True) -> Any:
        """The `pq.Program` of a circuit compiled for piquasso. Run it at ħ = 2 and at `cutoff`.

        A homodyne measurement returns no state there, so leave it out with `measured=False` to `decode` one.
        """
        if not isinstance(self._backend, Piquasso):
            raise CvschError('piquasso bounds the total number of photons. Compile with backend="piquasso".')
        return self._backend.program(self._plan, self._plan.measurements(system=False) if measured else [])

    def to_qiskit(self, measured: bool = True) -> Any:
        """The `QuantumCircuit` of a circuit compiled for Qiskit. Leave the measurements out to `decode` its state."""
        if not isinstance(self._backend, Qiskit):
            raise CvschError('Qiskit has no qumode, so the ancilla must be a register. Compile with backend="qiskit".')
        return self._backend.program(self._plan, measured)

    def routed(self, device: Any) -> Routed:
        """The `two_qubit_gates`, the `depth` and the `error` to expect on a Qiskit backend or target, after
        transpiling.

        The error is the chance that some gate or reading fails, and NaN if the device states no rates.
        """
        if not isinstance(self._backend, Qiskit):
            raise CvschError('Only circuits of qubits are routed. Compile with backend="qiskit".')
        if not self.parts:
            return self._backend.routed(self._plan, device)
        gates, depths, errors = zip(*(part.routed(device) for part in self.parts.values()))
        return Routed(sum(gates), max(depths), max(errors))

    def to_hybridlane(self) -> Any:
        """The `QuantumScript` of a circuit compiled for hybridlane, on wires 0, 1, … and "p". Run it at `cutoff`."""
        if not isinstance(self._backend, Hybridlane):
            raise CvschError('This circuit was made for another machine. Compile with backend="hybridlane".')
        return self._backend.program(self._plan)

    @cached_property
    def resources(self) -> resources.Resources:
        """What one shot costs: modes, gates, depth and more."""
        if self.parts:
            return replace(
                resources.total({x: part.resources for x, part in self.parts.items()}), basis=weakest(self.budget)
            )
        run = self._solved and self._solved.run
        scalings = qubit_scalings(run.hamiltonian, run.u.norm() or 1, self.settings["tol"]) if run else {}
        success = self.success_probability
        counts = self._candidate.counts or self._backend.resources(self._plan, self._candidate.photons)
        return replace(
            counts,
            success_probability=success,
            repetitions=1 / success if success else math.inf,
            on_qubits=scalings,
            basis=weakest(self.budget),
            logical=counts.logical and logical.synthesised(counts.logical, self.settings["tol"], success),
        )

    def with_data(self, initial: Any) -> "Circuit":
        """The same evolution after the preparation of other data, which is given as a problem's is.

        If it was compiled with `band=`, data outside the band is refused. Otherwise the new circuit is run against
        `solve`, and warns if it misses `tol`.
        """
        found = self._candidate._replace(design=None) if self.parts or "method" in self.settings else self._candidate
        problem, found = with_data(found, self.problem, initial, self._options, self._backend)
        settings = self.settings | {"problem": repr(problem)}
        return Circuit(
            problem, settings, found.success, found.error, found, self._backend, self._options, None, self._ring
        )

    @overload
    def run(self, *, loss: float = 0.0, efficiency: float = 1.0) -> Solution: ...
    @overload
    def run(self, shots: int, seed: int | None = None, *, loss: float = 0.0, efficiency: float = 1.0) -> Samples: ...
    @on_one_blas_thread
    def run(
        self, shots: int | None = None, seed: int | None = None, *, loss: float = 0.0, efficiency: float = 1.0
    ) -> Solution | Samples:
        """Simulate the program on its backend, and recover u from the final state. With `shots`, sample it.

        Reading the state is a simulator's privilege. For u from measurements alone, see `tomography`.

        loss: the share of the light that each gate loses, in each of its modes.
        efficiency: the share of the light that each detector sees.
        """
        noise = NoiseModel.checked(loss, efficiency)
        if shots is not None:
            return self._sampled(count("shots", shots), None if seed is None else count("seed", seed, 0), noise)
        if seed is not None:
            raise CvschError("A seed is for sampling. Give shots too, or leave it out.")
        return self._assembled({name: part._solution(noise) for name, part in self._circuits.items()})

    def decode(self, state: Any) -> Solution:
        """u from the state that your own engine, or `simulate`, gives for the program without its measurements.

        For an oscillatory problem, give a mapping from names of `parts` to states. Parts left out are run here.
        """
        states = state if isinstance(state, Mapping) else {next(iter(self._circuits)): state}
        parts = {name: self._circuits[choice("part", name, self._circuits)] for name in states}
        states = {name: part._backend.read(part._plan, states[name]) for name, part in parts.items()}
        return self._assembled(
            {name: part._solution(NoiseModel(), states.get(name)) for name, part in self._circuits.items()}
        )

    def analyse(self, samples: Any) -> Samples:
        """Estimates from a device's samples: a row per shot, a column per system mode and then per ancilla.

        Qiskit's counts are taken too.
        """
        return self._no_samples()._filled(samples)

    def draw(self, width: int = 110) -> str:
        """The circuit as text, cut off at this many columns."""
        return self._backend.drawing(self._plan, count("width", width))

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Write the program, or one file for each part, and return the paths.

        The suffix gives the language: Blackbird (.xbb), XIR (.xir), or for Qiskit OpenQASM 3 (.qasm).
        """
        path = Path(path)
        texts = {}
        for name, part in self._circuits.items():
            target = path.with_stem(f"{path.stem}_{name.replace(' ', '_')}") if self.parts else path
            texts[target] = part._backend.text(part._plan, path.suffix)
        for target, text in texts.items():
            with atomically(target) as file:
                file.write(text.encode())
        return list(texts)

    _repr_html_ = html_table

    def __repr__(self) -> str:
        if self.parts:
            rows = {
                name.replace("_", " "): value
                for name, value in self.settings.items()
                if name.endswith("_from") or name == "method"
            }
            if rows.get("phase from") == "characteristics":
                rows["phase from"] += ", integrated classically at each point that is asked for"
            rows["gates in all parts"] = self._gate_count
            rows |= {"error estimate": f"{self.error_estimate:.1e}", "least success": self.success_probability}
            return "\n".join([*(f"{name}: {part}" for name, part in self.parts.items()), table("Whole", rows)])
        rows = {name.replace("_", " "): value for name, value in self.settings.items() if name != "problem"}
        rows |= {"error estimate": f"{self.error_estimate:.1e}", "success ceiling": self.success_ceiling}
        rows |= {f"error of the {name}": share for name, share in self.budget.items() if "unverified" in self.settings}
        return f"{table('Circuit', rows, classical_notes(self.evolved_share))}\n{self.resources}"

    @property
    def _gate_count(self) -> int:
        """The gates of all the parts."""
        return sum(self.resources.gates.values())

    @property
    def _plan(self) -> Plan:
        """The gates and their readout."""
        return self._candidate.plan

    @property
    def _circuits(self) -> dict[str, "Circuit"]:
        """The parts by name, or this circuit alone."""
        return self.parts or {"u": self}

    def _operations(self, system: bool) -> list[Gate]:
        """The gates and the measurements as they stand in a program, with those of u if `system`."""
        return self._backend.operations(self._plan, self._plan.gates + self._plan.measurements(system))

    @cached_property
    def _programs(self) -> dict[float, Any]:
        """The programs that were built, by the value of ħ."""
        return {}

    def _program(self, system: bool, hbar: float | None = None) -> Any:
        """Build the `sf.Program`."""
        from ..backends.strawberry.programs import to_program

        return to_program(self._operations(system), self._plan.modes, self.cutoff, hbar)

    def _solution(self, noise: NoiseModel, state: State | Moments | None = None) -> Solution:
        """u from the final state. Its error is measured against the Hamiltonian's own simulation."""
        plan = self._plan
        reference = self._candidate.reference
        state = self._backend.run(plan, noise) if state is None else state
        self._backend.check(plan, state)
        lossless = partial(circuits.run, plan.gates, state.cutoffs if isinstance(state, State) else ())
        if isinstance(state, State) and state.pure and not state.phased:
            warn(
                "The engine gave a density matrix, as it does once a state is prepared on some of the modes. That is "
                "slow and has no global phase, so the phase is taken from our own simulation of the gates. "
                'Compile with backend="fock" for a program that stays pure.',
                UserWarning,
            )
        answer = plan.readout.answer(state, reference, lossless)
        settings = {name: value for name, value in self.settings.items() if name != "unverified" or reference.u is None}
        settings |= noise.settings | (
            {"discarded_weight": state.discarded} if isinstance(state, MatrixProductState) else {}
        )
        solution = Solution(answer.u, answer.success, answer.error(reference), settings, answer.joint)
        share = answer.joint.embedding.evolved_share(answer.u) if isinstance(answer.joint, JointState) else 1.0
        solution = replace(solution, success_ceiling=self.success_ceiling, problem=self.problem, evolved_share=share)
        if self._solved is None:
            return replace(solution, notes=classical_notes(share))
        notes = fixed_mesh_notes(self.problem) + classical_notes(share)
        return replace(solution, notes=notes, mesh_error=self._solved.mesh_error)

    def _assembled(self, parts: dict[str, Solution]) -> Solution:
        """The whole solution from those of the parts, with a warning if it misses `tol`."""
        solution = next(iter(parts.values()))
        tol = self.settings["tol"]
        if self._derivation is not None:
            kept = {
                name: value
                for name, value in solution.settings.items()
                if name in ("t", "backend", *NoiseModel._fields)
            }
            solution = assemble(self._derivation, parts, kept | {"tol": tol})[0]
        self._warn_if_off(solution.error_estimate, "loss" in solution.settings)
        return solution

    def _warn_if_off(self, error: float, lossy: bool) -> None:
        """Warn of an error above `tol`, with the remedy."""
        if not error <= (tol := self.settings["tol"]):
            whole = "Run the whole program at circuit.cutoff, and leave cutoff and steps to compile()"
            remedy = "Lower the loss" if lossy else f"It is limited by {self._limit}" if self._limit else whole
            warn(f"The circuit's answer is off by about {error:.1e}, above tol = {tol:g}. {remedy}.")

    def _no_samples(self, hbar: float | None = None) -> Samples:
        """An empty record that knows how to analyse this circuit's shots."""
        from ..backends.strawberry.programs import unit_length

        if self.parts:
            raise Unsupported("Samples give |u|², from which no phase can be assembled. Sample each of circuit.parts.")
        columns = sum(len(gate.modes) for gate in self._plan.measurements(system=True))
        chance = self.success_probability
        error = self.error_estimate
        length = 1.0 if self._backend.capabilities.qubits else unit_length(hbar)
        readout = self._plan.readout
        settings = self.settings
        if self._ring is not None:
            readout = self._ring.counted(self._plan)
            if readout is not self._plan.readout:
                settings = settings | {"counts": "of the ring's waves, scaled to ‖u‖ by a ratio from simulation"}
        return Samples(np.zeros((0, columns)), chance, error, settings, readout, length)

    def _sampled(self, shots: int, seed: int | None, noise: NoiseModel) -> Samples:
        """Simulate so many shots."""
        blank = self._no_samples()
        require_memory(3 * shots * blank.raw.shape[1], f"A record of {shots:,} shots", "Take fewer at a time")
        record, state, bias = self._backend.sample(self._plan, noise, shots, np.random.default_rng(seed))
        chance = self.success_probability
        error = self.error_estimate + bias
        if state is not None:
            solution = self._solution(noise, state)
            chance = solution.success_probability
            error = solution.error_estimate
        self._warn_if_off(error, bool(noise.settings))
        settings = blank.settings | noise.settings | {"seed": seed}
        blank = replace(blank, success_probability=chance, error_estimate=error, settings=settings)
        return blank._filled(record if (blank._lengths == 1).all() else record * blank._lengths)


def qubit_scalings(H: Hamiltonian, final_norm: float, tol: float) -> dict[str, float]:
    """Gu and Jin's counts for a smooth profile: Õ(ratio·α·T·log 1/ε) queries, with ratio = ‖u0‖/‖u(T)‖."""
    ratio = float(np.linalg.norm(H.initial)) / final_norm
    depth = -math.log(tol)
    alpha = max(map(abs, (*H.bounds, *H.H2(H.duration / 2).enclosure())))
    register = 0 if H.unitary else math.ceil(math.log2(max((H.width + 2 * depth) * depth, 2)))
    return {
        "qubits": math.ceil(math.log2(len(H.initial))) + register,
        "queries": ratio * alpha * H.duration * depth,
        "state_preparations": ratio,
    }
