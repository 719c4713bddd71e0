"""The command line. The library is imported only once the arguments are read, so that --help is quick."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = _parser().parse_args(arguments)
    from ..errors import CvschError
    from . import commands

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)

    for stream in sys.stdout, sys.stderr:  # a legacy console has no λ
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            getattr(commands, options.command)(options)
    except CvschError as refusal:
        print(f"error: {refusal}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: The memory ran out. Use fewer points, or raise tol.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    """The commands and their options."""
    parser = argparse.ArgumentParser(prog="cvsch", description="Solve PDEs on photonic qumodes.")
    parser.add_argument("--version", action="version", version=f"cvsch {__version__}")
    add = parser.add_subparsers(dest="command", required=True).add_parser
    solve = add("solve", help="simulate the Schrödingerised Hamiltonian")
    run = add("run", help="compile a circuit and simulate its gates")
    measure = add("measure", help="recover u, or one integral of it, from simulated shots alone")
    compile = add("compile", help="compile a circuit, and print its cost or save its program")
    estimate = add("estimate", help="count the gates of a circuit, with no solution and no list of gates")
    submit = add("submit", help="compile a circuit and send it through Xanadu's cloud protocol")
    job = add("job", help="ask after a submitted job")
    hamiltonian = add("hamiltonian", help="print the Hamiltonian in x and p, with no mesh")
    hamiltonian.add_argument("file", metavar="FILE", help="a problem file, or the name of an example")
    hamiltonian.add_argument("--form", choices=["text", "latex", "sympy", "qutip"], default="text")
    hamiltonian.add_argument("--cutoff", type=int, default=8, help="with --form qutip, that of each qumode")
    add("examples", help="list the problems that ship with cvsch")

    for command in solve, run, measure, compile, estimate, submit:
        tol = 1e-6 if command is solve else 5e-2 if command is measure else 1e-2
        command.add_argument("file", metavar="FILE", help="a problem file, or the name of an example")
        command.add_argument("--t", type=float, help="the final time, if not the file's")
        command.add_argument("--tol", type=float, default=tol, help=f"the relative error of u (default {tol:g})")
        command.add_argument(
            "--patience",
            type=float,
            default=25.0 if command is estimate else 60.0,
            metavar="SECONDS",
            help="for choosing sizes",
        )
        command.add_argument(
            "--method", help="profile, averaged, direct or cheapest; if nonlinear, carleman or level_set"
        )
        command.add_argument("--phase", help="with a fast scale: circuit, or characteristics, which is classical")
        command.add_argument(
            "--ancilla", default="fitted", help="fitted (default), exp, cubic, erf, or the qubits of a register"
        )
        command.add_argument("--shift", type=float, help="the shift of H1, by default its largest eigenvalue")
        command.add_argument("--success", type=float, metavar="CHANCE", help="the least chance of success wanted")
    for command in run, measure, compile, estimate, submit:
        backends = "auto (default), fock, native, piquasso, gaussian, X8, qiskit or hybridlane"
        backends = "X8 or gaussian (default)" if command is submit else backends
        command.add_argument("--backend", default="gaussian" if command is submit else "auto", help=backends)
        command.add_argument("--encoding", default="auto", help="quadrature, number, binary, rail or auto (default)")
        command.add_argument("--preparation", default="states", help="states (default), or gates from the vacuum")
        command.add_argument("--band", type=int, metavar="K", help="serve any data with wavenumbers up to K")
        command.add_argument("--no-verify", dest="verify", action="store_false", help="predict the error; run nothing")
    for command in solve, run, measure:
        command.add_argument(
            "--plot", nargs="?", const="", metavar="IMAGE", help="draw the solution, by default to FILE's name.png"
        )
    for command in solve, run, measure, submit, job:
        command.add_argument("--save", metavar="NPZ", help="write the result for cvsch.load_result")
        command.add_argument("--csv", metavar="CSV", help="write u on a grid, or the raw shots")
    for command in solve, run, measure, compile, estimate, submit, job:
        command.add_argument("--json", action="store_true", help="print JSON in place of the summary")

    solve.add_argument("--times", metavar="N|T1,T2,...", help="so many times from 0 to the final one, or these times")
    solve.add_argument("--animate", metavar="GIF", help="write an animation, by default over 41 times")
    for command in run, measure:
        command.add_argument("--shots", type=int, help="sample the detectors this many times")
        command.add_argument("--seed", type=int)
        command.add_argument("--loss", type=float, default=0.0, help="the share of light that each gate loses")
        command.add_argument("--efficiency", type=float, default=1.0, help="the share of light that each detector sees")
    measure.add_argument("--weight", help="give ∫ weight·u alone; as in cos(x), or u=1;v=x, or for an ODE 1,0,0")
    measure.add_argument("--observable", help="give ⟨O⟩ alone, from O·u; as in x*u, or u=v;v=u, or for an ODE 1,0;0,-1")
    measure.add_argument("--unnormalised", action="store_true", help="give ⟨u|O|u⟩ at its true scale")
    compile.add_argument(
        "-o", "--output", metavar="OUT", help="save as Blackbird (.xbb), XIR (.xir) or OpenQASM (.qasm)"
    )
    compile.add_argument("--explain", action="store_true", help="list each route that was tried")
    compile.add_argument("--draw", action="store_true", help="draw the circuit")
    submit.add_argument("--shots", type=int, default=10_000)
    submit.add_argument("--target", help="the device (default X8_01 or simulon_gaussian)")
    submit.add_argument("--record", help="where to keep the job's record")
    submit.add_argument("--dry-run", action="store_true", help="print what would be sent, and contact no server")
    submit.add_argument("--wait", type=float, metavar="SECONDS", help="wait this long for the result")
    job.add_argument("action", choices=["status", "fetch", "cancel"])
    job.add_argument("record", metavar="RECORD")
    job.add_argument("--wait", type=float, metavar="SECONDS", help="with fetch, wait this long for the result")
    return parser
