"""A steady problem as the end of an evolution from rest. With the residual R = L·u − f, that is one of

    u_t = exp(iθ)·R                      where the spectrum of L lies in a half-plane, as for Poisson's equation
    u_t = −L·w,   w_t = R − γ·w          where it lies on both sides of 0, as for Helmholtz's

The second is a damped oscillator u_tt + γ·u_t = −L·R. With γ = 2·|μ| for the eigenvalue μ nearest 0, every mode dies
at the rate |μ|. The eigenvalues only set θ, γ and the time. The answer comes from the evolved state.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.optimize
import sympy

from ..errors import Irregular
from ..machine import Array
from ..problem.numeric import number
from ..problem.pde import PDE
from ..problem.terms import Condition, Integral, Term
from .interface import Context, Substitution

TURNS = (0.0, math.pi, -math.pi / 2, math.pi / 2)
"""The angles θ that are tried. They leave a real or an imaginary diffusion as it is."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues of L on a mesh, with the condition number of each, and that of all the eigenvectors."""

    values: Array
    conditions: Array
    condition: float

    @property
    def gap(self) -> float:
        """The distance from 0 to the nearest eigenvalue."""
        return float(abs(self.values).min())


class Relaxation(Substitution):
    """The evolution whose end solves a steady problem, and a bound on how far from that end it is at each time."""

    def __init__(self, pde: PDE, context: Context) -> None:
        assert context.spectrum_of is not None
        self.spectrum = spectrum = context.spectrum_of(pde)
        mu = spectrum.values
        damping = 2 * spectrum.gap
        turn = min(TURNS, key=lambda angle: (np.exp(1j * angle) * mu).real.max())
        first = (np.exp(1j * turn) * mu).real
        second = (np.sqrt(damping**2 / 4 - mu**2 + 0j) - damping / 2).real
        self.oscillates = first.max() > -(np.finfo(float).eps ** 0.5) * spectrum.gap
        self.rates = second if self.oscillates else first
        if self.rates.max() >= 0:
            raise Irregular(
                "No relaxation reaches this steady state, as its operator has complex eigenvalues on all sides of 0. "
                "Write the evolution that it is the end of, with u_t, and give a long time."
            )
        problem = _oscillator(pde, damping) if self.oscillates else _turned(pde, turn)
        self.problem = problem.changed(steady=False, memory=-1 / self.rates.max())
        self.summary = "a damped oscillator on L²" if self.oscillates else "u_t = L·u − f, from rest"

    @staticmethod
    def applies(pde: PDE, context: Context) -> bool:
        return pde.steady

    def bound(self, t: float) -> float:
        """The share of u that is still to come at time t. At critical damping a mode goes as (1 + |μ|t)·exp(−|μ|t)."""
        decays = np.exp(self.rates * t) * (1 + self.oscillates * self.spectrum.gap * t)
        return min(float(self.spectrum.conditions @ decays), self.spectrum.condition * float(decays.max()))

    def time_for(self, share: float) -> float:
        """The time at which the bound has fallen to this share."""
        latest = (10 + math.log(self.spectrum.condition / share)) / -self.rates.max()
        return float(scipy.optimize.brentq(lambda t: self.bound(t) - share, 0, latest, rtol=1e-3))


def _turned(pde: PDE, angle: float) -> PDE:
    """The problem with each rate multiplied by exp(i·angle)."""
    factor = number(complex(np.round(np.exp(1j * angle))))
    return pde.mapped(lambda expr: factor * expr).changed(conditions=pde.conditions)


def _oscillator(pde: PDE, damping: float) -> PDE:
    """The problem for u and a hidden w, which meets the same conditions with the value 0."""
    count = len(pde.fields)

    def both(term: Term) -> tuple[Term, Term]:
        return term._replace(row=term.row + count), term._replace(
            column=term.column + count, coefficient=-term.coefficient
        )

    def for_w(condition: Condition) -> Condition:
        remote = tuple(point._replace(field=point.field + count) for point in condition.remote)
        moved = {(field + count, order): weight for (field, order), weight in condition.weights.items()}
        return condition._replace(weights=moved, value=sympy.S.Zero, remote=remote)

    friction = (Term(w, w, (0,) * len(pde.domain), number(-damping)) for w in range(count, 2 * count))
    return pde.changed(
        fields=(*pde.fields, *(f"{u} residual" for u in pde.fields)),
        hidden=count,
        terms=(*(new for term in pde.terms for new in both(term)), *friction),
        integrals=tuple(Integral(new, over) for term, over in pde.integrals for new in both(term)),
        sources=(*pde.initial, *pde.sources),
        initial=2 * pde.initial,
        conditions=(*pde.conditions, *map(for_w, pde.conditions)),
    )
