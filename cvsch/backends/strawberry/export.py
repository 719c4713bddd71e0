"""Programs as Blackbird or XIR text."""

from collections.abc import Sequence
from typing import Any

from ...errors import Unsupported
from ...gates.gate import Gate
from .loader import sf
from .programs import FILE_HBAR, to_program

SUFFIXES = {".xbb": "blackbird", ".xir": "xir"}


def text(
    gates: Sequence[Gate], modes: int, cutoff: int, language: str, target: str | None, options: dict[str, int]
) -> str:
    """The text of a program."""
    if language == "blackbird" and any(gate.name == "Ket" and len(gate.modes) != 2 for gate in gates):
        raise Unsupported("Blackbird holds a Ket on two modes only, and would corrupt this one. Save as XIR (.xir).")
    if all(modes - 1 not in gate.modes for gate in gates):  # both formats drop idle modes at the end
        gates = [Gate("Rgate", (modes - 1,), (0.0,)), *gates]
    program = to_program(gates, modes, cutoff, FILE_HBAR)
    if language == "blackbird":
        return blackbird(program, target, options)
    program.backend_options.update(options)
    return str(sf.io.to_xir(program).serialize()) + "\n"


def blackbird(program: Any, target: str | None, options: dict[str, int]) -> str:
    """A program as a Blackbird script for this target."""
    script = sf.io.to_blackbird(program)
    script.target.update(name=target, options=options)
    return str(script.serialize())
