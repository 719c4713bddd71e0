"""The Hamiltonian of a PDE in x̂ and p̂, with no mesh (Jin and Liu, in docs/references.md).

∂/∂x is i·p̂, and the fields of a system are qubits. Operators are held by their Weyl symbols, in which f(x)·p̂ᵐ is
Σ_j (i/2)^j·C(m, j)·f⁽ʲ⁾(x)·p^(m−j). The real part of A's symbol is then H1, and the imaginary part H2.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from ..bases.hermite import quadrature_eigenbasis
from ..errors import CvschError, Unsupported, count, shorten
from ..machine import Array, require_memory
from ..problem.axes import Interval
from ..problem.numeric import TIME, Expr, evaluate, names, variable
from ..problem.ode import ODE
from ..problem.pde import PDE
from ..problem.products import separate
from ..problem.seams import without_seams
from ..problem.terms import Term
from ..reductions.constrained import by_time

PAULIS = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}

MOST_QUBITS = 5
"""A matrix on more qubits has over a thousand Pauli terms, which is no formula."""

ANCILLA = "η"
"""The ancilla's momentum. Its qumode comes last."""


class WeylTerm(NamedTuple):
    """coefficient(x, t)·Π p̂^power in Weyl order, times a Pauli matrix on each qubit."""

    paulis: str
    powers: tuple[int, ...]
    coefficient: Expr


@dataclass(frozen=True, eq=False, repr=False)
class AnalogOperator:
    """A Hermitian operator on qubits and qumodes."""

    modes: tuple[str, ...]
    qubits: int
    terms: tuple[WeylTerm, ...]

    def to_sympy(self) -> Expr:
        """The operator in symbols that do not commute: x, p_x, eta, and X1, Y1, Z1 for the first qubit."""
        from sympy.physics.quantum import HermitianOperator

        positions = {variable(name): HermitianOperator(name) for name in self.modes}
        total = sympy.S.Zero
        for paulis, powers, coefficient in self.terms:
            term = coefficient.xreplace(positions)
            for name, power in zip(self.modes, powers):
                p = HermitianOperator("eta" if name == ANCILLA else f"p_{name}")
                term = _symmetrised(term, p, power, sympy.Mul) if name in names(coefficient) else term * p**power
            total += sympy.Mul(*(HermitianOperator(f"{s}{k}") for k, s in enumerate(paulis, 1) if s != "I"), term)
        return total

    def to_qutip(self, cutoff: int | list[int]) -> Any:
        """A `Qobj` at ħ = 1, or a `QobjEvo` if it depends on time. The qubits come first, and any ancilla last.

        cutoff: the Fock cutoff of every qumode, or a list with one for each.
        """
        try:
            import qutip
        except ImportError:
            raise CvschError('QuTiP is an optional extra. Install it with: pip install "cvsch[qutip]"') from None
        sizes = [
            count("cutoff", n, 2, 2000)
            for n in (cutoff if isinstance(cutoff, list | tuple) else [cutoff] * len(self.modes))
        ]
        if len(sizes) != len(self.modes):
            raise CvschError(f"There are {len(self.modes)} qumodes, {', '.join(self.modes)}. Give a cutoff for each.")
        parts: dict[Expr, Any] = {sympy.S.One: None}
        for paulis, powers, coefficient in self.terms or [WeylTerm("I" * self.qubits, (0,) * len(sizes), sympy.S.Zero)]:
            for timed, shape in (by_time(coefficient) or {sympy.S.One: coefficient}).items():
                for single, joint in separate(shape):
                    if names(joint):
                        raise Unsupported(
                            f"{shorten(joint)} joins its axes. Write a sum of products, or use to_sympy()."
                        )
                    matrices = [PAULIS[letter] for letter in paulis]
                    matrices += [
                        _in_fock(single.get(x, sympy.S.One), x, m, n) for x, m, n in zip(self.modes, powers, sizes)
                    ]
                    require_memory(3 * math.prod(map(np.count_nonzero, matrices)), "This operator", "Lower the cutoff")
                    term = complex(joint) * qutip.tensor([qutip.Qobj(matrix).to("csr") for matrix in matrices])
                    parts[timed] = term if parts.get(timed) is None else parts[timed] + term
        timed_parts = [[part, partial(_value, f)] for f, part in parts.items() if part is not None]
        return parts[sympy.S.One] if len(parts) == 1 else qutip.QobjEvo(timed_parts, function_style="pythonic")

    def latex(self) -> str:
        """The formula as LaTeX, in Weyl order."""
        return " + ".join(self._spelt(term, True) for term in self.terms).replace("+ -", "-") or "0"

    def __repr__(self) -> str:
        return " + ".join(self._spelt(term, False) for term in self.terms).replace("+ -", "- ") or "0"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _spelt(self, term: WeylTerm, latex: bool) -> str:
        """One term, as LaTeX or as text."""
        hats = {variable(x): rf"\hat{{{sympy.latex(variable(x))}}}" for x in self.modes}
        factor = (
            sympy.latex(term.coefficient, symbol_names=hats) if latex else sympy.sstr(term.coefficient, full_prec=False)
        )
        factors = [f"({factor})" if term.coefficient.is_Add else factor]
        for name, power in zip(self.modes, term.powers):
            p = (
                (r"\hat\eta" if name == ANCILLA else rf"\hat p_{{{sympy.latex(variable(name))}}}")
                if latex
                else "eta"
                if name == ANCILLA
                else f"p_{name}"
            )
            factors += [p if power == 1 else f"{p}^{{{power}}}" if latex else f"{p}**{power}"] * (power > 0)
        factors += [
            rf"\sigma^{s.lower()}_{k}" if latex else f"{s}{k}" for k, s in enumerate(term.paulis, 1) if s != "I"
        ]
        joiner = r"\," if latex else "*"
        unit = len(factors) > 1 and term.coefficient in (1, -1)
        return "-" * bool(term.coefficient == -1) + joiner.join(factors[1:]) if unit else joiner.join(factors)


@dataclass(frozen=True, eq=False, repr=False)
class AnalogHamiltonian(AnalogOperator):
    """H = H1 ⊗ η − H2 ⊗ 1. An ancilla that starts as exp(−p) gives u = exp(p)·v(p), for p ≥ max(λmax(H1), 0)·t.

    `fields` are in the order of the qubits' basis states.
    """

    H1: AnalogOperator
    H2: AnalogOperator
    fields: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def gaussian(self) -> AnalogOperator:
        """The terms of H that act on no qubit and are at most quadratic."""
        return AnalogOperator(self.modes, self.qubits, tuple(filter(self._is_gaussian, self.terms)))

    def __repr__(self) -> str:
        others = AnalogOperator(self.modes, self.qubits, tuple(itertools.filterfalse(self._is_gaussian, self.terms)))
        rows = {"H": AnalogOperator.__repr__(self), "H1": self.H1, "H2": self.H2}
        lines = [f"{name} = {operator}" for name, operator in rows.items()]
        lines += [f"Gaussian terms of H: {self.gaussian if self.gaussian.terms else 'none'}"]
        lines += [f"other terms of H: {others if others.terms else 'none'}"]
        lines += [f"The qubits' states are {', '.join(self.fields)}, in that order."] * bool(self.qubits)
        return "\n".join([*lines, "H = H1*eta - H2, in Weyl order. eta is the momentum of the ancilla.", *self.notes])

    def _is_gaussian(self, term: WeylTerm) -> bool:
        """See `gaussian`."""
        axes = list(map(variable, self.modes))
        plain = not term.paulis.strip("I") and term.coefficient.is_polynomial(*axes)
        return bool(plain and sympy.total_degree(term.coefficient, *axes) + sum(term.powers) <= 2)


def analog_hamiltonian(problem: PDE | ODE) -> AnalogHamiltonian:
    """The Hamiltonian in x̂ and p̂, with no mesh. Each shape of source is one more field, which never changes."""
    axes, fields, terms, notes = _generator(problem)
    qubits = (len(fields) - 1).bit_length()
    if qubits > MOST_QUBITS:
        raise Unsupported(f"{len(fields)} fields are too many for a formula. Use schrodingerise() for their matrices.")
    symbol: dict[tuple[str, tuple[int, ...]], Expr] = {}
    for letters in itertools.product(PAULIS, repeat=qubits):
        matrix = reduce(np.kron, [np.ones((1, 1)), *(PAULIS[letter] for letter in letters)]) / 2**qubits
        for term in (term for term in terms if matrix[term.column, term.row]):
            for powers, coefficient in _weyl(term, axes):
                weight = sympy.nsimplify(complex(matrix[term.column, term.row]))
                symbol["".join(letters), powers] = symbol.get(("".join(letters), powers), 0) + weight * coefficient
    H1, H2 = (AnalogOperator(axes, qubits, tuple(_parts(symbol, k))) for k in (0, 1))
    whole = [term._replace(powers=(*term.powers, 1)) for term in H1.terms]
    whole += [WeylTerm(paulis, (*powers, 0), -coefficient) for paulis, powers, coefficient in H2.terms]
    return AnalogHamiltonian((*axes, ANCILLA), qubits, tuple(whole), H1, H2, fields, notes)


def _generator(problem: Any) -> tuple[tuple[str, ...], tuple[str, ...], list[Term], tuple[str, ...]]:
    """The axes, the fields and the terms of A, and what a reader should be told."""
    if not isinstance(problem, PDE | ODE):
        raise CvschError(f"The problem must be a PDE or an ODE, not {shorten(problem)}. Read files with load().")
    if problem.steady:
        raise Unsupported("A steady problem has no Hamiltonian of its own. Write its relaxation, with u_t.")
    if isinstance(problem, ODE):
        if not problem.autonomous or problem.size > 2**MOST_QUBITS:
            raise Unsupported(
                "This matrix is too large, or is a function. Type the equations, or use schrodingerise()."
            )
        A = np.c_[problem.matrix(0) @ np.eye(problem.size), problem.source(0)]
        fields = (*(f"u[{k}]" for k in range(problem.size)), *["the constant 1"] * bool(A[:, -1].any()))
        return (), fields, [Term(int(j), int(k), (), sympy.sympify(A[j, k])) for j, k in zip(*np.nonzero(A))], ()
    if problem.nonlinear:
        raise Unsupported("A nonlinear problem has no Hamiltonian. Pass the linear problem that derive() gives.")
    pde = problem.mapped(lambda expr: without_seams(problem.with_eps(expr)))
    if pde.integrals or any(isinstance(axis, Interval) for axis in pde.domain.values()):
        raise Unsupported("Walls and integrals are no functions of x̂ and p̂. Use Line axes, or schrodingerise().")
    fields, terms = pde.fields, list(pde.terms)
    for row, source in enumerate(pde.sources):
        for timed, shape in by_time(source).items():
            terms.append(Term(row, len(fields), (0,) * len(pde.domain), timed))
            fields = (*fields, f"the source {sympy.sstr(shape, full_prec=False)}")
    notes = [f"{name} is periodic, which a qumode is not. H is that of the whole line." for name in pde.rings]
    return tuple(pde.domain), fields, terms, tuple(notes)


def _weyl(term: Term, axes: tuple[str, ...]) -> Iterator[tuple[tuple[int, ...], Expr]]:
    """The symbol of coefficient·∂^orders, by the powers of the momenta."""
    for drops in itertools.product(*(range(order + 1) for order in term.orders)):
        coefficient = sympy.I ** sum(term.orders) * term.coefficient
        for name, order, drop in zip(axes, term.orders, drops):
            coefficient = (sympy.I / 2) ** drop * math.comb(order, drop) * coefficient.diff(variable(name), drop)
        yield tuple(order - drop for order, drop in zip(term.orders, drops)), coefficient


def _parts(symbol: dict[tuple[str, tuple[int, ...]], Expr], imaginary: int) -> Iterator[WeylTerm]:
    """The real or the imaginary part of a symbol, with one term for each summand."""
    for (paulis, powers), coefficient in symbol.items():
        part = sympy.expand(coefficient, trig=False).as_real_imag()[imaginary]
        whole = {x: sympy.Integer(round(x)) for x in part.atoms(sympy.Float) if float(x).is_integer()}
        yield from (WeylTerm(paulis, powers, each) for each in sympy.Add.make_args(part.xreplace(whole)) if each != 0)


def _symmetrised(f: Any, p: Any, power: int, times: Any) -> Any:
    """f·pᵐ in Weyl order, which is the anticommutator with p/2, taken m times."""
    for _ in range(power):
        f = (times(f, p) + times(p, f)) / 2
    return f


def _in_fock(f: Expr, name: str, power: int, cutoff: int) -> Array:
    """f(x̂)·p̂ᵐ in Weyl order. It is formed at a higher cutoff, so that polynomials are exact up to this one."""
    size = 2 * cutoff + power + 8
    nodes, basis = quadrature_eigenbasis(size)
    lowering = np.diag(np.sqrt(np.arange(1, size)), 1)
    matrix = basis * evaluate(f, {name: nodes}) @ basis.T
    matrix = _symmetrised(matrix, 1j * (lowering.T - lowering) / math.sqrt(2), power, np.matmul)[:cutoff, :cutoff]
    return np.where(abs(matrix) > 1e-12 * abs(matrix).max(), matrix, 0)


def _value(f: Expr, t: float) -> float:
    """A real function of time."""
    return float(evaluate(f, {TIME.name: t}).real)
