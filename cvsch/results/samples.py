"""Measurement records, simulated or real, and what can be estimated from them."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from ..encodings.photons import PhotonReadout, RegisterReadout, Tally
from ..encodings.readout import Readout
from ..errors import CvschError, count, shorten, suggest, table, warn
from ..machine import Array, require_memory
from . import storage

LEAST_FOR_SPREAD = 30
"""The error bar of a moment comes from the shots' own spread, which fewer would understate."""
SURPRISE = 6.0
"""An accepted fraction that is so many standard errors from the expected one is no chance."""


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: Any
    error: Any

    def __str__(self) -> str:
        if np.ndim(self.value):
            return " ± ".join(np.array2string(part, precision=4, threshold=16) for part in self)
        return f"{self.value:.4g} ± {self.error:.2g}"


@storage.stored("samples", "raw success_probability error_estimate settings _readout _unit_length")
@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """`raw` has a row per shot, and a column for each system mode and then each ancilla, as a device gives them.

    Estimates carry the statistical error, and on a grid what its points cannot tell.
    `error_estimate` is the circuit's own, relative in u, and
    `success_probability` is the accepted fraction that its simulation expects.
    """

    raw: Array
    success_probability: float
    error_estimate: float
    settings: dict[str, Any]
    _readout: Readout
    _unit_length: float

    @cached_property
    def accepted(self) -> Array:
        """For each shot, whether every ancilla read within its window."""
        return self._readout.accepted(self._record)

    @property
    def accepted_fraction(self) -> Estimate:
        """The share of the shots that were accepted, which estimates the success probability."""
        return self._total(np.ones((len(self.raw), 1)), scaled=False, scalar=True)

    @property
    def norm(self) -> Estimate:
        """‖u‖ in L2."""
        weights = np.ones((len(self.raw), 1)) if self._readout.homodyne else self._counts.sum(axis=1)[:, None]
        square = self._total(weights, scalar=True)
        return Estimate(math.sqrt(square.value), square.error / (2 * math.sqrt(square.value) or 1))

    @property
    def populations(self) -> Estimate:
        """|u_j|² for each unknown: the entries of an ODE's u, or the coefficients of a PDE's in its basis."""
        return Estimate(*(part.reshape(self._readout.shape) for part in self._total(self._counts)))

    def intensity(self, edges: Any, axis: str | None = None) -> Estimate:
        """The mean of |u|² between neighbouring `edges` along one axis, integrated over the other axes."""
        x, shot, weight = self._readout.hits(self._record)
        edges = np.asarray(edges, dtype=float)
        if axis not in (None, *self._readout.axis_names) or (axis is None and len(self._readout.axis_names) > 1):
            raise CvschError(f"Name one axis, not {shorten(axis)}. {suggest(str(axis), self._readout.axis_names)}")
        if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise CvschError("The edges must be two or more ascending numbers, such as np.linspace(-3, 3, 25).")
        index = self._readout.axis_names.index(axis) if axis else 0
        if cells := self._readout.cells:
            found = [
                self._total(scipy.sparse.csr_array((weight, (shot, which)), (len(self.raw), shares.shape[0])) @ shares)
                for which, shares in cells[index].shares(x[:, index], edges)
            ]
            return Estimate(*(part / np.diff(edges) for part in _with_grid_doubt(*found)))
        bins = np.searchsorted(edges, x[:, index], side="right")
        hits = scipy.sparse.csr_array((weight, (shot, bins)), (len(self.raw), len(edges) + 1))[:, 1:-1]
        return Estimate(*(part / np.diff(edges) for part in self._total(hits)))

    def moments(self) -> tuple[Estimate, Estimate]:
        """The mean and covariance of the position under |u|²/‖u‖²."""
        x, shot, weight = self._readout.hits(self._record)
        by_shot = scipy.sparse.csr_array(
            (weight * self.accepted[shot], (shot, np.arange(len(x)))), (len(self.raw), len(x))
        )
        self._require(by_shot.sum(axis=1), LEAST_FOR_SPREAD)
        if not (cells := self._readout.cells):
            return _moments(by_shot, x, x**2)
        powers = np.array([axis.powers(x[:, index]) for index, axis in enumerate(cells)])
        smooth, stepped = (_moments(by_shot, first.T, second.T) for first, second in powers.transpose(1, 2, 0, 3))
        return _with_grid_doubt(smooth[0], stepped[0]), _with_grid_doubt(smooth[1], stepped[1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load_result` reads back."""
        storage.save(self, path)

    def _is_consistent(self) -> bool:
        """Whether a stored record has real rows, with a column for each detector."""
        return self.raw.ndim == 2 and self.raw.dtype.kind != "c" and self.raw.shape[1] >= len(self._readout.system)

    def _filled(self, raw: Any) -> Self:
        """These settings with a record of shots, which is checked, as it may come from anywhere."""
        raw = raw.get_counts() if hasattr(raw, "get_counts") else raw
        if isinstance(raw, Mapping):
            rows, repeats = self._read_counts(raw)
            require_memory(repeats.sum() * rows.shape[1], "A row for each of these shots", "Take fewer at a time")
            raw = np.repeat(rows, repeats, axis=0)
        try:
            raw = np.asarray(raw)
        except ValueError:
            raise CvschError("The rows of the samples differ in length. Give one column for each detector.") from None
        columns = self.raw.shape[1]
        if raw.dtype.kind not in "iuf" or raw.ndim != 2 or raw.shape[1] != columns or not np.isfinite(raw).all():
            raise CvschError(f"The samples have shape {raw.shape}. They must be finite, in {columns} columns.")
        count("The number of shots", len(raw))
        counts = raw[:, : 0 if self._readout.homodyne else len(self._readout.system)]
        if np.any(counts < 0) or np.any(counts % 1):
            raise CvschError("The samples hold photon counts that are not whole numbers. Check their columns.")
        return replace(self, raw=raw)

    def _rows(self, record: Any) -> tuple[Array, Array]:
        """A record from anywhere as checked rows at ħ = 1, with the shots of each."""
        record = record.get_counts() if hasattr(record, "get_counts") else record
        if isinstance(record, Mapping):
            return self._read_counts(record)
        rows = self._filled(record.raw if isinstance(record, Samples) else record)._record
        return rows, np.ones(len(rows))

    def _tally(self, record: Any) -> Tally:
        """The counts in a record from anywhere, added up."""
        assert isinstance(self._readout, PhotonReadout)
        tally = self._readout.tally(*self._rows(record))
        if not isinstance(self._readout, RegisterReadout) or "unverified" in self.settings:
            return tally
        found = tally.found.sum() / tally.trials
        chance = self.success_probability
        if abs(found - chance) > SURPRISE * math.sqrt(chance * abs(1 - chance) / tally.trials) + 1e-3 * chance:
            warn(
                f"{found:.3g} of the shots were accepted, where this circuit gives {chance:.3g}. So the device is "
                "noisy, and the error estimate does not count that."
            )
        return tally

    def _read_counts(self, counts: Mapping[Any, Any]) -> tuple[Array, Array]:
        """Qiskit's counts as rows, with the shots of each."""
        if not isinstance(self._readout, RegisterReadout):
            raise CvschError('Counts are for circuits with backend="qiskit". Give a row for each shot.')
        return self._readout.read_counts(counts)

    def __repr__(self) -> str:
        if not len(self.raw):
            return "Samples: none yet"
        rows = {name.replace("_", " "): value for name, value in self.settings.items() if name != "problem"}
        rows |= {"shots": len(self.raw), "accepted": f"{self.accepted.sum()}, fraction {self.accepted_fraction}"}
        try:
            rows["‖u‖"] = self.norm
            if self._readout.homodyne:
                rows["mean position"] = self.moments()[0]
            else:
                rows["populations"] = self.populations
        except CvschError as refusal:
            return table("Samples", rows, [str(refusal)])
        return table("Samples", rows | {"circuit's error": f"{self.error_estimate:.1e}"})

    @cached_property
    def _record(self) -> Array:
        """The shots at ħ = 1."""
        return self.raw / self._lengths

    @property
    def _lengths(self) -> Array:
        """For each column, the device's reading for 1."""
        columns = self.raw.shape[1]
        quadratures = np.isin(range(columns), self._readout.ancillas(columns)) | self._readout.homodyne
        return np.where(quadratures, self._unit_length, 1)

    @cached_property
    def _counts(self) -> Any:
        """For each shot, the photons found in each unknown."""
        return self._readout.counts(self._record)

    def _total(self, weights: Any, scaled: bool = True, scalar: bool = False) -> Estimate:
        """The mean over shots of accepted weights, as a part of ‖u‖² if `scaled`."""
        per = np.ones(len(self.raw))
        factor = 1.0
        if scaled:
            per = self._readout.exposure(self._record)
            factor = self._readout.full_norm(self._record)
            self._require(self.accepted * per)
        value, error = _ratio(scipy.sparse.diags_array(1.0 * self.accepted) @ weights, per)
        error = np.where(value > 0, error, 1 / per.sum())  # what was never seen is known to about one count
        return Estimate(*(float(factor * part[0]) if scalar else factor * part for part in (value, error)))

    def _require(self, weights: Array, least: int = 1) -> None:
        """Refuse an estimate from fewer than `least` accepted shots, with the number that is needed."""
        if (found := np.count_nonzero(weights)) < least:
            needed = f"{100 / self.success_probability:.2g}" if self.success_probability else "more than 1e308"
            few = (
                f"Only {found} of the {len(self.raw):,} shots were"
                if found
                else f"None of the {len(self.raw):,} shots was"
            )
            raise CvschError(
                f"{few} accepted with light in it, as the chance of success is {self.success_probability:.2g}. "
                f"A hundred accepted shots need about {needed}."
            )


def _moments(by_shot: Any, x: Array, squares: Array) -> tuple[Estimate, Estimate]:
    """The mean and covariance from detections at x. On a grid each stands for a spread, with these mean `squares`."""
    counts = by_shot.sum(axis=1)
    mean = _ratio(by_shot @ x, counts)
    offsets = x - mean.value
    rows = [
        _ratio(by_shot @ (offset[:, None] * offsets + unit * (squares - x**2)), counts)
        for offset, unit in zip(offsets.T, np.eye(x.shape[1]))
    ]
    return mean, Estimate(*np.swapaxes(np.array(rows), 0, 1))


def _with_grid_doubt(smooth: Estimate, stepped: Estimate) -> Estimate:
    """A grid does not say what |u|² does between its points. Two readings of that differ, and the bar counts it."""
    return Estimate(smooth.value, np.hypot(smooth.error, smooth.value - stepped.value))


def _ratio(y: Any, z: Array) -> Estimate:
    """Σy/Σz for each column of y, with its standard error by the delta method."""
    value = y.sum(axis=0) / z.sum()
    scatter = (y**2).sum(axis=0) - 2 * value * (y.T @ z) + value**2 * (z @ z)
    return Estimate(value, np.sqrt(np.maximum(scatter, 0)) / z.sum())
