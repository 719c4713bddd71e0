"""The work that is timed. Each entrant sets itself up, and returns a function that does the work once and a
function that gives the error of what it returned. Peers get the loosest settings that reach the same accuracy.
"""

import time
from functools import partial

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

import cvsch
from cvsch.bases import projection, support
from cvsch.problem import panels
from cvsch.simulator.evolution import evolve
from cvsch.warp import fit
from cvsch.warp.hamiltonian import drift_spectrum
from examples import references
from examples.references import relative_error

CUTOFF = 60


def _angles(seed):
    return np.random.default_rng(seed).uniform([0.1, 0, -0.04, 0], [1.4, 6, 0.04, 6], (10, 4)).tolist()


def _program(seed):
    program, ops = cvsch.sf.Program(2), cvsch.sf.ops
    with program.context as q:
        for layer, (theta, phi, gamma, turn) in enumerate(_angles(seed)):
            ops.BSgate(theta, phi) | q
            ops.Vgate(gamma) | q[layer % 2]
            ops.Rgate(turn) | q[layer % 2]
    return program


def _gate_error(seed, ket):
    return np.linalg.norm(cvsch.simulate(_program(seed), 90).ket()[:CUTOFF, :CUTOFF] - ket)


def gates_cvsch():
    return lambda seed: cvsch.simulate(_program(seed), CUTOFF).ket(), _gate_error


def gates_stock():
    def work(seed):
        return cvsch.sf.Engine("fock", backend_options={"cutoff_dim": CUTOFF}).run(_program(seed)).state.ket()

    return work, _gate_error


def gates_piquasso():
    import piquasso as pq

    def work(seed):
        with pq.Program() as program:
            pq.Q() | pq.Vacuum()
            for layer, (theta, phi, gamma, turn) in enumerate(_angles(seed)):
                pq.Q(0, 1) | pq.Beamsplitter(theta, phi)
                pq.Q(layer % 2) | pq.CubicPhase(gamma)
                pq.Q(layer % 2) | pq.Phaseshifter(turn)
        return pq.PureFockSimulator(d=2, config=pq.Config(cutoff=CUTOFF)).execute(program).state

    return work, lambda seed, state: _gate_error(seed, state.get_tensor_representation())


def _compiled(name):
    """The gates of a circuit that `compile` makes for the stock backend, and its cutoff."""
    circuit = cvsch.compile(cvsch.load(name), backend="fock")
    program = cvsch.sf.Program(circuit.program.num_subsystems)
    with program.context as q:
        for command in circuit.program.circuit[:-1]:
            command.op | [q[mode.ind] for mode in command.reg]
    exact = cvsch.solve(cvsch.load(name))
    points = exact.grid(200)
    return program, circuit.cutoff, lambda seed, state: relative_error(circuit.decode(state)(**points), exact(**points))


def compiled_cvsch(name):
    program, cutoff, error = _compiled(name)
    return lambda seed: cvsch.simulate(program, cutoff), error


def compiled_stock(name):
    """Its warm calls find every gate's matrix in its cache, as ours do."""
    program, cutoff, error = _compiled(name)
    return lambda seed: cvsch.sf.Engine("fock", backend_options={"cutoff_dim": cutoff}).run(program).state, error


def _hamiltonian():
    """Upwind convection at varying speed with complex data: 1,024 × 64 amplitudes, and the same as one matrix."""

    axis = cvsch.Periodic(0, "2*pi", 1024, "upwind")
    H = cvsch.schrodingerise(
        cvsch.PDE("u_t = -(1 + sin(x)/2)*u_x - cos(x)^2*u", "exp(cos(x) + i*x)", {"x": axis}), 0.25
    )
    ancilla = fit.best_at_cutoff(64, drift_spectrum(H, 1e-6, 1), 1e-6)
    lowering = scipy.sparse.diags_array(np.sqrt(np.arange(1, 64) / 2), offsets=1)
    eta = -1j * (lowering - lowering.T) / ancilla.detector.basis.scale
    matrix = scipy.sparse.kron(H.H1().shifted(H.shift).matrix, eta) - scipy.sparse.kron(
        H.H2().matrix, scipy.sparse.eye_array(64)
    )
    start = np.kron(H.initial / np.linalg.norm(H.initial), ancilla.state)
    exact = scipy.sparse.linalg.expm_multiply(-1j * H.duration * matrix.tocsr(), start)
    return (lambda: evolve(H, ancilla, 1e-8).amplitudes.ravel()), matrix.tocsr(), start, H.duration, exact


def hamiltonian_cvsch():
    ours, *_, exact = _hamiltonian()
    return lambda seed: ours(), lambda seed, state: relative_error(state, exact)


def hamiltonian_qutip():
    import qutip

    _, matrix, start, duration, exact = _hamiltonian()
    H, state = qutip.Qobj(scipy.sparse.csr_matrix(matrix)), qutip.Qobj(start)

    def solve(method, tol):
        options = {"method": method, "rtol": tol, "atol": tol / 256, "nsteps": 10**7, "normalize_output": False}
        return qutip.sesolve(H, state, [0, duration], options=options).states[-1].full().ravel()

    passing = []
    for method in "adams", "vern9", "dop853":
        for tol in 10.0 ** -np.arange(6, 13):
            began, found = time.perf_counter(), solve(method, tol)
            if relative_error(found, exact) <= 1e-8:
                passing.append((time.perf_counter() - began, method, tol))
                break
    return lambda seed: solve(*min(passing)[1:]), lambda seed, found: relative_error(found, exact)


def solved_afresh(problem, t, tol, **options):
    """Without the ancilla and the projections that an earlier, equal call left behind."""
    fit._smallest.cache_clear()
    fit._front.cache_clear()
    for cached in projection.coefficients, panels.panels, panels.landmarks, support.line_panels, support._edges:
        cached.cache_clear()
    return cvsch.solve(problem, t, tol=tol, **options)


_X, _EPS = np.linspace(-1.57, 1.57, 400), 0.01
_DATA = "1 + cos(2*x)/2 + i*(1 + sin(2*x)/2)"
_AMPLITUDE, _PHASE = ("u_t + cos(x)^2*u_x + u = 0", _DATA), ("u_t + cos(x)^2*u_x = 1.5 + cos(2*x)", "0")


def _ring(equation, data, points=None, **fast):
    return cvsch.PDE(equation, data, {"x": cvsch.Periodic("-pi/2", "pi/2", points)}, **fast)


def _error_at(eps):
    return lambda seed, values: relative_error(values, references.variable_speed(_X, 1, eps))


def _midpoint(problem, points, qubits, steps):
    """The paper's way, favoured: it has our Galerkin matrices, whose H1 is smaller, and the best shift."""
    H, p = cvsch.schrodingerise(_ring(*problem, points), 1), np.linspace(-18, 18, 2**qubits, endpoint=False)
    cubic = (3 / np.e - 3) * p**3 + (4 / np.e - 5) * p**2 - p + 1
    profile = np.fft.fft(np.where((p > -1) & (p < 0), cubic, np.exp(-abs(p))))
    eta, one = 2 * np.pi * np.fft.fftfreq(len(p), p[1] - p[0]), np.eye(len(H.initial))
    half = 0.5j / steps * (eta[:, None, None] * (H.H1().dense() - H.shift * one) - H.H2().dense())
    cayley, v = np.linalg.solve(one + half, one - half), np.outer(profile, H.initial)[..., None]
    for _ in range(steps):
        v = cayley @ v
    k = np.searchsorted(p, 0.5)
    return H.embedding.restore(np.exp(p[k] + H.shift) * np.fft.ifft(v[..., 0], axis=0)[k]).at([_X])[0]


def _cheapest_midpoint(problem, error):
    """Each size in turn is made as small as still gives 1e-5."""
    ladders = [range(23, 56, 4), range(6, 13), [round(250 * 2 ** (k / 2)) for k in range(12)]]
    sizes = [ladders[0][-1], 10, ladders[2][-1]]
    for which in 1, 2, 0:
        tried = ([*sizes[:which], size, *sizes[which + 1 :]] for size in ladders[which])
        sizes = next(own for own in tried if error(_midpoint(problem, *own)) <= 1e-5)
    return lambda: _midpoint(problem, *sizes)


def amplitude_cvsch():
    return lambda seed: solved_afresh(_ring(*_AMPLITUDE), 1, 1e-5)(_X), _error_at(np.inf)


def amplitude_midpoint():
    amplitude = _cheapest_midpoint(_AMPLITUDE, lambda values: _error_at(np.inf)(0, values))
    return lambda seed: amplitude(), _error_at(np.inf)


def paper_cvsch():
    equation = "u_t + cos(x)^2*u_x + u = i*(1.5 + cos(2*x))/eps*u"
    problem = _ring(equation, _DATA, parameters={"eps": _EPS}, fast_scale="eps")
    return lambda seed: solved_afresh(problem, 1, 1e-5)(_X), _error_at(_EPS)


def paper_cvsch_on_a_given_mesh():
    """Like the peer, it is spared the search for a mesh."""

    def work(seed):
        amplitude, phase = (solved_afresh(_ring(*p, 47), 1, tol)(_X) for p, tol in [(_AMPLITUDE, 1e-5), (_PHASE, 1e-7)])
        return amplitude * np.exp(1j * phase.real / _EPS)

    return work, _error_at(_EPS)


def paper_midpoint():
    amplitude, exact = amplitude_midpoint()[0], references.variable_speed(_X, 1, np.inf)
    phase = _cheapest_midpoint(_PHASE, lambda S: _error_at(_EPS)(0, exact * np.exp(1j * S.real / _EPS)))
    return lambda seed: amplitude(seed) * np.exp(1j * phase().real / _EPS), _error_at(_EPS)


def _plane():
    axis = cvsch.Periodic(0, "2*pi", 128)
    equation = "u_t + (1 + sin(y)/2)*u_x + cos(x)*u_y + (1 + cos(x)*cos(y))/2*u = 0"
    problem = cvsch.PDE(equation, "exp(cos(x) + sin(y))", {"x": axis, "y": axis})
    H = cvsch.schrodingerise(problem, 1)
    A = H.generator([(0, 1)])
    assert not A.products
    return problem, A.matrix, H.initial


def plane_cvsch():
    problem, A, start = _plane()
    exact = scipy.sparse.linalg.expm_multiply(A, start)
    return lambda seed: solved_afresh(problem, 1, 1e-6), lambda seed, u: relative_error(
        u._u.coefficients.ravel(), exact
    )


def plane_floor():
    _, A, start = _plane()
    return lambda seed: scipy.sparse.linalg.expm_multiply(A, start), None


def _chain(size):
    """A chain with uneven damping. Its spectrum does not depend on its length, so the work grows as that does."""
    rng = np.random.default_rng(0)
    A = scipy.sparse.diags_array(
        [np.full(size - 1, 10.0), -rng.uniform(0, 1, size), np.full(size - 1, -10.0)], offsets=[-1, 0, 1]
    )
    start = rng.standard_normal(size)
    exact = scipy.sparse.linalg.expm_multiply(A.tocsr(), start)
    return lambda seed: solved_afresh(cvsch.ODE(A, start), 1, 1e-6)(), lambda seed, u: relative_error(u, exact)


def chain_usual():
    return _chain(16_384)


def chain_tenfold():
    return _chain(163_840)


def line_cvsch():
    x = np.linspace(-8, 8, 400)
    return lambda seed: solved_afresh(cvsch.load("heat"), 1, 1e-6)(x), lambda seed, u: relative_error(
        u, references.heat(x, 1)
    )


CONTESTS = {
    name: {entrant.__name__: entrant for entrant in entrants}
    for name, entrants in {
        "gates": (gates_cvsch, gates_stock, gates_piquasso),
        "hamiltonian": (hamiltonian_cvsch, hamiltonian_qutip),
        "paper": (paper_cvsch, paper_cvsch_on_a_given_mesh, paper_midpoint),
        "amplitude": (amplitude_cvsch, amplitude_midpoint),
        "plane": (plane_cvsch, plane_floor),
        "chain": (chain_usual, chain_tenfold),
        "line": (line_cvsch,),
    }.items()
} | {
    name: {f"{name} {entrant.__name__}": partial(entrant, name) for entrant in (compiled_cvsch, compiled_stock)}
    for name in ("heat", "ornstein_uhlenbeck", "damped_oscillator")
}
