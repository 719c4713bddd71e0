"""Are the predictions of `compile(verify=False)` true? Random coupled rings, against a solver that shares no code.

    python -m benchmarks.predictions [first seed] [count]

Each has 4 axes, joined as a chain, a ring, a star or at random. The reference is a Fourier collocation in NumPy. The
last line is a chain of 12 axes, against Monte Carlo paths.
"""

import itertools
import sys
import warnings
from collections import Counter

import numpy as np
import scipy.integrate

import cvsch

AXES, POINTS = 4, 12
GRAPHS = {
    "chain": [(0, 1), (1, 2), (2, 3)],
    "ring": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "star": [(0, 1), (0, 2), (0, 3)],
}
RING = cvsch.Periodic(0, "2*pi")


def coupled(seed):
    """A problem, its final time, its graph, the grid, and the reference there."""
    rng = np.random.default_rng(seed)
    graph = str(rng.choice([*GRAPHS, "random"]))
    edges = GRAPHS.get(graph) or rng.permutation([*itertools.combinations(range(AXES), 2)])[:4].tolist()
    x = np.meshgrid(*[np.arange(POINTS) * 2 * np.pi / POINTS] * AXES, indexing="ij", sparse=True)
    k = np.meshgrid(*[np.fft.fftfreq(POINTS, 1 / POINTS)] * AXES, indexing="ij", sparse=True)
    heights, strengths = rng.uniform(0.1, 0.6, AXES).round(2), rng.uniform(-0.4, 0.4, len(edges)).round(2)
    spreading, t = round(rng.uniform(0.05, 0.4), 2), round(rng.uniform(0.3, 1), 2)
    data = "*".join(f"(1 + {h}*cos(x{j}))" for j, h in enumerate(heights))
    start = np.prod(np.broadcast_arrays(*(1 + h * np.cos(y) for h, y in zip(heights, x))), axis=0) + 0j
    quantum = seed % 2
    term = "i*({c})*cos(x{a} - x{b})*u" if quantum else "({c})*sin(x{b})*diff(u, x{a})"
    text = " + ".join(term.format(c=c, a=a, b=b) for c, (a, b) in zip(strengths, edges))
    factor = 1j * spreading if quantum else spreading

    def rate(_, flat):
        u = flat.reshape(start.shape)
        waves = np.fft.fftn(u)
        total = np.fft.ifftn(-factor * sum(each**2 for each in k) * waves)
        for c, (a, b) in zip(strengths, edges):
            total += 1j * c * np.cos(x[a] - x[b]) * u if quantum else c * np.sin(x[b]) * np.fft.ifftn(1j * k[a] * waves)
        return total.ravel()

    exact = scipy.integrate.solve_ivp(rate, (0, t), start.ravel(), t_eval=[t], rtol=1e-6, atol=1e-8).y.reshape(
        start.shape
    )
    domain = {f"x{j}": cvsch.Periodic(0, "2*pi", 8 if seed % 10 == 1 else None) for j in range(AXES)}
    return cvsch.PDE(f"u_t = {'i*' * quantum}{spreading}*laplace(u) + {text}", data, domain), t, graph, x, exact


def trial(seed):
    """The true error over tol, the true chance over the predicted one, and what the prediction rests on."""
    problem, t, graph, x, exact = coupled(seed)
    tol = (0.03, 0.01)[seed // 2 % 2]
    # A short patience leaves no cluster that spans a term, so that the bound is tried too, on fixed points.
    patience = 0.002 if seed % 10 == 1 else 10
    circuit = cvsch.compile(problem, t, tol=tol, backend="native", verify=False, patience=patience)
    solution = circuit.run()
    error = np.linalg.norm(solution(*np.broadcast_arrays(*x)) - exact) / np.linalg.norm(exact)
    steps = next(share.basis for name, share in circuit.budget.items() if "Trotter" in name)
    return graph, steps, error / tol, solution.success_probability / circuit.success_probability


def long_chain(count=12, paths=400_000, steps=100):
    """‖u‖² for a chain, from the predicted chance of success and from two independent paths out of each point."""
    drifts = " + ".join(f"sin(x{j + 1})/2*diff(u, x{j})" for j in range(count - 1))
    data = "*".join(f"(1 + cos(x{j})/2)" for j in range(count))
    chain = cvsch.PDE(f"u_t = 0.1*laplace(u) + {drifts}", data, {f"x{j}": RING for j in range(count)})
    circuit = cvsch.compile(chain, 1, backend="native", verify=False)
    predicted = circuit._plan.readout.full_norm(np.zeros((0, 0))) * circuit.success_probability / (2 * np.pi) ** count
    rng = np.random.default_rng(0)
    x = np.tile(rng.uniform(0, 2 * np.pi, (count, paths)).astype(np.float32), (2, 1, 1))
    for _ in range(steps):
        x[:, :-1] += np.sin(x[:, 1:]) / (2 * steps)
        x += np.float32(np.sqrt(0.2 / steps)) * rng.standard_normal(x.shape, dtype=np.float32)
    values = np.prod(1 + np.cos(x) / 2, axis=(0, 1), dtype=float)
    found = f"{values.mean():.4f} ± {values.std() / paths**0.5:.4f}"
    return f"{count} axes: mean u² is predicted as {predicted:.4f}, and is {found}"


def main(first=0, count=200):
    """Print each trial, and then the totals."""
    found, refused = [], 0
    for seed in range(first, first + count):
        try:
            with warnings.catch_warnings(action="ignore"):
                found.append(trial(seed))
            print(seed, *found[-1], flush=True)
        except cvsch.CvschError as refusal:
            refused += 1
            print(seed, "refused:", str(refusal)[:150].replace("\n", " "), flush=True)
    for basis in sorted({row[1] for row in found}):
        errors, chances = np.transpose([row[2:] for row in found if row[1] == basis])
        print(
            f"{basis}: {len(errors)} problems, error/tol median {np.median(errors):.2f} and most {errors.max():.2f},",
            end=" ",
        )
        print(f"{np.sum(errors > 1)} above; true over predicted chance {chances.min():.3f} to {chances.max():.3f}")
    print(dict(Counter(row[0] for row in found)), f"{refused} refused")
    print(long_chain())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
