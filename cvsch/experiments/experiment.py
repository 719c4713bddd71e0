"""An experiment: circuits to run, the shots that each needs, and the analysis of what they give."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..backends.interface import NoiseModel
from ..backends.qiskit import Qiskit
from ..compiler.circuit import Circuit
from ..encodings.photons import Tally
from ..errors import CvschError, count, table
from ..gates.resources import Resources
from ..results import storage
from ..results.estimators import Analysis
from ..results.samples import Estimate
from ..results.solution import Solution
from ..threads import on_one_blas_thread

MOST_SHOTS = 2**62
"""NumPy draws multinomials in 64-bit integers."""


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """Circuits whose measurement outcomes give u, or one functional of it, with no access to the state.

    Run each of `circuits` for its `shots`, on any machine, and give the records to `analyse`. Or simulate it all with
    `run`. One that was loaded from a file can analyse, and has no circuits.
    """

    circuits: dict[str, Circuit]
    _analysis: Analysis
    _expected: dict[NoiseModel, dict[str, Tally]] = field(default_factory=dict)

    @property
    def shots(self) -> dict[str, int]:
        """For each circuit, the shots that it needs for `tol`, accepted or not."""
        return dict(self._analysis.shots)

    @property
    def settings(self) -> dict[str, Any]:
        """How it was made, with what is computed classically."""
        return dict(self._analysis.settings)

    def analyse(self, records: Mapping[str, Any]) -> Solution | Estimate:
        """The result from outcomes alone. Each record has rows as in `Samples.raw`, or is Qiskit's counts."""
        return self._with_problem(self._analysis.result(self._analysis.tallied(records)))

    @on_one_blas_thread
    def run(
        self,
        shots: int | None = None,
        seed: int | None = None,
        *,
        loss: float = 0.0,
        efficiency: float = 1.0,
        sampler: Any = None,
    ) -> Solution | Estimate:
        """Simulate the shots, and analyse them. Tallies are drawn whole, so their number costs no time or memory.

        shots: their total, shared out as `self.shots` is. By default it is what `tol` needs.
        loss, efficiency: as for `Circuit.run`. The bias that they leave is simulated, and added to the error.
        sampler: a Qiskit sampler, which then runs the circuits in place of our simulator. If its answer is further
            from that of the ideal circuits than its shots explain, the rest is added to the error.
        """
        if not self.circuits:
            raise CvschError("A loaded experiment has no circuits. Give its records to analyse().")
        noise = NoiseModel.checked(loss, efficiency)
        if sampler is not None:
            return self._on_sampler(sampler, self._shared_out(shots), seed is None and noise == NoiseModel())
        rng = np.random.default_rng(None if seed is None else count("seed", seed, 0))
        expected = self._mean_tallies(noise)
        tallies = {name: _drawn(expected[name], taken, rng) for name, taken in self._shared_out(shots).items()}
        analysis = replace(self._analysis, settings=self.settings | noise.settings | {"seed": seed})
        return self._with_problem(analysis.result(tallies, self._bias(noise), "Lower the loss"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what `analyse` needs, for `Experiment.load`. Each circuit has its own `save`."""
        storage.save(self._analysis, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The experiment that `save` wrote, perhaps in another process."""
        if not isinstance(analysis := storage.read(path), Analysis):
            raise CvschError(f"{path} is no experiment. Open results with load_result(), and jobs with Job.load().")
        return cls({}, analysis)

    def __repr__(self) -> str:
        rows = {name.replace("_", " "): value for name, value in self.settings.items() if name != "problem"}
        rows |= {"circuits' own error": f"{self._analysis.bias:.1e}", "circuits": len(self.shots)}
        gates = {name: sum(circuit.resources.gates.values()) for name, circuit in self.circuits.items()}
        for name, shots in self.shots.items():
            size = f"{_width(self.circuits[name].resources)}, {gates[name]:,} gates, " if gates else ""
            rows[name] = f"{size}{shots:,} shots"
        rows["shots in all"] = f"{sum(self.shots.values()):,}"
        if gates:
            rows["shots × gates"] = f"{sum(gates[name] * shots for name, shots in self.shots.items()):.2e}"
        return table("Experiment", rows)

    def _on_sampler(self, sampler: Any, shots: dict[str, int], plain: bool) -> Solution | Estimate:
        """The result from a Qiskit sampler. `plain` says that no option of our own simulator was given."""
        backend = next(iter(self.circuits.values()))._backend
        if not isinstance(backend, Qiskit):
            raise CvschError('A sampler runs Qiskit\'s circuits. Design the experiment with backend="qiskit".')
        if not plain:
            raise CvschError("A sampler has its own seed and its own noise. Leave seed, loss and efficiency out.")
        counts = backend.counts({name: circuit._plan for name, circuit in self.circuits.items()}, shots, sampler)
        analysis = replace(self._analysis, settings=self.settings | {"sampler": type(sampler).__name__})
        tallies = analysis.tallied(counts)
        ideal = self._mean_tallies(NoiseModel())
        variance = sum(analysis.estimate(tallies, noisy=True)[1].values())
        bias = math.sqrt(max(analysis.distance(ideal, tallies) ** 2 - variance, 0))
        return self._with_problem(analysis.result(tallies, bias, "The sampler is noisy, beside our simulation"))

    def _shared_out(self, total: int | None) -> dict[str, int]:
        """A total of shots, shared out as the planned ones are."""
        planned = sum(self.shots.values())
        total = planned if total is None else count("shots", total)
        if total > MOST_SHOTS:
            raise CvschError(f"{total:.1e} shots are past the limit of {MOST_SHOTS:.1e}. Take fewer, or raise tol.")
        return {name: max(shots * total // planned, 1) for name, shots in self.shots.items()}

    def _mean_tallies(self, noise: NoiseModel) -> dict[str, Tally]:
        """What one shot of each circuit gives on average. Each is simulated once."""
        if noise not in self._expected:
            self._expected[noise] = {x: c._backend.expected(c._plan, noise) for x, c in self.circuits.items()}
        return self._expected[noise]

    def _bias(self, noise: NoiseModel) -> float:
        """How far this noise moves the answer from infinitely many shots, as a relative error."""
        if noise == NoiseModel():
            return 0.0
        return self._analysis.distance(*(self._mean_tallies(model) for model in (NoiseModel(), noise)))

    def _with_problem(self, result: Solution | Estimate) -> Solution | Estimate:
        """A solution knows its problem, where we do."""
        problems = [circuit.problem for circuit in self.circuits.values()]
        return replace(result, problem=problems[0]) if problems and isinstance(result, Solution) else result


def _drawn(expected: Tally, shots: int, rng: np.random.Generator) -> Tally:
    """The tally of so many shots. The counts do not depend on how the number of trials itself varies."""
    trials = round(shots * expected.trials)
    chances = expected.found / max(expected.trials, expected.found.sum() * (1 + 1e-12))
    return Tally(rng.multinomial(trials, np.r_[chances, 0])[:-1].astype(float), trials)


def _width(resources: Resources) -> str:
    """The qubits of a circuit for a stack of qubits, and else its modes."""
    return f"{resources.qubits} qubits" if resources.qubits > resources.modes else f"{resources.modes} modes"
