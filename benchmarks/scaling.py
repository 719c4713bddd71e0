"""More entrants: what the time does as ε falls, and as axes and qubits are added."""

from functools import partial

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import cvsch
from cvsch.gates.gate import Gate
from cvsch.simulator import circuits
from examples.references import relative_error

from .contests import solved_afresh

EPSILONS = (1, 0.1, 0.03, 0.02, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-6)
POINTS = np.linspace(0, 2 * np.pi, 101)


def resolved_bands(eps):
    """Two bands that exchange norm, by `expm_multiply` on Fourier modes that hold every oscillation."""
    k = np.arange(-(top := int(0.5 / eps + 4 / eps ** (1 / 3) + 8)), top + 1)
    one = scipy.sparse.eye_array(len(k))
    gap = scipy.sparse.diags_array([0.5, 1.5, 0.5], offsets=[-1, 0, 1], shape=one.shape)
    first, second = scipy.sparse.diags_array(0.5 - 1j * k), scipy.sparse.diags_array(-0.3 - 4j * k) - 1j / eps * gap
    A = scipy.sparse.block_array([[first, 0.5 * one], [-0.5 * one, second]], format="csr")
    start = np.tile((k == 0) + 0.75 * (k == 1) - 0.25 * (k == -1), 2).astype(complex)
    return scipy.sparse.linalg.expm_multiply(A, start).reshape(2, -1) @ np.exp(1j * np.outer(k, POINTS))


def two_bands(eps):
    equations = ["u1_t + u1_x = 0.5*u1 + 0.5*u2", "u2_t + 4*u2_x = -i*(1.5 + cos(x))/eps*u2 - 0.5*u1 - 0.3*u2"]
    data = dict.fromkeys(["u1", "u2"], "1 + cos(x)/2 + i*sin(x)")
    return cvsch.PDE(equations, data, {"x": cvsch.Periodic(0, "2*pi")}, {"eps": eps}, fast_scale="eps")


def bands(eps):
    problem = two_bands(eps)
    error = (lambda seed, u: relative_error(u, resolved_bands(eps))) if eps >= 1e-4 else None
    return lambda seed: solved_afresh(problem, 1, 1e-4)(POINTS), error


def bands_resolved():
    return lambda seed: resolved_bands(1e-4), None


_EPS, _NODES = 1 / 8, np.linspace(-2 * np.pi, 2 * np.pi, 32, endpoint=False)


def split_hopping(points, speeds, steps):
    """Strang's splitting of surface hopping, at the nodes that are compared. Each part is exact."""
    x, v = (np.linspace(-2 * np.pi, 2 * np.pi, n, endpoint=False) for n in (points, speeds))
    k, q, h = np.fft.rfftfreq(points, 2 / points), np.fft.rfftfreq(speeds, 2 / speeds), 2 / steps
    gap, push, b = (2 - np.cos(x / 2))[:, None], (np.sin(x / 2) / 2)[:, None], -np.sin(v + 1) / 2
    local = np.zeros((points, speeds, 4, 4))
    local[..., 0, 2], local[..., 1, 2], local[..., 2, 0], local[..., 2, 1] = 2 * b, -2 * b, -b, b
    local[..., 2, 3], local[..., 3, 2] = 2 * gap / _EPS, -2 * gap / _EPS
    rate = np.sqrt(4 * b**2 + 4 * gap**2 / _EPS**2)[..., None, None]  # it is a rotation
    turn = np.eye(4) + np.sin(h * rate) / rate * local + (1 - np.cos(h * rate)) / rate**2 * local @ local
    turn = np.ascontiguousarray(turn.transpose(2, 3, 0, 1))
    drift, kick = np.exp(-0.5j * h * np.outer(k, v)), np.exp(0.5j * h * np.array([push, -push]) * q)
    waves = np.array([np.cos(x), np.cos(x), np.sin(x), np.cos(x)])
    f = (1 + waves[..., None] / 2) * np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)
    for step in range(steps + 1):
        f = np.fft.irfft(np.fft.rfft(f, axis=1) * (drift if step in (0, steps) else drift * drift), axis=1)
        if step < steps:
            f[:2] = np.fft.irfft(np.fft.rfft(f[:2]) * kick)
            f = np.einsum("fgxv,gxv->fxv", turn, f)
            f[:2] = np.fft.irfft(np.fft.rfft(f[:2]) * kick)
    return f[:, :: points // 32, :: speeds // 32]


def _hopping():
    equations = [
        "fp_t + v*fp_x - diff(E, x)*fp_v = 2*b*fr",
        "fm_t + v*fm_x + diff(E, x)*fm_v = -2*b*fr",
        "fr_t + v*fr_x = 2*E/eps*fi + b*(fm - fp)",
        "fi_t + v*fi_x = -2*E/eps*fr",
    ]
    data = {name: f"(1 + {wave}(x)/2)*M" for name, wave in zip(["fp", "fm", "fr", "fi"], ["cos", "cos", "sin", "cos"])}
    parameters = {"eps": _EPS, "E": "2 - cos(x/2)", "b": "-sin(v + 1)/2", "M": "exp(-v^2/2)/sqrt(2*pi)"}
    domain = dict.fromkeys("xv", cvsch.Periodic("-2*pi", "2*pi"))
    problem = cvsch.PDE(equations, data, domain, parameters, fast_scale="eps")
    return solved_afresh(problem, 2, 1e-3, method="cheapest")(_NODES[:, None], _NODES)


def _hopping_error(seed, f):
    return relative_error(f, split_hopping(128, 128, 8192))


def hopping_cvsch():
    return lambda seed: _hopping(), _hopping_error


def hopping_split(allowed=None):
    """The cheapest sizes that are as accurate as ours is, or that meet what is `allowed`."""
    exact = split_hopping(128, 128, 8192)
    allowed = allowed or relative_error(_hopping(), exact)
    sizes = sorted(((n, n, round(2 ** (k / 2))) for n in (64, 96, 128) for k in range(8, 25)), key=np.prod)
    best = next(own for own in sizes if relative_error(split_hopping(*own), exact) <= allowed)
    return lambda seed: split_hopping(*best), _hopping_error


def heat(dimensions):
    names = [f"x{k}" for k in range(dimensions)]
    rate = " + ".join(f"0.1*diff(u, {x}, 2)" for x in names)
    data = "*".join(f"(1 + 0.3*{x})*exp(-{x}^2/2)" for x in names)
    problem = cvsch.PDE(f"u_t = {rate}", data, dict.fromkeys(names, cvsch.Line()))
    x = np.random.default_rng(0).normal(size=(dimensions, 400))
    exact = ((1 + 0.25 * x) * np.exp(-(x**2) / 2.4) / 1.2**0.5).prod(axis=0)
    return lambda seed: cvsch.compile(problem, 1, backend="native").run()(*x), lambda seed, u: relative_error(u, exact)


def qubits():
    """100,000 gates on 13 qubits. The second half undoes the first."""
    rng, photons, gates = np.random.default_rng(0), [Gate("Fock", (2 * q,), (1,)) for q in range(13)], []
    for _ in range(25_000):
        a, b = (2 * np.sort(rng.choice(13, 2, replace=False))).tolist()
        gates += [Gate("BSgate", (a, a + 1), (rng.normal(), 0.3)), Gate("CKgate", (a + 1, b + 1), (rng.normal(),))]
    gates += [gate._replace(parameters=(-gate.parameters[0], *gate.parameters[1:])) for gate in reversed(gates)]
    return lambda seed: circuits.run(photons + gates, [2] * 26), lambda seed, state: abs(1 - state.amplitudes[0, 0])


CONTESTS = {
    "bands": {f"bands at ε = {eps:g}": partial(bands, eps) for eps in EPSILONS},
    "resolved": {"bands at ε = 1e-4": partial(bands, 1e-4), "expm_multiply, resolved": bands_resolved},
    "hopping": {
        "hopping_cvsch": hopping_cvsch,
        "hopping_split": hopping_split,
        "hopping_split, to our tol": partial(hopping_split, 1e-3),
    },
    "dimensions": {f"heat in {d} dimensions": partial(heat, d) for d in (2, 20)},
    "qubits": {"100,000 gates on 13 qubits": qubits},
}
