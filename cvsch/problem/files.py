"""Problem files: TOML, however an editor saved it."""

import codecs
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from ..errors import CvschError, between, choice, count, shorten, suggest
from .axes import Axis, Interval, Line, Periodic
from .numeric import TIME
from .ode import ODE, TimeDependentArray, finite_array
from .parameters import resolve_parameters
from .parser import Scope, parse_expression, parse_real
from .pde import PDE

Problem = PDE | ODE

FORMAT = 1
"""The latest format of problem files."""

MAX_BYTES = 16 * 2**20
"""No typed problem is this long, and a larger file would take the parser too much memory."""


_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
"""Byte-order marks and their encodings. Those of UTF-32 come first, as one of UTF-16 is the start of one."""

_SHARED_KEYS = ["format", "t", "initial", "parameters"]
_PDE_KEYS = ["equations", "domain", "fast_scale", "tau_points"]
_ODE_KEYS = ["matrix", "source"]
_AXIS_KEYS = {
    "line": ["points", "centre", "scale"],
    "periodic": ["range", "points", "scheme"],
    "interval": ["range", "boundary", "points", "left", "right", "scheme"],
}


def examples() -> dict[str, Path]:
    """The problem files that ship with the package, by name."""
    package = Path(__file__).parent.parent
    folder = package / "programs" if (package / "programs").is_dir() else package.parent / "programs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load(path: str | os.PathLike[str]) -> Problem:
    """The problem in a TOML file. A bare name such as "heat" is one of the examples that ship with cvsch."""
    if not isinstance(path, str | os.PathLike):
        raise CvschError(f"load() takes the path of a problem file, not {shorten(path)}.")
    source = Path(path) if os.path.isfile(path) else examples().get(str(path), Path(path))
    try:
        with source.open("rb") as file:
            return _problem(_table(file.read(MAX_BYTES + 1)))
    except OSError as error:
        hint = suggest(source.stem, examples())
        raise CvschError(f"Cannot read {path}: {error.strerror}. Give a file or an example. {hint}") from None
    except CvschError as refusal:
        raise type(refusal)(f"{path}: {refusal}") from None


def _table(data: bytes) -> dict[str, Any]:
    """Decode a file's bytes, and parse them as TOML."""
    if len(data) > MAX_BYTES:
        raise CvschError(f"The file is past the limit of {MAX_BYTES >> 20} MiB. Pass large arrays in Python.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Bytes of a legacy code page are harmless in a comment. Elsewhere their meaning would be a guess.
    text = data.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    remedy = "is not UTF-8, and its code page cannot be told from the file. Save the file as UTF-8."
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise CvschError(f"Line {number} {remedy}")
    try:
        return tomllib.loads(text.translate(str.maketrans("“”‘’\u00a0", "\"\"'' ")))
    except (ValueError, RecursionError) as error:
        raise CvschError(f"It is not valid TOML: {error}. Expressions and names go in quotes.") from None


def _keys(table: Any, where: str, allowed: Sequence[str], required: Sequence[str]) -> dict[str, Any]:
    """A table with its keys in lower case, all of them known."""
    if not isinstance(table, dict):
        raise CvschError(f"{where} must be a table of keys, not {shorten(table)}.")
    plain: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("center", "centre")
        if name not in allowed:
            raise CvschError(f"Unknown key {shorten(key)} in {where}. {suggest(key, allowed)}")
        if name in plain:
            raise CvschError(f"The key {name!r} stands twice in {where}. Remove one.")
        plain[name] = value
    if missing := [name for name in required if name not in plain]:
        raise CvschError(f"The key {missing[0]!r} is missing from {where}. Add it.")
    return plain


def _problem(table: dict[str, Any]) -> Problem:
    """The ODE or the PDE that a file's table describes."""
    table = _keys(table, "the file", _SHARED_KEYS + _PDE_KEYS + _ODE_KEYS, [])
    if count("format", table.get("format", FORMAT)) > FORMAT:
        raise CvschError(f"The file has format {table['format']}, from a later cvsch. Upgrade cvsch.")
    problem: Problem
    if "matrix" in table:
        _keys(table, "an ODE's file", _SHARED_KEYS + _ODE_KEYS, ["initial"] * ("t" in table or "source" not in table))
        scope = Scope((), (), resolve_parameters(table.get("parameters"), ()), timed=True)
        initial = _entries(table["initial"], scope, "initial") if "initial" in table else None
        source = _entries(table["source"], scope, "source") if "source" in table else None
        matrix = _entries(table["matrix"], scope, "matrix")
        problem = ODE(matrix, initial(0.0) if callable(initial) else initial, source)
    else:
        _keys(table, "a PDE's file", _SHARED_KEYS + _PDE_KEYS, ["equations"])
        table.setdefault("domain", {})
        if not isinstance(table["domain"], dict):
            raise CvschError("domain must hold one table for each axis, such as [domain.x].")
        scope = Scope(parameters=resolve_parameters(table.get("parameters"), tuple(table["domain"])))
        domain = {name: _axis(name, axis, scope) for name, axis in table["domain"].items()}
        optional = (table.get("parameters"), table.get("fast_scale"), _whole(table, "tau_points", scope))
        problem = PDE(table["equations"], table.get("initial"), domain, *optional)
        if problem.steady and "t" in table:
            raise CvschError("A steady problem has no time. Remove t, or write the equation with u_t.")
    if "t" in table:
        problem.t = between("The time t", parse_real(table["t"], "t", scope), 0)
    return problem


def _whole(table: dict[str, Any], key: str, scope: Scope) -> int | None:
    """An optional number of points, which may be an expression."""
    return count(key, parse_real(table[key], key, scope), 2) if key in table else None


def _axis(name: str, table: Any, scope: Scope) -> Axis:
    """The axis that a [domain.name] table describes."""
    where = f"[domain.{name}]"
    every = ["kind", *(key for keys in _AXIS_KEYS.values() for key in keys)]
    kind = choice("kind of axis", _keys(table, where, every, ["kind"])["kind"], _AXIS_KEYS)
    required = [] if kind == "line" else ["range"]
    table = _keys(table, f"{where}, of kind {kind}", ["kind", *_AXIS_KEYS[kind]], required)
    points = _whole(table, "points", scope)
    if kind == "line":
        frame = {key: parse_real(table[key], key, scope) for key in ("centre", "scale") if key in table}
        return Line(points, **frame)
    if not (isinstance(table["range"], list) and len(table["range"]) == 2):
        raise CvschError(f'The range of {where} must be two numbers, such as [0, "2*pi"].')
    a, b = table["range"]
    if kind == "periodic":
        return Periodic(a, b, points, table.get("scheme", "galerkin"))
    named = {key: table[key] for key in ("left", "right", "scheme") if key in table}
    return Interval(a, b, table.get("boundary"), points, **named)


def _entries(values: Any, scope: Scope, what: str) -> Any:
    """An array whose entries may be expressions; a function of time if any of them holds t."""
    entries = np.array(values, dtype=object)
    timed = {}
    for index, entry in np.ndenumerate(entries):
        if isinstance(entry, list):
            raise CvschError(f"The rows of {what} differ in length or shape. Make them equal.")
        if type(entry) is not float:
            expr = parse_expression(entry, scope, what)
            if expr.has(sympy.DiracDelta):
                raise CvschError(f"A delta in {what} cannot be sampled. Write it as a short pulse, with step().")
            entries[index] = 0 if expr.has(TIME) else complex(expr)
            if expr.has(TIME):
                timed[index] = expr
    constant = finite_array(entries, what)
    return TimeDependentArray(constant, timed) if timed else constant
