"""Polynomial Hamiltonians as cubic phase gates between Gaussian ones.

A linear form ℓ in the quadratures is one mode's position after an interferometer, so exp(iγℓ³) is one `Vgate`.
Every higher monomial is reduced to such cubes by exact identities.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..machine import Array
from ..operators.symbols import Monomial
from .gate import Gate
from .gaussian import GaussianUnitary, symplectic_form

Form = tuple[float, ...]
"""A unit linear form in the positions and momenta of all modes."""
Term = tuple[Monomial, float, tuple[Form, ...]]
"""One part of a monomial: this weight times a product of commuting forms."""


def auxiliaries(degree: int) -> int:
    """The further modes that a monomial of this degree needs."""
    return 0 if degree <= 3 else 1 + auxiliaries(degree - degree // 2 + 1)


def _variable(index: int, modes: int) -> Form:
    """One position or momentum, as a linear form."""
    return tuple(float(k == index) for k in range(2 * modes))


def terms_of(monomial: Monomial, modes: int) -> list[Term]:
    """A monomial of degree three or more as products of commuting forms. A mode's xᵃpᵇ is a sum of powers."""
    if len(monomial) <= 2:
        return []
    options = []
    for mode in {j % modes for j in monomial}:
        forms = tuple(_variable(j, modes) for j in monomial if j % modes == mode)
        options.append([(weight, (form,) * len(forms)) for form, weight in _powers(forms, 1.0).items()])
    return [
        (monomial, math.prod(weight for weight, _ in choice), sum((forms for _, forms in choice), ()))
        for choice in itertools.product(*options)
    ]


@lru_cache(maxsize=256)
def _powers(forms: tuple[Form, ...], tilt: float) -> dict[Form, float]:
    """Weights with Π forms = Σ weight·ℓⁿ: the mixed central difference of ℓⁿ, at the origin."""
    counts = Counter(forms)
    n = len(forms)
    powers = defaultdict[Form, float](float)
    steps = [tilt if m == 1 and len(counts) == 2 else 1.0 for m in counts.values()]
    for ks in itertools.product(*(range(m + 1) for m in counts.values())):
        line = np.array([(m / 2 - k) * step for m, k, step in zip(counts.values(), ks, steps)]) @ list(counts)
        if line.any():
            length = np.linalg.norm(line) * np.sign(line[np.flatnonzero(line)[0]])
            weight = math.prod((-1) ** k * math.comb(m, k) / s**m for m, k, s in zip(counts.values(), ks, steps))
            powers[tuple((line / length).round(14) + 0.0)] += weight * length**n / math.factorial(n)
    return dict(powers)


def commuting(terms: Sequence[Term], modes: int) -> list[list[Term]]:
    """The terms in groups within which all forms commute."""
    groups: list[list[Term]] = []
    for term in sorted(terms, key=lambda term: -len(term[0])):
        turned = symplectic_form(modes) @ np.transpose(term[2])
        home = next((g for g in groups if all(abs(other[2] @ turned).max() < 1e-12 for other in g)), None)
        if home is None:
            groups.append([term])
        else:
            home.append(term)
    return groups[::-1]


class CubicGateBuilder:
    """Collects gates. The Gaussian ones between two cubic phase gates are merged into one unitary."""

    def __init__(self, modes: int, auxiliary: int, tilt: float) -> None:
        self.modes = modes
        self.auxiliary = auxiliary
        self.tilt = tilt
        self.gates: list[Gate] = []
        self.pending = GaussianUnitary.passive(np.eye(modes))
        self.phase = 0.0

    def gaussian(self, unitary: GaussianUnitary) -> None:
        """Append a Gaussian unitary."""
        self.pending = self.pending.then(unitary)

    def flush(self) -> None:
        """Write out the pending Gaussian unitary as gates."""
        self.gates += self.pending.gates()
        self.phase += self.pending.phase
        self.pending = GaussianUnitary.passive(np.eye(self.modes))

    def products(self, terms: Sequence[tuple[float, tuple[Form, ...]]], depth: int = 0) -> None:
        """exp(−i·Σ angle·Π forms), where all the forms commute."""
        cubes = defaultdict[Form, float](float)
        for angle, forms in terms:
            if len(forms) == 3:
                for form, weight in _powers(forms, self.tilt).items():
                    cubes[form] += angle * weight
            elif angle:
                # With X and P of an auxiliary mode, exp(−iFX)·exp(−iGP)·exp(iFX)·exp(iGP) = exp(−iFG).
                X, P = (_variable(self.auxiliary + depth + k, self.modes) for k in (0, self.modes))
                a = math.sqrt(abs(angle))
                F = (*forms[: len(forms) // 2], X)
                G = (*forms[len(forms) // 2 :], P)
                for factor in (-angle / a, G), (-a, F), (angle / a, G), (a, F):
                    self.products([factor], depth + 1)
        for form, angle in cubes.items():
            if abs(angle) > 1e-15:
                mode, turn = _onto_one_mode(form)
                self.gaussian(GaussianUnitary.passive(turn))
                self.flush()
                self.gates.append(Gate("Vgate", (mode,), (-3 * float(angle),)))
                self.pending = GaussianUnitary.passive(turn.conj().T)


def _onto_one_mode(form: Form) -> tuple[int, Array]:
    """The mode that holds most of a form, and the least interferometer that makes the form its position."""
    w = np.array(form[: len(form) // 2]) + 1j * np.array(form[len(form) // 2 :])
    mode = int(np.argmax(abs(w)))
    phases = np.exp(1j * np.angle(w))
    real = abs(w) / np.linalg.norm(w)
    axis = np.eye(len(w))[mode]
    # The rotation in the plane of `real` and `axis` that takes the one to the other.
    turn = np.eye(len(w)) + 2 * np.outer(axis, real) - np.outer(real + axis, real + axis) / (1 + real[mode])
    return mode, turn * phases.conj()
