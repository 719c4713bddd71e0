"""Nonlinear geometric optics: u = exp(Jτ)·W(t, x, τ) at τ = S/ε, where S_t = Σ c_k ∂_k S + E.

With C(τ) = exp(−Jτ)·C·exp(Jτ), the profile obeys
    W_t = Σ B_k ∂_k W + (Σ (B_k − c_k)·∂_k S − E)/ε · W_τ + C(τ)·W + exp(−Jτ)·b.
Any data with W(τ = 0) = u0 gives u exactly. Chapman–Enskog's choice also keeps W smooth as ε → 0.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ...machine import Array
from ...problem.axes import Axis, Periodic
from ...problem.numeric import TIME, Expr, number, tabulated, variable
from ...problem.pde import PDE
from ...problem.terms import Term
from ..interface import Context
from .oscillation import OscillatoryReduction, Wave
from .phase import phase_equation, slopes
from .preparation import correction
from .transport import SamplePoints, Transport

FEW_TURNS = 10.0
"""Where the gap turns the fields by fewer radians than this in the whole time, the profile is not smooth."""
LEAST_TURNS = 0.1
"""Below this, Chapman–Enskog's correction would dwarf the data."""


def derive_system(
    derivation: OscillatoryReduction, pde: PDE, form: Transport, samples: SamplePoints, context: Context
) -> None:
    """Add the profile and the phase of a system."""
    eps = variable(str(pde.fast_scale))
    count = len(pde.fields)
    tol = context.tol
    solve = context.solve_phase
    assert solve is not None
    name = next(name for name in ("tau", "tau1", "tau2", "tau3") if name not in pde.domain)
    tau = variable(name)
    one = sympy.eye(count)
    equation = phase_equation("phase", form.speeds, form.E, sympy.S.Zero, samples, may_jump=False, route=context.phase)
    derivation.drifts = {tuple(B[field, field] for B in form.B) for field in range(count)}

    lags = form.lags(samples)
    drift = -form.E * one
    for (k, lag), slope in zip(lags.items(), slopes(equation, list(lags), samples, tol, solve)):
        drift += lag * tabulated(f"S_{list(pde.domain)[k]}", slope, [TIME, *map(variable, pde.domain)], smooth=True)
        derivation.coefficient_error += slope.error

    coupling, forcing = _by_harmonic(form, sympy.Matrix(pde.sources).subs(eps, pde.eps))
    units = np.eye(len(pde.domain) + 2, len(pde.domain) + 1, dtype=int).tolist()
    matrices = [*form.B, drift / pde.eps, _summed(coupling, tau, sympy.zeros(count))]
    terms = [
        Term(row, column, tuple(orders), matrix[row, column])
        for orders, matrix in zip(units, matrices)
        for row, column in itertools.product(range(count), repeat=2)
    ]

    gap = samples(form.E).real
    data = sympy.Matrix(pde.initial).subs(eps, pde.eps)
    least = float(max(gap.min(), 0))
    turns = least * samples.duration / pde.eps
    if turns < FEW_TURNS and least < gap.max() / 10:
        derivation.cautions.append(
            f"the gap E falls to {least:.2g}, which is not well above ε/t = {pde.eps / (samples.duration or 1):.2g}, "
            "so the profile is not smooth there and no fixed mesh is uniformly accurate. "
            "Compare with more points, or with none given"
        )
    if context.prepared and turns > LEAST_TURNS:
        # W = u0 + (ε/E)·∫₀^τ of the part of C(τ)·u0 + b(τ) that has no mean.
        pushes = {n: coupling[n] * data + forcing[n] for n in {*coupling, *forcing} if n}
        integrals = [push * (sympy.exp(sympy.I * n * tau) - 1) / (sympy.I * n) for n, push in pushes.items()]
        data = (data + pde.eps / form.E * sum(integrals, sympy.zeros(count, 1))).subs(TIME, 0)
        if not equation.seams:
            further = correction(pde, form, coupling, forcing, tol)
            data = sum((part * (sympy.exp(sympy.I * n * tau) - 1) for n, part in further.items()), data)

    upwind = any(isinstance(axis, Periodic) and axis.scheme == "upwind" for axis in pde.domain.values())
    domain = on_grids_at(pde, equation.seams)
    domain |= {name: Periodic(0, 2 * np.pi, pde.tau_points, "upwind" if upwind else "galerkin")}
    profile = PDE.from_terms(pde.fields, domain, terms, _summed(forcing, tau, sympy.zeros(count, 1)), data)
    wave = Wave("profile", equation.phase, form.frequencies, form.projectors)
    derivation.add(wave, profile, equation, pde.eps, tol)


def on_grids_at(pde: PDE, seams: Collection[str]) -> dict[str, Axis]:
    """The domain with collocation on these rings. A jump at a seam rings everywhere in Fourier modes, but stays local
    on a grid.
    """
    return {
        x: replace(axis, scheme="collocation")
        if isinstance(axis, Periodic) and axis.scheme == "galerkin" and x in seams
        else axis
        for x, axis in pde.domain.items()
    }


def _by_harmonic(form: Transport, source: Any) -> tuple[dict[int, Any], dict[int, Any]]:
    """The coefficients of exp(inτ) in C(τ) and in exp(−Jτ)·b."""
    count = len(source)
    coupling: dict[int, Any] = defaultdict(lambda: sympy.zeros(count))
    forcing: dict[int, Any] = defaultdict(lambda: sympy.zeros(count, 1))
    modes = [(int(m), exact_matrix(P)) for m, P in zip(form.frequencies, form.projectors)]
    for m, left in modes:
        forcing[-m] += left * source
        for n, right in modes:
            coupling[n - m] += left * form.C * right
    return coupling, forcing


def exact_matrix(matrix: Array) -> Any:
    """Entries that are whole or half but for rounding become exact, so that what should cancel does."""
    halves = np.round(2 * matrix) / 2
    exact = np.where(abs(matrix - halves) < 1e-14, halves, matrix)
    return sympy.Matrix([[number(2 * entry) / 2 for entry in row] for row in exact])


def _summed(harmonics: dict[int, Any], tau: Expr, zero: Any) -> Any:
    """Σ harmonics[n]·exp(inτ)."""
    return sum((part * sympy.exp(sympy.I * n * tau) for n, part in harmonics.items()), zero)
