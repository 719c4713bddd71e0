"""What circuits cost: the tables and figures of the manual's pages on encodings and on large problems.

python examples/costs.py docs [paper] [points] [das] [success] [dimensions] [epsilon] [circuit]
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import cvsch
from cvsch.gates.gate import Gate
from cvsch.simulator import circuits

PAPER = {
    "constant_speed": 1e-2,
    "amplitude": 1e-2,
    "variable_speed": 1e-2,
    "two_band": 1e-2,
    "two_band_growing": 1e-2,
    "hopping": 2e-2,
}
DAS = {
    ("Dirichlet", 4): (0.0068, 0.1047, 2266),
    ("Neumann", 4): (0.0056, 0.1648, 2566),
    ("periodic", 4): (0.0046, 0.1536, 1166),
    ("Dirichlet", 32): (0.0146, 0.1063, 61466),
}
"""The error, the chance of success and the gates of Das et al., arXiv:2605.10708."""
DAS_CUTOFF = 64
"""The cutoff of their ancilla."""


def row(*cells):
    print(f"| {' | '.join(f'{cell:,}' if isinstance(cell, int) else str(cell) for cell in cells)} |", flush=True)


def paper(folder):
    row("problem", "part", "modes", "gates", "non-Gaussian", "error", "success")
    for name, tol in PAPER.items():
        with warnings.catch_warnings(action="ignore"):  # the paper's meshes are coarse
            circuit = cvsch.compile(cvsch.load(name), tol=tol, backend="native", encoding="binary")
        for label, part in (circuit.parts or {"u": circuit}).items():
            cost, figures = part.resources, (f"{part.error_estimate:.0e}", f"{part.success_probability:.2g}")
            row(f"`{name}`", label, cost.modes, sum(cost.gates.values()), cost.non_gaussian_gates, *figures)


def amplitude(points):
    ring = {"x": cvsch.Periodic("-pi/2", "pi/2", points)}
    return cvsch.PDE("u_t + cos(x)^2*u_x + u = 0", "1 + cos(2*x)/2 + i*(1 + sin(2*x)/2)", ring)


def points(folder, binary=(4, 5, 6, 7, 8, 10, 12, 16, 20, 25, 30), rail=(4, 5, 6, 7)):
    figure = Figure((8, 3.2), layout="constrained")
    modes, gates = figure.subplots(1, 2)
    for encoding, powers in {"binary": binary, "rail": rail}.items():
        options = [{"backend": "native", "encoding": encoding, "verify": power <= 12} for power in powers]
        costs = [cvsch.compile(amplitude(2**n), 1, **own).resources for n, own in zip(powers, options)]
        modes.loglog(np.exp2(powers), [cost.modes for cost in costs], "o-", label=encoding)
        gates.loglog(np.exp2(powers), [sum(cost.gates.values()) for cost in costs], "o-")
    modes.set(xlabel="mesh points M", ylabel="modes")
    gates.set(xlabel="mesh points M", ylabel="gates")
    modes.legend()
    figure.suptitle("u_t + cos²x·u_x + u = 0 at tol = 0.01. Past 4,096 points the circuits are unverified", fontsize=10)
    figure.savefig(folder / "points.png", dpi=110)


def laplacian(walls, size):
    matrix = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    matrix[[0, -1], [0, -1]] += walls == "Neumann"
    matrix[[0, -1], [-1, 0]] += walls == "periodic"
    return matrix


def whole_map(circuit, start):
    """What the circuit's evolution and its ancilla do to each unit vector."""
    qubits, cutoffs = circuit.resources.qubits, [circuit.cutoff] * circuit.resources.modes
    data = [gate for gate in circuit.preparation if gate.modes[0] < 2 * qubits]
    rest = [gate for gate in circuit.preparation if gate.modes[0] == 2 * qubits] + circuit.evolution
    phase, columns = circuits.run(data, [2] * 2 * qubits).amplitudes[start, 0], []
    for bits in np.ndindex(*[2] * qubits):
        photons = [Gate("Fock", (2 * qubit + bit,), (1,)) for qubit, bit in enumerate(bits)]
        with warnings.catch_warnings(action="ignore"):  # it is not the data that the circuit is held against
            columns.append(phase * circuit.decode(circuits.run(photons + rest, cutoffs))())
    return np.transpose(columns)


def at_their_cutoff(problem, tol, success):
    """The circuit for their error and their chance of success, or else for a lower chance."""
    options = {"backend": "native", "encoding": "binary", "preparation": "gates", "cutoff": DAS_CUTOFF}
    for share in 1, 0.9, 0.8, 0.7:
        with (
            suppress(cvsch.CvschError, cvsch.AccuracyWarning),
            warnings.catch_warnings(action="error", category=cvsch.AccuracyWarning),
        ):
            return cvsch.compile(problem, 1, tol=tol, success=share * success, **options)
    return cvsch.compile(problem, 1, tol=tol, **options)


def das(folder, cases=DAS):
    row("matrix", "cutoff", "error", "in Frobenius norm", "theirs", "success", "theirs", "ceiling", "gates", "theirs")
    for walls, size in cases:
        tol, success, gates = DAS[walls, size]
        matrix = laplacian(walls, size)
        exact = scipy.linalg.expm(matrix)
        circuit = at_their_cutoff(cvsch.ODE(matrix, np.eye(size)[1]), tol, success)
        errors = circuit.error_estimate, np.linalg.norm(whole_map(circuit, 1) - exact) / np.linalg.norm(exact), tol
        chances = circuit.success_probability, success, circuit.success_ceiling
        figures = *(f"{error:.2%}" for error in errors), *(f"{chance:.1%}" for chance in chances)
        row(f"{walls}, {size}", circuit.cutoff, *figures, sum(circuit.resources.gates.values()), gates)


def success(folder, cutoffs=(16, 24, 32, 48, 64, 96, 128), tolerances=(3e-2, 1e-2, 1e-3, 1e-4, 1e-5)):
    figure, problem = Figure((6, 3.6), layout="constrained"), cvsch.ODE(laplacian("Neumann", 4), np.eye(4)[1])
    axes = figure.subplots()
    for cutoff in cutoffs:
        with warnings.catch_warnings(action="ignore"):  # a cutoff that cannot meet tol is left out
            found = [cvsch.solve(problem, 1, tol=tol, cutoff=cutoff) for tol in tolerances]
        met = [own for own in found if own.error_estimate <= own.settings["tol"]]
        axes.semilogx([own.error_estimate for own in met], [own.success_probability for own in met], "o-", label=cutoff)
    axes.axhline(found[0].success_ceiling, color="black", linestyle="--", label="ceiling")
    axes.set(xlabel="error over the window", ylabel="chance of success", ylim=(0, None))
    axes.set_title("Heat on four points between Neumann walls", fontsize=10)
    figure.legend(title="cutoff", loc="outside right")
    figure.savefig(folder / "success.png", dpi=110)


def heat(dimensions):
    names = [f"x{k}" for k in range(dimensions)]
    rate = " + ".join(f"diff(u, {x}, 2)" for x in names)
    data = "*".join(f"(1 + {x}/2)*exp(-{x}^2/2)" for x in names)
    return cvsch.PDE(f"u_t = ({rate})/{dimensions}", data, dict.fromkeys(names, cvsch.Line()))


def dimensions(folder, counts=(2, 3, 6, 12, 25, 50, 100, 200)):
    figure = Figure((8, 3.2), layout="constrained")
    circuit, mesh = figure.subplots(1, 2)
    costs = [cvsch.compile(heat(d), 1, backend="native", verify=False).resources for d in counts]
    circuit.loglog(counts, [sum(cost.gates.values()) for cost in costs], "o-", label="gates")
    circuit.loglog(counts, [cost.non_gaussian_gates for cost in costs], "o-", label="cubic gates")
    circuit.loglog(counts, [cost.modes for cost in costs], "o-", label="modes")
    circuit.set(xlabel="dimensions", title="the circuit")
    circuit.legend()
    mesh.semilogx(counts, np.log10(8) * np.array(counts), "o-", color="black")
    mesh.set(xlabel="dimensions", ylabel="log₁₀ of the unknowns", title="a mesh of only 8 points an axis")
    figure.savefig(folder / "dimensions.png", dpi=110)


def chain(folder, counts=(4, 8, 16, 32, 64, 100)):
    """The README's chain of coupled rings."""
    costs = []
    for count in counts:
        axes = [f"x{k}" for k in range(count)]
        drifts = " + ".join(f"sin(x{k + 1})/2*diff(u, x{k})" for k in range(count - 1))
        data = "*".join(f"(1 + cos({x})/2)" for x in axes)
        problem = cvsch.PDE(f"u_t = 0.1*laplace(u) + {drifts}", data, dict.fromkeys(axes, cvsch.Periodic(0, "2*pi")))
        costs.append(cvsch.estimate(problem, 1, backend="native"))
    figure = Figure((8, 3.2), layout="constrained")
    size, chance = figure.subplots(1, 2)
    size.loglog(counts, [sum(cost.gates.values()) for cost in costs], "o-", label="gates")
    size.loglog(counts, [cost.modes for cost in costs], "o-", label="modes")
    size.set(xlabel="coupled axes")
    size.legend()
    chance.semilogy(counts, [cost.success_probability for cost in costs], "o-", color="black")
    chance.set(xlabel="coupled axes", ylabel="predicted chance of success")
    figure.savefig(folder / "chain.png", dpi=110)


def two_bands(eps):
    equations = ["u_t + u_x = w", "w_t + 4*w_x = -i*(1.5 + cos(x))/eps*w - u"]
    data = dict.fromkeys("uw", "1 + cos(x)/2 + i*sin(x)")
    return cvsch.PDE(equations, data, {"x": cvsch.Periodic(0, "2*pi")}, {"eps": eps}, fast_scale="eps")


def epsilon(folder, powers=(0, 0.5, 1, 1.5, 2, 3, 4, 6)):
    """The gates of all the parts. A method has no point where it is refused, takes rails or misses `tol`."""
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for method in "direct", "profile", "averaged":
        found = {}
        for eps in 10.0 ** -np.array(powers):
            try:
                with warnings.catch_warnings(action="error", category=cvsch.AccuracyWarning):
                    options = {"method": method, "phase": None if method == "direct" else "circuit"}
                    circuit = cvsch.compile(two_bands(eps), 1, backend="native", encoding="binary", **options)
            except (cvsch.CvschError, cvsch.AccuracyWarning):
                if found:
                    break
                continue
            found[eps] = sum(sum(part.resources.gates.values()) for part in circuit.parts.values() or [circuit])
            row(method, f"{eps:.0e}", found[eps])
        axes.loglog(list(found), list(found.values()), "o-", label=method)
    axes.set(xlabel="ε", ylabel="gates in all parts")
    axes.set_title("Two bands at tol = 0.01", fontsize=10)
    axes.invert_xaxis()
    axes.legend()
    figure.savefig(folder / "epsilon.png", dpi=110)


def circuit(folder):
    """The tutorial's circuit, with a box for each gate."""
    compiled = cvsch.compile(cvsch.load("heat"), backend="fock")
    gates = [*compiled.preparation, *compiled.evolution, Gate("Homodyne", (1,), ())]
    figure = Figure((10, 1.7), layout="constrained")
    axes = figure.subplots()
    free = [0, 0]
    for name, modes, _ in gates:
        column = max(free[mode] for mode in modes)
        colour = "white" if name in ("Ket", "Homodyne") else "moccasin" if name == "Vgate" else "lightblue"
        corner = column - 0.42, min(modes) - 0.3
        axes.add_patch(Rectangle(corner, 0.84, len(modes) - 0.4, facecolor=colour, edgecolor="black", zorder=2))
        label = name.removesuffix("gate").replace("Homodyne", "p ≥ p*")
        axes.text(column, np.mean(modes), label, ha="center", va="center", fontsize=8)
        free = [column + 1 if mode in modes else free[mode] for mode in (0, 1)]
    axes.hlines([0, 1], -0.7, [max(free), free[1] - 1], color="black", zorder=1)
    axes.set(yticks=[0, 1], yticklabels=["x", "ancilla"], xticks=[], ylim=(1.5, -0.5), frame_on=False)
    figure.savefig(folder / "circuit.png", dpi=110)


if __name__ == "__main__":
    for work in paper, points, das, success, dimensions, chain, epsilon, circuit:
        if work.__name__ in (sys.argv[2:] or [work.__name__]):
            work(Path(sys.argv[1]))
