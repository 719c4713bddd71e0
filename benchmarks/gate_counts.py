"""Counts that no clock enters: gates against the mesh between walls, and CNOTs beside Qiskit's own synthesis.

python -m benchmarks.gate_counts [walls] [cnots]
"""

import sys
import warnings

import numpy as np
import scipy.linalg

import cvsch
from examples.references import relative_error

WALLED = {
    "string, one end free": ("u_tt = u_xx", {"u": "exp(-60*(x - 0.5)^2)", "u_t": 0}, "u_x = 0"),
    "tapered string": ("u_tt = (1 + cos(pi*x)/4)^2*u_xx", {"u": "sin(pi*x)", "u_t": 0}, "u = 0"),
    "particle in a box": ("i*u_t = -u_xx/20 + 2*cos(pi*x)*u", "sin(pi*x)", "u = 0"),
}
POWERS = (7, 10, 13, 16)

RINGS = {
    "heat": ("u_t = u_xx/10", "1 + cos(x)"),
    "the paper's amplitude": ("u_t + cos(x/2)^2*u_x + u = 0", "1 + cos(x)/2"),
    "Schrödinger": ("i*u_t = -u_xx/2 + cos(x)*u", "1 + cos(x)"),
}
TOL = 1e-2


def row(*cells):
    print(f"| {' | '.join(f'{cell:,}' if isinstance(cell, int) else str(cell) for cell in cells)} |", flush=True)


def walls():
    row("problem", *(f"2^{power} points" for power in POWERS), "power of log M")
    for name, (equation, data, right) in WALLED.items():
        gates = []
        for power in POWERS:
            axis = cvsch.Interval(0, 1, points=2**power, left="u = 0", right=right)
            circuit = cvsch.compile(cvsch.PDE(equation, data, {"x": axis}), 0.3, backend="native", verify=False)
            gates.append(sum(circuit.resources.gates.values()))
        row(name, *gates, f"{np.polyfit(np.log(POWERS), np.log(gates), 1)[0]:.1f}")


def cnots_of(circuit):
    from qiskit import transpile

    lowered = transpile(circuit, basis_gates=["cx", "u"], optimization_level=3, seed_transpiler=0)
    return lowered.count_ops().get("cx", 0)


def by_qiskit(problem, register):
    """The CNOTs of Qiskit's cheapest Trotter formula for our H, in our basis and on our register, that meets TOL.

    Its error is that of the whole state against the exact exp(−iH), on the same initial state, which leaves it all
    of TOL. The register is already in the eigenbasis of η, and nothing is charged for preparing either state.
    """
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import SparsePauliOp
    from qiskit.synthesis import LieTrotter, SuzukiTrotter

    H = cvsch.schrodingerise(problem, 1)
    H1 = H.H1().dense() - H.shift * np.eye(len(H.initial))
    H2 = H.H2().dense().round(12)
    etas, wave = (np.zeros(1), np.ones(1)) if register is None else (register.nodes, register.amplitudes)
    data = H.initial / np.linalg.norm(H.initial)
    exact = np.transpose([scipy.linalg.expm(-1j * (eta * H1 - H2)) @ data for eta in etas]) * wave

    def paulis(matrix):
        return SparsePauliOp.from_operator(matrix, atol=1e-9, rtol=0)

    products = [(H1, np.diag(etas)), (-H2, np.eye(len(etas)))]
    parts = [paulis(a) if register is None else paulis(a).tensor(paulis(b)) for a, b in products if a.any() and b.any()]
    operator = SparsePauliOp.sum(parts).simplify()
    # Terms that flip the same qubits commute or nearly so. As neighbours they need far fewer steps and CNOTs.
    operator = operator[np.lexsort([*operator.paulis.z.T, *operator.paulis.x.T])]
    operator = SparsePauliOp(operator.paulis, operator.coeffs.real)
    matrices = [pauli.to_matrix(sparse=True) for pauli in operator.paulis]

    def error(order, steps):
        terms = list(zip(matrices, operator.coeffs.real / steps / order))
        state = np.kron(data, wave)
        for matrix, angle in (terms + terms[::-1] * (order - 1)) * steps:
            state = np.cos(angle) * state - 1j * np.sin(angle) * (matrix @ state)
        return relative_error(state, exact.ravel())

    def fewest(order):
        high = next((2**k for k in range(10) if error(order, 2**k) <= TOL), None)
        return high and next(n for n in np.linspace(high / 2, high, 5).astype(int) if n and error(order, n) <= TOL)

    def count(order, steps):
        """Past three steps, each further one adds what the third did."""
        if steps > 3:
            two, three = count(order, 2), count(order, 3)
            return three + (steps - 3) * (three - two)
        formula = LieTrotter(reps=steps) if order == 1 else SuzukiTrotter(order=2, reps=steps)
        circuit = QuantumCircuit(operator.num_qubits)
        circuit.append(PauliEvolutionGate(operator, 1, synthesis=formula), circuit.qubits)
        return cnots_of(circuit)

    second = fewest(2)
    if second is None:
        return f"over {count(2, 512):,}"
    return min(count(order, int(steps)) for order, steps in [(2, second), (1, second <= 4 and fewest(1))] if steps)


def cnots():
    row("problem", "points", "qubits", "our CNOTs, with preparation", "Qiskit's, evolution alone")
    for name, (equation, data) in RINGS.items():
        for points in 16, 64, 256:
            problem = cvsch.PDE(equation, data, {"x": cvsch.Periodic(0, "2*pi", points)})
            circuit = cvsch.compile(problem, 1, tol=TOL, backend="qiskit")
            cost = circuit.resources
            row(name, points, cost.qubits, cost.cnots, by_qiskit(problem, circuit._plan.register))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The mesh that you fixed")
    for work in walls, cnots:
        if work.__name__ in (sys.argv[1:] or [work.__name__]):
            work()
