"""Carleman's method. With u = base + Σ a_k·φ_k, the monomials of the a_k obey a linear system, cut off at an order.

See Liu et al., in docs/references.md.

Each mode has a grade: the order at which it first appears. A monomial is kept if its grades add up to the order or
less. That of degree k is scaled by √(k!/α!)·γ^(1−k), as a Fock state is, which keeps λmax(H1) small.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ...bases.space import Expansion
from ...errors import TooLarge
from ...machine import Array
from ...problem.pde import PDE
from ..hierarchy import Hierarchy, Level
from ..projected import in_time
from .taylor import Monomial, TaylorSeries

MOST_MONOMIALS, MOST_ORDER = 2500, 40
"""A larger system takes too long to evolve, and a higher order loses its digits."""

PER_GRADE = 0.25
"""A mode that is smaller than another by this factor is one grade later."""

NEVER = 1e-13
"""An entry below this share of its neighbours is rounding."""

SCALINGS = (1.0, 0.7, 1.4, 0.5, 2.0, 0.35)
"""The values of γ that are tried, as multiples of the norm of the a_k."""

MOST_TRIED = 250
"""γ is chosen anew up to so many monomials, and then kept."""


class Carleman(Hierarchy):
    """The hierarchy about one base, which is a constant for each field."""

    doubt = 2.5
    failure = (
        "Carleman's series, which does not converge here: the nonlinearity is too strong, or u blows up. "
        "Shorten t, make the data smaller, or add damping"
    )

    def __init__(self, pde: PDE, duration: float, base: Sequence[complex], size: int) -> None:
        self.pde: PDE = pde
        self.duration, self.base = duration, base
        self.series = TaylorSeries(pde, base, size, duration)
        self.scaling = SCALINGS[0]

    def levels(self) -> Iterator[Level]:
        held = last = 0
        for order in range(1, MOST_ORDER + 1):
            try:
                grades = self._grades(order)
                while self.series.is_outgrown(grades <= order):
                    self.series = self.series.finer()
                    grades = self._grades(order)
                monomials, entries = self._system(grades, order)
            except TooLarge:
                if not held:
                    raise
                return
            if len(monomials) > held:  # an order that adds nothing is passed over
                held, last = len(monomials), order
                yield self._level(monomials, entries, grades, order)
        if last < MOST_ORDER / 2:  # the series has ended
            self.changes = 0

    def unseen(self, level: Level, history: Callable[[Sequence[float]], Sequence[Expansion]]) -> float:
        return self.series.remainder(history, level.settings["carleman_order"])

    def _grades(self, order: int) -> Array:
        """The grade of each mode, as far as this order shows."""
        series = self.series
        first = np.maximum(abs(series.start), series.response(()))
        grades = 1 + _later(first / (first.max() or 1))
        for _ in range(order + 1):
            before = grades.copy()
            for monomial in _monomials(before, order, series.degree):
                felt = series.response(monomial)
                felt = np.minimum(felt, 1) if len(monomial) == 1 else felt / (felt.max() or 1)
                grades = np.minimum(grades, before[list(monomial)].sum() + _later(felt))
            if (np.minimum(grades, order + 1) == np.minimum(before, order + 1)).all():
                break
        return grades

    def _system(self, grades: Array, order: int) -> tuple[list[Monomial], list[tuple[int, Monomial, Array]]]:
        """The monomials that u depends on, and the entries of d(a^β)/dt = Σ β_i·a^(β − e_i)·Σ F_iα·a^α."""
        series = self.series
        feeding = defaultdict[int, list[tuple[float, Monomial, Array]]](list)
        for monomial in [(), *_monomials(grades, order, series.degree)]:
            terms = series.terms(monomial)
            sizes = abs(terms).max(axis=0)
            for mode in np.flatnonzero((sizes > NEVER * max(sizes.max(), series.floor)) & (grades <= order)).tolist():
                feeding[mode].append((grades[list(monomial)].sum(), monomial, terms[:, mode]))
        monomials: list[Monomial] = [(mode,) for mode in range(series.shown) if grades[mode] <= order] or [(0,)]
        known, entries = {(), *monomials}, []
        for row, monomial in enumerate(monomials):  # the list grows as it is read
            for mode, power in Counter(monomial).items():
                rest = list(monomial)
                rest.remove(mode)
                room = order - grades[rest].sum()
                for grade, added, values in feeding[mode]:
                    if grade <= room:
                        entries.append((row, column := tuple(sorted([*rest, *added])), power * values))
                        if column not in known:
                            known.add(column)
                            monomials.append(column)
            if len(monomials) > MOST_MONOMIALS:
                raise TooLarge(f"Order {order} needs more than {MOST_MONOMIALS:,} monomials. Raise tol.")
        return monomials, entries

    def _level(
        self, monomials: list[Monomial], entries: list[tuple[int, Monomial, Array]], grades: Array, order: int
    ) -> Level:
        """The ODE of one order, in the scaling that makes ‖y(0)‖·exp(λmax·T) least."""
        series, size = self.series, len(monomials)
        index = {monomial: k for k, monomial in enumerate([*monomials, ()])}
        places = [row for row, _, _ in entries], [index[column] for _, column, _ in entries]
        values = np.reshape([values for *_, values in entries], (len(entries), len(series.times))).T
        matrices = [scipy.sparse.csr_array((each, places), (size, size + 1), dtype=complex) for each in values]
        degrees = np.array([len(monomial) for monomial in monomials])
        fock = np.sqrt(
            [math.factorial(len(m)) / math.prod(map(math.factorial, Counter(m).values())) for m in monomials]
        )
        start = np.array([series.start[list(monomial)].prod() for monomial in monomials])
        norm = max(np.linalg.norm(series.start), np.linalg.norm(series.response(()))) or 1

        def scaled(factor: float) -> tuple[list[Any], Array]:
            scales = fock * (factor * norm) ** (1.0 - degrees)
            left, right = scipy.sparse.diags_array(scales), scipy.sparse.diags_array(np.r_[1 / scales, 1])
            return [(left @ matrix @ right).tocsr() for matrix in matrices], scales * start

        def cost(factor: float) -> float:
            parts, data = scaled(factor)
            whole = np.sum([part[:, :size].toarray() for part in parts], axis=0)
            rate = scipy.linalg.eigvalsh(whole + whole.conj().T)[-1] / 2
            return float(math.log(np.linalg.norm(data) + norm * 1e-3) + rate * self.duration)

        self.scaling = min(SCALINGS, key=cost) if size <= MOST_TRIED else self.scaling
        parts, data = scaled(self.scaling)
        A = in_time({f: part[:, :size] for f, part in zip(series.times, parts)})
        sources = {f: part[:, [size]].toarray().ravel() for f, part in zip(series.times, parts)}
        b = in_time({f: source for f, source in sources.items() if source.any()})
        modes = [m[0] for m in itertools.takewhile(lambda m: len(m) == 1 and m[0] < series.shown, monomials)]
        matrix = np.zeros((len(series.free), size), dtype=complex)
        matrix[:, : len(modes)] = series.free[:, modes]
        omitted = series.omitted(grades > order)
        about = ", ".join(f"{np.real_if_close(value).item():.4g}" for value in self.base)
        settings = {"method": "carleman", "carleman_order": order, "monomials": size, "expanded_about": about}
        settings |= {"mesh": str(series.mesh.space)}
        level = Level(A, data, b, series.mesh.view(matrix, series.base), self.duration, settings, omitted)
        level.is_final = order >= series.least_order
        return level


def _later(shares: Array) -> Array:
    """How many grades later a mode is, for being this share of the largest."""
    with np.errstate(divide="ignore"):
        return np.where(shares > NEVER, np.floor(np.log(shares) / math.log(PER_GRADE) + 1e-9), np.inf)


def _monomials(grades: Array, order: int, degree: float) -> list[Monomial]:
    """The products of up to `degree` modes whose grades add up to no more than the order."""
    modes = np.flatnonzero(grades <= order).tolist()
    found: list[tuple[Monomial, float]] = [((), 0)]
    for monomial, grade in found:  # the list grows as it is read
        if len(monomial) < degree:
            later = (mode for mode in modes if mode >= (monomial or (0,))[-1] and grade + grades[mode] <= order)
            found += [((*monomial, mode), grade + grades[mode]) for mode in later]
        if len(found) > 4 * MOST_MONOMIALS:
            raise TooLarge(f"Order {order} needs more than {MOST_MONOMIALS:,} monomials. Raise tol.")
    return [monomial for monomial, _ in found[1:]]
