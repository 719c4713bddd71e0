"""What each command of the command line does, and the CSV and JSON that they write."""

import csv
import io
import json
import math
import re
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..compiler.compile import compile as compiled
from ..compiler.compile import estimate as estimated
from ..errors import CvschError, count
from ..experiments.design import functional, tomography
from ..experiments.expectation import expectation
from ..machine import atomically
from ..problem import files
from ..problem.ode import ODE
from ..problem.parser import Scope, parse_expression, parse_real
from ..results.analog import analog_hamiltonian
from ..results.samples import Estimate, Samples
from ..results.solution import Solution
from ..results.trajectory import Trajectory
from ..solver.solve import final_time
from ..solver.solve import solve as solved
from ..solver.times import solve_at
from ..warp.profiles import Register

COMPILING = "tol backend encoding preparation success verify patience method phase band"
"""The options that every command which compiles passes on."""

FRAMES = 41
"""An animation of so many frames plays smoothly for four seconds."""


def solve(options: Namespace) -> None:
    """`cvsch solve`."""
    problem = files.load(options.file)
    sizes = _chosen(options, "tol success patience method phase")
    if options.times is None and options.animate is None:
        _report(solved(problem, options.t, **sizes), options)
        return
    trajectory = solve_at(problem, _times(problem, options), **sizes)
    _report(trajectory, options)
    if options.animate:
        trajectory.animate(options.animate)
        if not options.json:
            print(f"wrote {options.animate}")


def _times(problem: files.Problem, options: Namespace) -> list[float]:
    """The times of --times: so many from 0 to the end, or a list."""
    if getattr(problem, "steady", False):
        raise CvschError("A steady problem has no time. Leave --times and --animate out.")
    text = options.times or str(FRAMES)
    if text.isdecimal():
        return np.linspace(0, final_time(problem, options.t), count("--times", int(text), 2)).tolist()
    if options.t is not None:
        raise CvschError("A list of times has its own final time. Leave --t out.")
    return [parse_real(word, "a time") for word in text.split(",") if word.strip()]


def run(options: Namespace) -> None:
    """`cvsch run`."""
    if options.shots is not None and options.plot is not None:
        raise CvschError("--plot draws a solution, and --shots gives samples. Leave one out.")
    _report(
        _circuit(options).run(options.shots, options.seed, loss=options.loss, efficiency=options.efficiency), options
    )


def measure(options: Namespace) -> None:
    """`cvsch measure`."""
    problem = files.load(options.file)
    chosen = _chosen(options, COMPILING)
    if options.weight is not None and options.observable is not None:
        raise CvschError("--weight and --observable are two experiments. Leave one out.")
    if options.unnormalised and options.observable is None:
        raise CvschError("--unnormalised is for an expectation value. Give --observable too.")
    if options.weight is None and options.observable is None:
        experiment = tomography(problem, options.t, **chosen)
    elif options.save or options.csv or options.plot is not None:
        raise CvschError(
            "--weight or --observable gives one number, which is printed. Leave --save, --csv and --plot out."
        )
    elif options.weight is not None:
        experiment = functional(problem, _weight(problem, options.weight), options.t, **chosen)
    else:
        rows = options.observable.split(";") if isinstance(problem, ODE) else None
        observable = [_weight(problem, row) for row in rows] if rows else _weight(problem, options.observable)
        experiment = expectation(problem, observable, options.t, normalised=not options.unnormalised, **chosen)
    if not options.json:
        print(experiment)
    result = experiment.run(options.shots, options.seed, loss=options.loss, efficiency=options.efficiency)
    if isinstance(result, Solution):
        _report(result, options)
    elif options.json:
        value = {"re": result.value.real, "im": result.value.imag, "error": result.error}
        print(_json(value | {"settings": experiment.settings, "shots": experiment._shared_out(options.shots)}))
    else:
        print(
            f"{'∫ weight·u' if options.observable is None else '⟨u|O|u⟩' if options.unnormalised else '⟨O⟩'} = {result}"
        )


def _weight(problem: files.Problem, text: str) -> Any:
    """The weight of --weight: an expression, one for each of some fields, or the entries of a vector."""
    if isinstance(problem, ODE):
        return [complex(parse_expression(entry, Scope(), "the weight")) for entry in text.split(",")]
    named = [re.fullmatch(r"\s*(\w+)\s*=([^=].*)", part) for part in text.split(";")]
    return {found[1]: found[2] for found in named if found} if all(named) else text


def compile(options: Namespace) -> None:
    """`cvsch compile`."""
    circuit = _circuit(options)
    if options.json:
        parts = {
            name: _describe(part) | {"resources": vars(part.resources)} for name, part in circuit._circuits.items()
        }
        attempts = {"attempts": [attempt._asdict() for attempt in circuit.attempts]} if options.explain else {}
        print(_json(({"parts": parts} if circuit.parts else parts["u"]) | attempts))
    else:
        print(circuit, *[part.draw() for part in circuit._circuits.values() if options.draw], sep="\n")
        if options.explain:
            print("Routes that were tried", *circuit.attempts, sep="\n  ")
    for path in circuit.save(options.output) if options.output else []:
        if not options.json:
            print(f"wrote {path}")


def estimate(options: Namespace) -> None:
    """`cvsch estimate`."""
    cost = estimated(files.load(options.file), options.t, **_chosen(options, COMPILING))
    parts = {name: vars(part) for name, part in cost.parts.items()}
    print(_json(vars(cost) | {"parts": parts, "notes": cost.notes}) if options.json else cost)


def submit(options: Namespace) -> None:
    """`cvsch submit`."""
    from ..experiments import jobs

    _only_with(options, options.wait is not None and not options.dry_run, "--wait")
    circuit = _circuit(options)
    if options.dry_run:
        sent = jobs.payload(circuit, options.shots, options.target)
        print(_json(sent._asdict()) if options.json else sent.blackbird)
        return
    job = jobs.submit(circuit, options.shots, target=options.target, record=options.record)
    if options.wait is None:
        print(_json({"id": job.id, "record": str(job.record)}) if options.json else job)
    else:
        _report(job.result(options.wait), options)


def job(options: Namespace) -> None:
    """`cvsch job`."""
    from ..experiments.jobs import Job

    _only_with(options, options.action == "fetch", "fetch")
    job = Job.load(options.record)
    if options.action == "fetch":
        if isinstance(result := job.result(options.wait or 0), Estimate):
            print(
                _json({"re": result.value.real, "im": result.value.imag, "error": result.error})
                if options.json
                else result
            )
        else:
            _report(result, options)
        return
    if options.action == "cancel":
        job.cancel()
    print(_json({"id": job.id, "status": job.status()}) if options.json else job.status())


def hamiltonian(options: Namespace) -> None:
    """`cvsch hamiltonian`."""
    H = analog_hamiltonian(files.load(options.file))
    forms = {"text": H.__repr__, "latex": H.latex, "sympy": H.to_sympy, "qutip": lambda: H.to_qutip(options.cutoff)}
    print(forms[options.form]())


def examples(options: Namespace) -> None:
    """`cvsch examples`."""
    for name, path in files.examples().items():
        print(f"{name:<24}{path.read_text(encoding='utf-8').splitlines()[0].removeprefix('# ')}")


def _circuit(options: Namespace) -> Any:
    """The circuit that the options ask for."""
    return compiled(files.load(options.file), options.t, **_chosen(options, COMPILING))


def _chosen(options: Namespace, names: str) -> dict[str, Any]:
    """Some of the options, as keyword arguments."""
    ancilla = Register(int(options.ancilla)) if options.ancilla.isdecimal() else options.ancilla
    method = {"ancilla": ancilla, "shift": "auto" if options.shift is None else options.shift}
    return {name: getattr(options, name) for name in names.split()} | method


def _only_with(options: Namespace, has_result: bool, remedy: str) -> None:
    """Refuse --save and --csv where there is no result to write."""
    if (options.save or options.csv) and not has_result:
        raise CvschError(f"--save and --csv need a result. Use them with {remedy}.")


def _report(result: Solution | Trajectory | Samples, options: Namespace) -> None:
    """Print a result and write its files. The summary comes first, so that a path that fails does not lose it."""
    print(_json(_describe(result)) if options.json else result)
    if options.save:
        result.save(options.save)
    if options.csv:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(_rows(result))
        with atomically(options.csv) as file:
            file.write(text.getvalue().encode())
    if not isinstance(result, Samples) and getattr(options, "plot", None) is not None:
        result.plot(path := options.plot or f"{Path(options.file).stem}.png")
        if not options.json:
            print(f"wrote {path}")


def _describe(result: Any) -> dict[str, Any]:
    """A result as plain data for --json."""
    if isinstance(result, Trajectory):
        return {"times": result.times, "solutions": [_describe(solution) for solution in result]}
    summary = {name: getattr(result, name) for name in ("settings", "success_probability", "error_estimate")}
    if not isinstance(result, Samples):
        summary |= {"success_ceiling": result.success_ceiling, "evolved_share": result.evolved_share}
    if isinstance(result, Solution):
        summary |= {"mesh_error": result.mesh_error, "window": result.window, "notes": result.notes}
        if len(result.extents) <= 3:
            header, *rows = _rows(result)
            summary["values"] = dict(zip(header, zip(*rows)))
    if isinstance(result, Samples):
        summary["shots"] = len(result.raw)
        for name in "accepted_fraction", "norm", "populations":
            with suppress(CvschError):
                summary[name] = getattr(result, name)._asdict()
        with suppress(CvschError):
            summary |= {name: estimate._asdict() for name, estimate in zip(("mean", "covariance"), result.moments())}
    return summary


def _rows(result: Solution | Trajectory | Samples) -> list[list[Any]]:
    """A result as the rows of a CSV file."""
    if isinstance(result, Trajectory):
        tables = [_rows(solution) for solution in result]
        return [["t", *tables[0][0]], *([float(t), *row] for t, rows in zip(result.times, tables) for row in rows[1:])]
    if isinstance(result, Samples):
        header = [*(f"detector_{k}" for k in range(result.raw.shape[1])), "accepted"]
        return [header, *([*row, int(kept)] for row, kept in zip(result.raw.tolist(), result.accepted))]
    if len(result.extents) > 3:
        raise CvschError("No grid is written for more than three axes. Use --save.")
    lines = result.grid([0, 201, 65, 25][len(result.extents)])
    points = dict(zip(lines, (x.ravel() for x in np.meshgrid(*lines.values(), indexing="ij"))))
    values = result(**points).reshape(len(result.fields), -1)
    columns = points or {"entry": np.arange(values.shape[1])}
    for name, u in zip(result.fields, values):
        columns |= {f"re_{name}": u.real, f"im_{name}": u.imag}
    return [list(columns), *map(list, zip(*(column.tolist() for column in columns.values())))]


def _json(content: Any) -> str:
    """JSON text, with null for what is not finite."""

    def plain(value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no infinity

    return json.dumps(plain(content))
