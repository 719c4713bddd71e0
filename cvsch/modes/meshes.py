"""The basis for each axis, and the ladder of ever finer meshes that refinement climbs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..machine import Array, require_memory
from ..problem.axes import Interval, Line, Periodic
from ..problem.numeric import Expr, sample
from ..problem.pde import PDE
from .bases import Basis, Fourier, Grid, Hermite, Polynomials, Standing
from .frames import data_box, swept_box
from .projection import names

GROWTH = 1.4


@dataclass(frozen=True)
class Mesh:
    """A basis per axis. `strides` holds, for each axis whose size is ours to choose, its least step."""

    bases: dict[str, Basis]
    strides: dict[str, int]

    def finer(self) -> "Mesh":
        sizes = {name: self.bases[name].size for name in self.strides}
        # Steps are even, so that a Fourier basis stays symmetric and both parities gain a function.
        steps = {name: max(self.strides[name], (GROWTH - 1) * size) for name, size in sizes.items()}
        return self.resized({name: size + 2 * math.ceil(steps[name] / 2) for name, size in sizes.items()})

    def resized(self, sizes: dict[str, int]) -> "Mesh":
        changed = {name: replace(self.bases[name], size=size) for name, size in sizes.items()}
        return replace(self, bases=self.bases | changed)

    def largest(self) -> bool:
        """Whether an axis has reached the size where its matrices stop being cheap."""
        caps = {Fourier: 4096, Grid: 2048, Hermite: 700, Standing: 700, Polynomials: 200}
        return any(self.bases[name].size >= caps[type(self.bases[name])] for name in self.strides)


def first_mesh(pde: PDE, duration: float, tol: float) -> Mesh:
    """The coarsest mesh from which refinement cannot overlook a feature of the data or the coefficients."""
    least = math.prod(float(axis.points or 6) for axis in pde.domain.values())
    require_memory(least, f"A mesh of {least:.3g} points", 'Use fewer points or axes, compile with backend="gaussian"')
    level = min(max(tol / 10, 1e-12), 1e-3)
    bases, rng = _bases(pde, duration, level), np.random.default_rng(0)
    low, high = np.array([basis.extent for basis in bases.values()]).T
    sections = rng.uniform(low, high, (6, len(bases)))
    if any(isinstance(axis, Line) for axis in pde.domain.values()):
        sections = np.r_[sections, data_box(pde, duration, level)[1]]
    times = np.linspace(0, duration, len(sections) + 2)[1:-1]
    sizes, strides = {}, {}
    for name in (name for name, axis in pde.domain.items() if axis.points is None):
        through = {**{other: x[:, None] for other, x in zip(bases, sections.T)}, "t": times[:, None]}
        data = [_last_rise(expr, name, bases[name], through, level) for expr in (*pde.initial, *pde.sources)]
        coupling = [_last_rise(term.coefficient, name, bases[name], through, level) for term in pde.terms]
        periodic = isinstance(pde.domain[name], Periodic)
        rise, reach = max(data), max(coupling, default=0)
        sizes[name] = max(bases[name].size, (1 + periodic) * max(rise, reach) + 1)
        strides[name] = (1 + periodic) * max(reach, 2)
    return Mesh(bases, strides).resized(sizes)


def _bases(pde: PDE, duration: float, level: float) -> dict[str, Basis]:
    if any(isinstance(axis, Line) for axis in pde.domain.values()):
        box = swept_box(pde, data_box(pde, duration, level)[0], duration, level)
    bases: dict[str, Basis] = {}
    for index, (name, axis) in enumerate(pde.domain.items()):
        if isinstance(axis, Line):
            low, high, wavenumber = (float(side[index]) for side in box)
            centre = (low + high) / 2 if axis.centre is None else axis.centre
            reach = max(high - centre, centre - low)
            scale = axis.scale or math.sqrt(reach / wavenumber)
            states = max(reach / scale, wavenumber * scale) ** 2 / 2
            bases[name] = Hermite(axis.points or int(np.clip(0.6 * states, 6, 400)), centre, scale)
        elif isinstance(axis, Interval):
            kind = Standing if _keeps_standing_waves(pde, name) else Polynomials
            bases[name] = kind(axis.points or 6, axis.a, axis.b, axis.boundary)
        elif axis.scheme == "galerkin":
            bases[name] = Fourier(axis.points or 7, axis.a, axis.b)
        else:
            stencil = "spectral" if axis.scheme == "collocation" else "central"
            bases[name] = Grid(axis.points or 9, axis.a, axis.b, stencil)
    return bases


def _keeps_standing_waves(pde: PDE, name: str) -> bool:
    index = list(pde.domain).index(name)
    uniform = all(t.orders[index] % 2 == 0 and name not in names(t.coefficient) for t in pde.terms)
    return uniform and any(t.orders[index] for t in pde.terms) and all(source == 0 for source in pde.sources)


def _last_rise(expr: Expr, name: str, basis: Basis, through: dict[str, Array], level: float) -> int:
    """The highest mode of `expr` that stands well above those just below it.

    Two meshes that both end in the gap before such a mode agree with each other, and are both wrong.
    """
    if name not in names(expr):
        return 0
    periodic = isinstance(basis, Fourier | Grid)
    probe = Fourier(4097, *basis.extent) if periodic else replace(basis, size=max(256, 2 * basis.size))
    nodes = probe.quadrature(2)[0]
    values = np.nan_to_num(sample(expr, {**through, name: nodes[None]}), posinf=0, neginf=0)
    if isinstance(basis, Hermite):  # a coefficient need not decay; it counts where the solution lives
        width = basis.scale * math.sqrt(basis.size / 2)
        values = values * np.exp(-(((nodes - basis.centre) / width) ** 2) / 2)
    spectrum = abs(probe.project(values, 2)).reshape(-1, probe.size).max(axis=0)
    if periodic:
        spectrum = np.maximum(spectrum[2048:], spectrum[2048::-1])
    for mode in np.flatnonzero(spectrum > level * spectrum.max())[::-1]:
        if mode < 2 or spectrum[mode] > 3 * spectrum[min(mode - 2, int(mode / GROWTH)) : mode].max():
            return int(mode)
    return 0
