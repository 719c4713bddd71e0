"""An experiment: circuits to run, the shots that each needs, and the analysis of what they give."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..backends.interface import NoiseModel
from ..backends.qiskit import Routed
from ..compiler.circuit import Circuit
from ..encodings.photons import MOST_TALLIED, PhotonReadout, Tally
from ..errors import CvschError, count, html_table, table
from ..gates.resources import Resources
from ..machine import require_memory
from ..results import storage
from ..results.estimators import CONTROL, Estimator
from ..results.samples import Estimate
from ..results.solution import Solution
from ..threads import on_one_blas_thread
from .samplers import sampled

MOST_SHOTS = 2**62
"""NumPy draws multinomials in 64-bit integers."""

LONG_RUN = 100_000
"""So many shots of a homodyne detector give their variance to about a percent."""

SURPRISE = 3.5
"""An ideal sampler strays by more standard errors than this in 1 run of 2,000."""


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """Circuits whose measurement outcomes give u, a functional or an expectation value, with no access to the state.

    Run each of `circuits` for its `shots`, on any machine, and give the records to `analyse`. Or simulate it all with
    `run`. One that was loaded from a file can analyse, and has no circuits.
    """

    circuits: dict[str, Circuit]
    _analysis: Estimator
    _expected: dict[NoiseModel, dict[str, Any]] = field(default_factory=dict)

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
        record: str | os.PathLike[str] | None = None,
    ) -> Solution | Estimate:
        """Simulate the shots, and analyse them. Tallies are drawn whole, so their number costs no time or memory.

        shots: their total, shared out as `self.shots` is. By default it is what `tol` needs.
        loss, efficiency: as for `Circuit.run`. The bias that they leave is simulated, and added to the error.
        sampler: a Qiskit sampler, which then runs the circuits in place of our simulator.
        record: the file that keeps a sampler's counts, job by job. A run that was interrupted goes on from it. On a
            device it is by default a new file in the working directory.
        """
        if not self.circuits:
            raise CvschError("A loaded experiment has no circuits. Give its records to analyse().")
        noise = NoiseModel.checked(loss, efficiency)
        if sampler is not None:
            if seed is not None or noise != NoiseModel():
                raise CvschError("A sampler has its own seed and its own noise. Leave seed, loss and efficiency out.")
            return self._from_sampler(sampled(self.circuits, self._shared_out(shots), sampler, record), sampler)
        if record is not None:
            raise CvschError("A record keeps a sampler's counts. Give a sampler, or leave it out.")
        rng = np.random.default_rng(None if seed is None else count("seed", seed, 0))
        taken = {name: n for name, n in self._shared_out(shots).items() if name != CONTROL}
        if self._is_tallied:
            tallies = {name: _drawn(self._mean_tallies(noise)[name], n, rng) for name, n in taken.items()}
        else:
            tallies = self._sampled(taken, noise, rng)
        analysis = replace(self._analysis, settings=self.settings | noise.settings | {"seed": seed})
        return self._with_problem(analysis.result(tallies, self._bias(noise), "Lower the loss"))

    def routed(self, device: Any) -> dict[str, Routed]:
        """For each circuit, its cost on a Qiskit backend or target. See `Circuit.routed`."""
        return {name: circuit.routed(device) for name, circuit in self.circuits.items()}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write what `analyse` needs, for `Experiment.load`. Each circuit has its own `save`."""
        storage.save(self._analysis, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The experiment that `save` wrote, perhaps in another process."""
        if not isinstance(analysis := storage.read(path), Estimator):
            raise CvschError(f"{path} is no experiment. Open results with load_result(), and jobs with Job.load().")
        return cls({}, analysis)

    _repr_html_ = html_table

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

    def _from_sampler(self, counts: Mapping[str, Any], sampler: Any) -> Solution | Estimate:
        """The result from a sampler's counts. Where the circuits were simulated, it is held against that too."""
        analysis = replace(self._analysis, settings=self.settings | {"sampler": type(sampler).__name__})
        tallies = analysis.tallied(counts)
        bias = 0.0
        if NoiseModel() in self._expected:
            variance = sum(analysis.estimate(tallies, noisy=True)[1].values())
            gap = analysis.distance(self._mean_tallies(NoiseModel()), tallies)
            bias = math.sqrt(gap**2 - variance) if gap**2 > SURPRISE**2 * variance else 0.0
        return self._with_problem(analysis.result(tallies, bias, "The sampler is noisy, beside our simulation"))

    @property
    def _is_tallied(self) -> bool:
        """Whether each circuit counts photons, in few enough outcomes to hold the chance of each."""
        readouts = [circuit._plan.readout for circuit in self.circuits.values()]
        return all(isinstance(each, PhotonReadout) and each.qubits <= MOST_TALLIED for each in readouts)

    def _sampled(self, shots: Mapping[str, int], noise: NoiseModel, rng: np.random.Generator) -> dict[str, Any]:
        """The tallies of shots that are simulated one by one."""
        tallies = {}
        for name, taken in shots.items():
            circuit, blank = self.circuits[name], self._analysis.blanks[name]
            require_memory(3 * taken * blank.raw.shape[1], f"A record of {taken:,} shots", "Take fewer")
            rows = circuit._backend.sample(circuit._plan, noise, taken, rng)[0]
            tallies[name] = self._analysis.tally(name, rows * blank._lengths)
        return tallies

    def _shared_out(self, total: int | None) -> dict[str, int]:
        """A total of shots, shared out as the planned ones are."""
        planned = sum(self.shots.values())
        total = planned if total is None else count("shots", total)
        if total > MOST_SHOTS:
            raise CvschError(f"{total:.1e} shots are past the limit of {MOST_SHOTS:.1e}. Take fewer, or raise tol.")
        return {name: max(shots * total // planned, 1) for name, shots in self.shots.items()}

    def _mean_tallies(self, noise: NoiseModel) -> dict[str, Any]:
        """What each circuit gives on average, simulated once. Where that is no table, it is a long run."""
        if noise not in self._expected:
            own = {name: circuit for name, circuit in self.circuits.items() if name != CONTROL}
            if self._is_tallied:
                self._expected[noise] = {x: c._backend.expected(c._plan, noise) for x, c in own.items()}
            else:
                self._expected[noise] = self._sampled(dict.fromkeys(own, LONG_RUN), noise, np.random.default_rng(0))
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
