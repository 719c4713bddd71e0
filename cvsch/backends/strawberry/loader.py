"""Strawberry Fields 0.23, imported on a current stack.

It needs `scipy.integrate.simps` and `pkg_resources`, which are gone. Both are supplied for the import alone.
"""

import importlib
import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import scipy.integrate


def _resource_filename(package: str, name: str) -> str:
    """The path of a file in a package, as `pkg_resources` gave it."""
    return str(Path(str(sys.modules[package].__file__)).parent / name)


def _load() -> Any:
    """Import Strawberry Fields, and take the stand-ins away again."""
    with ExitStack() as undo:
        if not hasattr(scipy.integrate, "simps"):
            scipy.integrate.simps = lambda y, x=None, **options: scipy.integrate.simpson(y, x=x, **options)
            undo.callback(delattr, scipy.integrate, "simps")
        if "pkg_resources" not in sys.modules:
            sys.modules["pkg_resources"] = ModuleType("pkg_resources")
            vars(sys.modules["pkg_resources"])["resource_filename"] = _resource_filename
            undo.callback(sys.modules.pop, "pkg_resources")
        return importlib.import_module("strawberryfields")


sf = _load()
