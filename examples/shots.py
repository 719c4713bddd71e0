"""What measurement costs: the error against the shots, one problem on three stacks, and gate noise on Qiskit Aer.

python examples/shots.py docs [errors] [reach] [stacks] [noise]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from costs import row
from matplotlib.figure import Figure
from references import relative_error

import cvsch

X = np.linspace(0, 2 * np.pi, 64, endpoint=False)
HEAT = cvsch.PDE("u_t = u_xx/4", "1 + cos(x)", {"x": cvsch.Periodic(0, "2*pi", 4)})
COOLED = 1 + np.exp(-1 / 4) * np.cos(X)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def gates(circuit):
    return sum(circuit.resources.gates.values())


def errors(folder, powers=range(3, 11), seeds=40):
    shots = [10**power for power in powers]
    whole = cvsch.tomography(HEAT, 1, tol=1e-3)
    number = cvsch.functional(HEAT, "cos(x)", 1, tol=1e-3)
    norms = np.pi * np.sqrt(2 * np.mean(COOLED**2))

    def of_whole(solution):
        return relative_error(solution(X), COOLED), solution.error_estimate

    def of_number(estimate):
        return abs(estimate.value - np.pi * np.exp(-1 / 4)) / norms, estimate.error / norms

    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for colour, label, experiment, judge in (
        ("C0", "tomography", whole, of_whole),
        ("C1", "functional", number, of_number),
    ):
        with warnings.catch_warnings(action="ignore", category=cvsch.AccuracyWarning):
            found = np.array([[judge(experiment.run(n, seed)) for seed in range(seeds)] for n in shots])
        axes.loglog(shots, [rms(runs[:, 0]) for runs in found], "o", color=colour, label=f"{label}: true error")
        axes.loglog(shots, [rms(runs[:, 1]) for runs in found], color=colour, label=f"{label}: its own estimate")
    axes.set(xlabel="shots in all", ylabel=f"relative error, rms of {seeds} runs")
    axes.set_title("Heat on a ring, with circuits made for tol = 0.001", fontsize=10)
    axes.legend(fontsize="small")
    figure.savefig(folder / "shots.png", dpi=110)


def reach(folder):
    """∫(1 + cos x0)·u for heat with drift on a ring or a torus, whose value is known."""
    row("axes", "points", "modes", "gates", "shots", "error")
    for count, points in (1, 8), (1, 4096):
        axes = [f"x{k}" for k in range(count)]
        data = "*".join(f"(1 + cos({x})/2)" for x in axes)
        domain = {x: cvsch.Periodic(0, "2*pi", points if x == "x0" else 4) for x in axes}
        problem = cvsch.PDE("u_t + diff(u, x0) + (1 + cos(x0))/4*u = 0", data, domain)
        experiment = cvsch.functional(problem, "1 + cos(x0)", 1, tol=0.02)
        u = (1 + np.cos(X - 1) / 2) * np.exp(-(1 + np.sin(X) - np.sin(X - 1)) / 4)
        norms = np.sqrt(1.5 * np.mean(u**2) * 1.125 ** (count - 1))
        values = np.array([experiment.run(seed=seed).value for seed in range(20)]) / (2 * np.pi) ** count
        circuit = experiment.circuits["u X"]
        error = rms(abs(values - np.mean((1 + np.cos(X)) * u))) / norms
        row(
            count,
            points * 4 ** (count - 1),
            circuit.resources.modes,
            gates(circuit),
            sum(experiment.shots.values()),
            f"{error:.1e}",
        )


def stacks(folder):
    row("backend", "modes", "qubits", "gates", "of which entangle", "depth", "success", "error")
    for backend in "native", "qiskit", "hybridlane":
        circuit = cvsch.compile(HEAT, 1, backend=backend, encoding="binary", preparation="gates")
        cost = circuit.resources
        joining = ", ".join(f"{n} {name}" for name, n in cost.gates.items() if name[0] in "Cc")
        figures = f"{circuit.success_probability:.2f}", f"{relative_error(circuit.run()(X), COOLED):.0e}"
        row(f"`{backend}`", cost.modes, cost.qubits, gates(circuit), joining, cost.depth, *figures)


def noise(folder, rates=(0, 0.001, 0.003, 0.01)):
    from qiskit_aer.noise import NoiseModel, depolarizing_error
    from qiskit_aer.primitives import SamplerV2

    experiment = cvsch.tomography(HEAT, 1, tol=0.03, backend="qiskit")
    cost = experiment.circuits["u X"].resources
    print(f"{cost.qubits} qubits, {cost.cnots} CNOTs, {sum(experiment.shots.values()):,} shots")
    row("noise on each CNOT", "error", "estimate")
    for rate in rates:
        model = NoiseModel()
        model.add_all_qubit_quantum_error(depolarizing_error(rate, 2), "cx")
        sampler = SamplerV2(seed=0, options={"backend_options": {"noise_model": model, "method": "density_matrix"}})
        with warnings.catch_warnings(action="ignore", category=cvsch.AccuracyWarning):
            solution = experiment.run(sampler=sampler)
        row(f"{rate:.1%}", f"{relative_error(solution(X), COOLED):.3f}", f"{solution.error_estimate:.3f}")


if __name__ == "__main__":
    for work in errors, reach, stacks, noise:
        if work.__name__ in (sys.argv[2:] or [work.__name__]):
            work(Path(sys.argv[1]))
