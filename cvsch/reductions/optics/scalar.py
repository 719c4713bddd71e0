"""Scalar geometric optics: u = Σ α_k·exp(iS_k/ε), with one amplitude and one phase per harmonic of the data."""

from fractions import Fraction
from functools import partial

import numpy as np
import sympy

from ...errors import shorten
from ...machine import Array
from ...problem.numeric import Expr, evaluate, number, tabulated, variable
from ...problem.parameters import is_fast
from ...problem.pde import PDE
from ..interface import Context
from .oscillation import OscillatoryReduction, Wave
from .phase import phase_equation
from .transport import SamplePoints, Transport, close, refusal, split_scales

MAX_HARMONICS = 128
"""A periodic function of the phase is sampled for so many harmonics. Each kept one is a problem to solve."""


def derive_scalar(
    derivation: OscillatoryReduction, pde: PDE, form: Transport, samples: SamplePoints, context: Context
) -> None:
    """Add an amplitude and a phase for each harmonic of the data."""
    eps = variable(str(pde.fast_scale))
    tol = context.tol
    terms = [term._replace(coefficient=split_scales(term.coefficient, eps, pde.eps)[0]) for term in pde.terms]
    harmonics = harmonics_of_data(pde, samples, tol)
    if form.E == 0 and list(harmonics) == [0]:
        raise refusal(f"nothing divides by {eps}")
    for index, (start, data) in enumerate(harmonics.items(), 1):
        label = f" {index}" * (len(harmonics) > 1)
        rate = form.E * int(form.frequencies[0])
        equation = phase_equation(
            f"phase{label}", form.speeds, rate, start, samples, may_jump=True, route=context.phase
        )
        amplitude = PDE.from_terms(pde.fields, pde.domain, terms, pde.sources, [data])
        wave = Wave(f"amplitude{label}", equation.phase, np.ones(1), np.ones((1, 1, 1)))
        derivation.add(wave, amplitude, equation, pde.eps, tol / len(harmonics) ** 0.5)


def harmonics_of_data(pde: PDE, samples: SamplePoints, tol: float) -> dict[Expr, Expr]:
    """data = Σ f·exp(iβ/ε), as a mapping from β to f."""
    data = pde.initial[0]
    eps = variable(str(pde.fast_scale))
    value = pde.eps
    marks = dict[Expr, Expr]()

    def mark(argument: Expr) -> Expr:
        """exp(argument), with a symbol for its fast factor."""
        slow, fast = split_scales(argument, eps, value)
        beta = sympy.expand_mul(-sympy.I * fast)
        if not close(samples(beta), samples(beta).real):
            raise refusal(f"exp({shorten(argument)}) in the data has a phase that is not real")
        return sympy.exp(slow) * marks.setdefault(beta, sympy.Dummy())

    def marked(node: Expr) -> Expr:
        if not is_fast(node, eps):
            return node.subs(eps, value)
        if node.is_Pow and node.base == eps:
            return node.subs(eps, value)
        if node.func not in (sympy.exp, sympy.cos, sympy.sin, sympy.Add, sympy.Mul, sympy.Pow):
            if is_fast(node.args[0].replace(lambda part: part.func in waves, lambda _: sympy.S.One), eps):
                raise refusal(f"{shorten(node)} in the data is not periodic in a phase β/{eps}")
        elif node.func in waves and not any(is_fast(inner, eps) for inner in node.args[0].atoms(*waves)):
            if node.func is sympy.exp:
                return mark(node.args[0])
            up = mark(sympy.I * node.args[0])
            down = mark(-sympy.I * node.args[0])
            return (up + down) / 2 if node.func is sympy.cos else (up - down) / (2 * sympy.I)
        return node.func(*map(marked, node.args))

    waves = (sympy.exp, sympy.cos, sympy.sin)
    data = marked(data)
    if not marks:
        return {sympy.S.Zero: data}
    if not data.is_polynomial(*marks.values()):
        return _fourier_series(data, marks, samples, tol)
    harmonics: dict[Expr, Expr] = {}
    for powers, f in sympy.Poly(data, *marks.values(), domain="EX").as_dict().items():
        beta = sympy.Add(*(n * beta for n, beta in zip(powers, marks)))
        harmonics[beta] = harmonics.get(beta, 0) + f
    return {beta: f for beta, f in harmonics.items() if f != 0}


def _fourier_series(data: Expr, marks: dict[Expr, Expr], samples: SamplePoints, tol: float) -> dict[Expr, Expr]:
    """Harmonics of data that is a general periodic function of one phase, such as exp(cos(x/ε))."""
    base = min(marks, key=lambda beta: abs(samples(beta)).max())
    ratios = [Fraction(float((samples(beta) / samples(base))[0].real)).limit_denominator(12) for beta in marks]
    if not all(close(samples(beta), float(ratio) * samples(base)) for beta, ratio in zip(marks, ratios)):
        raise refusal("the data is neither a finite sum of waves nor a periodic function of one phase")
    unit = int(np.lcm.reduce([r.denominator for r in ratios]))
    tau = variable("τ′")
    axes = list(samples.pde.domain)
    data = data.subs({mark: sympy.exp(sympy.I * int(r * unit) * tau) for mark, r in zip(marks.values(), ratios)})
    orders = np.fft.fftfreq(2 * MAX_HARMONICS, 0.5 / MAX_HARMONICS)
    series = partial(_harmonic, data, axes, tau.name)
    sizes = np.linalg.norm(series(orders, *(samples.points[name] for name in axes)), axis=0)
    kept = orders[sizes > tol / 30 * np.linalg.norm(sizes)]
    if len(kept) >= MAX_HARMONICS // 2:
        raise refusal(f"the data is so rough in its phase that it needs {MAX_HARMONICS // 2} harmonics or more")
    return {number(k / unit) * base: tabulated(f"f{k:.0f}", partial(series, k), [*map(variable, axes)]) for k in kept}


def _harmonic(data: Expr, axes: list[str], phase: str, k: Array, *points: Array) -> Array:
    """The coefficient of exp(ik·phase) in the data, at these points."""
    angles = np.linspace(0, 2 * np.pi, 2 * MAX_HARMONICS, endpoint=False)
    at = {name: x[..., None] for name, x in zip(axes, np.broadcast_arrays(*points))} | {phase: angles}
    values = np.broadcast_to(evaluate(data, at), (*at[axes[0]].shape[:-1], len(angles)))
    return values @ np.exp(-1j * np.multiply.outer(angles, k)) / len(angles)
