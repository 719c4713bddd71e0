"""What photon loss and detector efficiency do to the heat circuit.

python examples/loss.py loss.png
"""

import sys
import warnings

import numpy as np
import references
from matplotlib.figure import Figure

import cvsch


def main(image, points=7):
    circuit = cvsch.compile(cvsch.load("heat"), tol=1e-2, backend="native")
    x, losses = np.linspace(-10, 10, 801), np.geomspace(1e-5, 0.1, points)
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    errors, chances = figure.subplots(1, 2)
    for colour, efficiency in ("C0", 1), ("C1", 0.95):
        with warnings.catch_warnings(action="ignore", category=cvsch.AccuracyWarning):
            solutions = [circuit.run(loss=loss, efficiency=efficiency) for loss in losses]
        largest = [references.relative_error(solution(x), references.heat(x, 1)) for solution in solutions]
        label = f"efficiency {efficiency}"
        errors.loglog(losses, [s.error_estimate for s in solutions], "o-", color=colour, label=f"{label}: whole state")
        errors.loglog(losses, largest, "--", color=colour, label=f"{label}: its largest part")
        chances.semilogx(losses, [s.success_probability for s in solutions], "o-", color=colour, label=label)
    for axis, name in (errors, "relative error of u"), (chances, "success probability"):
        axis.set(xlabel="loss per gate", ylabel=name)
        axis.legend(fontsize="small")
    figure.savefig(image, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
