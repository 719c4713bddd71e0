"""Averaging: the bands of an oscillatory system are parted, to first order in ε.

Let J = Σ i·n·P_n, S_t = Σ c_k ∂_k S + E, and D = E + Σ (c_k − B_k)·∂_k S, which is the detuning between the bands.
The near-identity change of variables

    u = Σ_n exp(inS/ε)·(P_n + ε·X_n)·V,        X_n = Σ_(m≠n) D⁻¹·P_m·C·P_n / i(n − m),

leaves an equation with no 1/ε and no fast variable:

    V_t = Σ B_k ∂_k V + Σ_n P_n·C·(P_n + ε·X_n)·V.

A source b is one more column of C, at the frequency 0. What is left out is of order ε². Where the terms in ε are
themselves far below `tol` they are dropped too, and S is then needed for the phase alone.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special
import sympy

from ...errors import Unsupported
from ...machine import Array
from ...problem.numeric import TIME, sample, tabulated, variable
from ...problem.panels import panels
from ...problem.pde import PDE
from ...problem.seams import without_seams
from ...problem.terms import Term
from ..interface import Context
from .characteristics import Characteristics
from .oscillation import Oscillation, OscillatoryReduction, Wave, slope_name
from .phase import phase_equation, slopes
from .scalar import derive_scalar
from .systems import exact_matrix, on_grids_at
from .transport import analysed

Values = Callable[[Sequence[Array]], Array]
"""From one array of points for each axis to the fields of V there."""

ZEROTH_SHARE = 0.05
"""The terms in ε are dropped if they are below this share of `tol`."""

RESONANT = 0.02
"""A detuning below this share of its largest value is a resonance or a closing gap. Errors there are not O(ε²)."""

LARGEST_MIXING = 0.5
"""Past this size of ε·X, the change of variables is no longer near the identity."""

TIMES, POINTS = 7, 512
"""The next order is sampled at so many times, and at so many points at each."""

DIFFERENCES = 24
"""The order of the difference that tells fast from slow. It passes 1e-10 of a wave at a quarter of the fast
frequency."""

STEP = 1e-4
"""The next order is differenced over this share of each axis and of the time."""


class Averaging(OscillatoryReduction):
    """The one smooth problem of the parted bands, and the phase. One equation with no source has nothing to part.

    `predicted_error` is known before anything is solved, from the next order with the data in place of V.
    It declines at once if the next order at t = 0 is already above what is `allowed`.
    """

    summary = "averaged"

    def __init__(self, pde: PDE, context: Context, allowed: float = math.inf) -> None:
        super().__init__(pde, context)
        pde, self.form, self.samples = analysed(pde, context)
        self.duration = context.duration
        self.predicted_error = 0.0
        self.correctors: list[Any] = []
        if pde.sources == (0,):
            derive_scalar(self, pde, self.form, self.samples, context)
            return
        self.lags = self.form.lags(self.samples)
        self.rays = Characteristics(
            tuple(pde.domain), tuple(self.form.speeds), self.form.E, sympy.S.Zero, self.duration
        )
        if any(
            panels(pde.with_eps(without_seams(expr)), "t", self.samples.box).breaks.size
            for expr in (*pde.sources, *self.form.C)
        ):
            raise Unsupported(
                'Averaging does not apply: a kick or a switch in time sets off a fast wave. Use method="direct".'
            )
        self._part_bands(pde)
        self._refuse_resonance(np.zeros(1))
        if 2 * self._errors(self._data, 0.0)[:, 0].min() > allowed:
            raise Unsupported("The terms that averaging leaves out are above tol.")
        self._refuse_resonance(np.linspace(0, self.duration, TIMES)[1:] if self.lags or self.form.E.has(TIME) else ())
        errors = np.array([self._errors(self._data, t) for t in np.linspace(0, self.duration, TIMES)])
        totals = errors[0, :, 0] + errors[:, :, 0].max(axis=0) + self.duration * errors[:, :, 1].mean(axis=0)
        totals += self.duration * self._resonant_rate()
        self.order = int(totals[0] > ZEROTH_SHARE * context.tol)
        self.predicted_error = float(totals[self.order])
        self._with_data = float(errors[-1, self.order, 0])
        self._add_problem(pde, context)

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return pde.fast_scale is not None

    def own_errors(self, u: Oscillation) -> dict[str, float]:
        errors = super().own_errors(u)
        errors["gradient"] *= self.pde.eps
        if self.correctors:  # V may have grown shorter waves than the data had
            t = self.duration if (rays := u.waves[0].phase.characteristics) is None else rays.duration
            at_end, secular = self._errors(u.parts["bands"].at, t)[self.order]
            errors["averaging"] = max(
                self.predicted_error + at_end - self._with_data, self.predicted_error, t * secular
            )
        return errors

    def _part_bands(self, pde: PDE) -> None:
        """Find D, each X_n with a last column for the source, and the couplings of the parted bands to each order."""
        count = len(pde.fields)
        bands = dict(zip(self.form.frequencies.tolist(), map(exact_matrix, self.form.projectors)))
        bands = dict(sorted(({0: sympy.zeros(count)} | bands).items()))
        source = sympy.Matrix([pde.with_eps(b) for b in pde.sources])
        self.C = sympy.Matrix.hstack(self.form.C, source)
        self.detuning = self.form.E * sympy.eye(count)
        for k, lag in self.lags.items():
            self.detuning -= lag * variable(slope_name(list(pde.domain)[k]))
        if sympy.diag(*self.detuning.diagonal()) == self.detuning:  # SymPy's own inverse spends seconds simplifying
            inverse = sympy.diag(*(1 / entry for entry in self.detuning.diagonal()))
        else:
            inverse = self.detuning.inv(method="ADJ", try_block_diag=True)
        self.bands = {n: sympy.diag(P, int(n == 0)) for n, P in bands.items()}
        self.couplings = [sympy.zeros(count, count + 1), sympy.zeros(count, count + 1)]
        for n, right in self.bands.items():
            pushes = (left * self.C * right / (sympy.I * (n - m)) for m, left in bands.items() if m != n)
            self.correctors.append(inverse * sum(pushes, sympy.zeros(count, count + 1)))
            self.couplings[0] += bands[n] * self.C * right
            self.couplings[1] += bands[n] * self.form.C * self.correctors[-1]

    def _refuse_resonance(self, times: Iterable[float]) -> None:
        """Decline where the detuning comes near zero at any of these times, and name the place."""
        points = [self.samples.points[name] for name in self.pde.domain]
        for t in times:
            at = self._at(points, t)
            detunings = np.linalg.eigvals(_values(self.detuning, at))
            nearest = detunings.real.min(axis=1) if not detunings.imag.any() else abs(detunings).min(axis=1)
            mixing = sum(np.linalg.norm(_values(X[:, :-1], at), 2, axis=(1, 2)) for X in self.correctors)
            resonant = nearest.min() <= RESONANT * abs(detunings).max()
            if resonant or not self.pde.eps * np.max(mixing) <= LARGEST_MIXING:
                index = np.argmin(abs(nearest)) if resonant else np.argmax(mixing)
                place = ", ".join(f"{name} = {x[index]:.3g}" for name, x in zip(self.pde.domain, points))
                why = "near a resonance or a closing gap" if resonant else "not far above ε times their coupling"
                raise Unsupported(
                    f"Averaging does not apply: at {place} and t = {t:.3g} the detuning between the bands is "
                    f"{abs(nearest[index]):.2g}, {why}. "
                    'Use method="direct" or "profile".'
                )

    def _resonant_rate(self) -> float:
        """The relative rate at which the parts of the couplings and the source that keep step with the phase drive u.

        Averaging takes these to be slow along the rays. A high difference over half a fast period passes what is not.
        """
        points = self.samples.points
        gap = abs(self.samples(self.form.E))
        fields = abs(_with_one(self._data([points[name] for name in self.pde.domain])))[..., 0]
        weights = scipy.special.comb(DIFFERENCES, range(DIFFERENCES + 1)) * (-1) ** np.arange(DIFFERENCES + 1)
        velocities = {tuple(self.form.speeds), *(tuple(B[f, f] for B in self.form.B) for f in range(self.C.rows))}
        rate = np.zeros((len(gap), self.C.rows))
        for beat, velocity in itertools.product({abs(n - m) for n in self.bands for m in self.bands} - {0}, velocities):
            delays = np.outer(np.arange(DIFFERENCES + 1) - DIFFERENCES / 2, math.pi * self.pde.eps / (beat * gap))
            at = {x: points[x] - self.samples(c).real * delays for x, c in zip(self.pde.domain, velocity)}
            at["t"] = points["t"] + delays
            for (row, column), entry in self.C.todok().items():
                values = np.nan_to_num(sample(without_seams(entry), at)) * np.ones_like(delays)
                passed = abs(weights @ values) / 2**DIFFERENCES
                rate[:, row] = np.maximum(rate[:, row], passed * fields[:, column])
        pushed = self.duration * np.linalg.norm(self.samples(self.couplings[0][:, -1]))
        source = self.pde.eps * np.linalg.norm(self.samples(self.C[:, -1])[..., 0].T / gap)
        return float(np.linalg.norm(rate) / (max(np.linalg.norm(fields[:, :-1]) + pushed, source) or 1))

    def _errors(self, V: Values, t: float) -> Array:
        """For orders 0 and 1 at one time: the relative size of the next term, and the rate at which it changes V.

        The term of order 2 is ε²·D⁻¹·(Z_t − Σ B_k ∂_k Z − C·Z), with Z = X_n·V, summed in squares over n.
        """
        points = [self.samples.points[name][:POINTS] for name in self.pde.domain]
        steps = [STEP * float(np.ptp(x)) for x in points]
        shifted = [[x + step * (j == k) for j, x in enumerate(points)] for k, step in enumerate(steps)]
        at, fields = self._at(points, t), _with_one(V(points))
        ahead = [(self._at(moved, t), _with_one(V(moved))) for moved in shifted]
        later = self._at(points, t + (delay := STEP * (self.duration or 1)))
        B = [_values(matrix, at) / step for matrix, step in zip(self.form.B, steps)]
        C = _values(self.form.C, at)
        rate = _values(self.couplings[0], at) @ fields + sum(b @ (v - fields)[:, :-1] for b, (_, v) in zip(B, ahead))
        squares = np.zeros((2, 2))
        for band, X in zip(self.bands.values(), self.correctors):
            here = _values(X, at)
            Z = here @ fields
            residual = (_values(X, later) - here) @ fields / delay + here[..., :-1] @ rate - C @ Z
            residual -= sum(b @ (_values(X, moved) @ v - Z) for b, (moved, v) in zip(B, ahead))
            within = _values(band[:-1, :-1], at)
            for order, term in enumerate(
                [Z, np.linalg.solve(_values(self.detuning, at), residual - within @ residual)]
            ):
                squares[order] += np.linalg.norm(term) ** 2, np.linalg.norm(within @ C @ term) ** 2
        norm = np.linalg.norm(fields[:, :-1]) + self.duration * np.linalg.norm(_values(self.couplings[0][:, -1], at))
        norm = max(norm, self.pde.eps * squares[0, 0] ** 0.5) or 1  # a source alone may make u of order ε
        # Inverting 1 + ε·X leaves ε²·X², and the coupling of order ε turns that into a drift of order ε³.
        mixing = np.sum([_values(X, at) for X in self.correctors], axis=0)
        twice = np.linalg.norm(mixing[..., :-1] @ mixing @ fields)
        drift = self.pde.eps * np.linalg.norm(_values(self.couplings[1][:, :-1], at), 2, axis=(1, 2)).max()
        squares[1] += twice**2, (twice * drift) ** 2
        squares[0, 1] += np.linalg.norm(_values(self.couplings[1], at) @ fields) ** 2
        return np.sqrt(squares) * self.pde.eps ** np.array([[1], [2]]) / norm

    def _at(self, points: Sequence[Array], t: float) -> dict[str, Any]:
        """The variables of the correctors at these points, with the slopes of S from characteristics."""
        at: dict[str, Any] = dict(zip(self.pde.domain, points)) | {"t": t}
        for k in self.lags:
            name = list(self.pde.domain)[k]
            at[slope_name(name)] = self.rays.slope(points, t, k, float(np.ptp(self.samples.points[name])))
        return at

    def _data(self, points: Sequence[Array]) -> Array:
        """u0 at these points."""
        data = sympy.Matrix([self.pde.with_eps(f) for f in self.samples.pde.initial])
        return _values(data, dict(zip(self.pde.domain, points)))[..., 0].T

    def _add_problem(self, pde: PDE, context: Context) -> None:
        """Add the problem of V, and that of the phase."""
        form, count, eps = self.form, len(pde.fields), pde.eps * self.order
        equation = phase_equation(
            "phase", form.speeds, form.E, sympy.S.Zero, self.samples, not self.order, context.phase
        )
        coupling = self.couplings[0] + eps * self.couplings[1]
        needed = [k for k in self.lags if coupling.has(variable(slope_name(list(pde.domain)[k])))]
        assert context.solve_phase is not None
        for k, slope in zip(
            needed, slopes(equation, needed, self.samples, min(context.tol / pde.eps, 0.1), context.solve_phase)
        ):
            name = list(pde.domain)[k]
            function = tabulated(f"S_{name}", slope, [TIME, *map(variable, pde.domain)], smooth=True)
            coupling = coupling.subs(variable(slope_name(name)), function)
            self.coefficient_error += slope.error
        at_start = {TIME: 0} | {variable(slope_name(name)): 0 for name in pde.domain}
        data = sympy.Matrix([*map(pde.with_eps, pde.initial), 1])
        data = data[:-1, :] - eps * sum(self.correctors, sympy.zeros(count, count + 1)).subs(at_start) * data
        units = np.eye(len(pde.domain) + 1, len(pde.domain), dtype=int).tolist()
        terms = [
            Term(row, column, tuple(orders), matrix[row, column])
            for orders, matrix in zip(units, [*form.B, coupling])
            for row, column in itertools.product(range(count), repeat=2)
        ]
        problem = PDE.from_terms(pde.fields, on_grids_at(pde, self.samples.seams(form.B)), terms, coupling[:, -1], data)
        projectors = np.array([np.array(band[:-1, :-1], dtype=complex) for band in self.bands.values()])
        corrector = tuple(tuple(map(tuple, (eps * X).applyfunc(without_seams).tolist())) for X in self.correctors)
        wave = Wave("bands", equation.phase, np.array([*self.bands]), projectors, corrector if self.order else ())
        self.drifts = {tuple(B[field, field] for B in form.B) for field in range(count)}
        # A problem's tolerance is half of what it is given, and the other half is the phase's.
        self.add(wave, problem, equation, pde.eps, max(context.tol - self.predicted_error, context.tol / 2))


def _values(matrix: Any, at: Mapping[str, Any]) -> Array:
    """A matrix of expressions at each point, with the points along the first axis."""
    count = len(next(iter(at.values())))
    entries = [np.broadcast_to(sample(without_seams(entry), at), count) for entry in matrix]
    return np.nan_to_num(np.transpose(entries)).reshape(count, *matrix.shape)


def _with_one(fields: Array) -> Array:
    """The fields as a column at each point, with a last entry 1 for the source."""
    return np.c_[fields.T, np.ones(fields.shape[1])][..., None]
