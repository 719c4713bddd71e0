"""A number that is a mean over shots: an expectation value, or a functional of a problem too large for a mesh.

Each setting s gives every shot the values n_s and d_s, which are 0 unless the shot is accepted. Then

    N = N₀ + Σ_s mean(n_s),    D = D₀ + Σ_s mean(d_s),

and the result is N, or N/D if it is normalised. Its variance is Σ_s var(n_s − d_s·N/D)/(shots_s·D²).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..encodings.photons import BinaryReadout, PhotonReadout, Tally
from ..machine import Array
from ..problem.numeric import evaluate
from . import storage
from .estimators import Estimator
from .samples import Estimate, Samples

QUADRATURE = "q"
"""The variable of a table that is an expression: what a homodyne detector shows, at ħ = 1."""

Tables = Sequence[tuple[complex, Mapping[str, Any]]]
"""Σ weight·Π table[digit], with each table under the number of its register."""


class Outcomes(NamedTuple):
    """What each register showed in the accepted shots, how often, and out of how many trials."""

    digits: Sequence[Array]
    found: Array
    trials: float


@storage.stored("setting", "widths numerator denominator peak")
@dataclass(frozen=True, eq=False)
class Setting:
    """The values of one circuit's outcomes. `widths` holds the qubits of each register, or the size of the one on
    rails.

    `peak` is ‖u‖² if every shot were accepted, and infinite in an interferometer.
    """

    widths: tuple[int, ...]
    numerator: Tables
    denominator: Tables
    peak: float

    def outcomes(self, blank: Samples, record: Any) -> Outcomes:
        """From a record of shots, Qiskit's counts, or a tally."""
        readout = blank._readout
        if isinstance(record, Tally):
            seen = np.flatnonzero(record.found)
            sizes = [2**width for width in self.widths] if isinstance(readout, BinaryReadout) else self.widths
            return Outcomes(np.unravel_index(seen, sizes), record.found[seen], record.trials)
        rows, repeats = blank._rows(record)
        kept = readout.accepted(rows)
        system = rows[:, : len(readout.system)]
        if isinstance(readout, BinaryReadout):
            intact = (system[:, ::2] + system[:, 1::2] == 1).all(axis=1)
            registers = np.split(system[kept, 1::2].astype(int), np.cumsum(self.widths)[:-1], axis=1)
            digits = [bits @ 2 ** np.arange(bits.shape[1])[::-1] for bits in registers]
            return Outcomes(digits, repeats[kept], float(repeats @ intact))
        if isinstance(readout, PhotonReadout):
            shot, rail = np.nonzero(system[kept])
            return Outcomes([rail], system[kept][shot, rail] * repeats[kept][shot], float(repeats @ system.sum(axis=1)))
        return Outcomes([np.zeros(kept.sum(), int), *system[kept].T], repeats[kept], float(repeats.sum()))


def values(tables: Tables, outcomes: Outcomes) -> Array:
    """The value of each outcome. A count past the end of a table has the value 0."""
    total = np.zeros(len(outcomes.found), dtype=complex)
    for weight, factors in tables:
        term: Any = weight
        for register, table in factors.items():
            digit = outcomes.digits[int(register)]
            if isinstance(table, np.ndarray):
                term = term * np.r_[table, 0][np.minimum(digit, len(table)).astype(int)]
            else:
                term = term * evaluate(table, {QUADRATURE: digit})
        total += term
    return total


@storage.stored("averages", "blanks shots bias settings parts offsets normalised real scale control")
@dataclass(frozen=True, eq=False, kw_only=True)
class Averages(Estimator):
    """`offsets` are N₀ and D₀. `tol` is a share of the `scale`, and if that is None it is read from the counts."""

    parts: dict[str, Setting]
    offsets: tuple[complex, float] = (0.0, 0.0)
    normalised: bool = False
    real: bool = True
    scale: float | None = None

    def tally(self, name: str, record: Any) -> Outcomes:
        return self.parts[name].outcomes(self.blanks[name], record)

    def estimate(self, tallies: Mapping[str, Any], noisy: bool = False) -> tuple[Any, dict[str, float]]:
        value, variances, scale = self._moments(tallies)
        return value, {name: variance / scale**2 for name, variance in variances.items()}

    def predicted_variances(self, accepted: Mapping[str, float], success: float) -> dict[str, float]:
        """A setting of O has ‖O_s·u‖ ≤ ‖Ou‖ unless terms cancel. One of a functional has the values ±factor."""
        if self.real:
            return dict.fromkeys(self.parts, 1 / success)
        return {x: accepted[x] * abs(part.numerator[0][0] / (self.scale or 1)) ** 2 for x, part in self.parts.items()}

    def distance(self, first: Mapping[str, Any], second: Mapping[str, Any]) -> float:
        (one, _, scale), (other, _, _) = self._moments(first), self._moments(second)
        return abs(one - other) / scale

    def finished(self, value: Any, error: float, statistical: float, tallies: Mapping[str, Any]) -> Estimate:
        return Estimate(value, error * self._moments(tallies)[2])

    def _moments(self, tallies: Mapping[str, Any]) -> tuple[Any, dict[str, float], float]:
        """The result, the variance that each setting gives it, and the scale."""
        found = {}
        for name, part in self.parts.items():
            seen = tallies[name] if isinstance(tallies[name], Outcomes) else self.tally(name, tallies[name])
            n, d = values(part.numerator, seen), values(part.denominator, seen).real
            found[name] = n.real if self.real else n, d, seen.found / seen.trials, seen.trials
        top = self.offsets[0] + sum(n @ chances for n, _, chances, _ in found.values())
        square = self.offsets[1] + sum(d @ chances for _, d, chances, _ in found.values())
        ratio, bottom = (top / square, square) if self.normalised else (0, 1)
        variances = {}
        for name, (n, d, chances, trials) in found.items():
            deviations = (n - ratio * d) / bottom
            variances[name] = max(abs(deviations) ** 2 @ chances - abs(deviations @ chances) ** 2, 0) / trials
        image = sum(abs(n) ** 2 @ chances / self.parts[x].peak for x, (n, _, chances, _) in found.items())
        scale = self.scale or math.sqrt(image * abs(square)) / abs(bottom) or 1.0
        return float(np.real(top / bottom)) if self.real else complex(top), variances, scale
