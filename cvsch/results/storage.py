"""Saved results and job records: one .npz file of arrays, with a JSON tree that says what they are.

Reading builds only the classes named below or marked as `stored`, and never unpickles. Their tags and fields are
the file format: to change one, raise FORMAT and convert older trees as they are read.
"""

import json
import math
import os
import zipfile
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import sympy

from ..bases.differences import Differences
from ..bases.elements import Pieces
from ..bases.fourier import Band, Fourier, Grid
from ..bases.gaussian import GaussianJoint, GaussianWave
from ..bases.hermite import Hermite
from ..bases.laguerre import Laguerre
from ..bases.output_map import OutputMap
from ..bases.space import Expansion, Space
from ..bases.tensor_train import TensorTrain
from ..bases.walled import Polynomials, Standing
from ..encodings.dilation import GaussianReadout
from ..encodings.readout import VectorReadout
from ..errors import CvschError
from ..machine import Array, atomically, require_memory
from ..problem import numeric
from ..reductions.nonlinear.level_sets import LevelCurve
from ..reductions.optics.characteristics import Characteristics
from ..reductions.optics.oscillation import Oscillation, Wave
from ..reductions.optics.phase import Phase
from ..warp.ancilla import Detector
from ..warp.embedding import Embedding, TrainEmbedding
from ..warp.recovery import JointState

Kind = TypeVar("Kind", bound=type)

FORMAT = 4
"""The latest format of saved results and job records."""


_SCHEMA: dict[str, tuple[Any, str]] = {
    "expansion": (Expansion, "space coefficients"),
    "space": (Space, "fields count bases"),
    "hermite": (Hermite, "size centre scale boost"),
    "laguerre": (Laguerre, "size wall scale"),
    "level curve": (LevelCurve, "fields centre amplitude tol terms"),
    "band": (Band, "size a b"),
    "fourier": (Fourier, "size a b"),
    "grid": (Grid, "size a b stencil"),
    "standing": (Standing, "size a b boundary"),
    "differences": (Differences, "size a b boundary"),
    "polynomials": (Polynomials, "size a b boundary"),
    "joint": (JointState, "amplitudes detector gain embedding pure"),
    "detector": (Detector, "basis window"),
    "embedding": (Embedding, "space scales offset view mass"),
    "train embedding": (TrainEmbedding, "space scales cores"),
    "train": (TensorTrain, "space cores"),
    "view": (OutputMap, "space shape maps lift matrix"),
    "pieces": (Pieces, "size a b boundary breaks"),
    "gaussian": (GaussianWave, "fields axes A b c origin"),
    "gaussian joint": (GaussianJoint, "state centres scales log_gain half_width pure"),
    "oscillation": (Oscillation, "axes eps waves parts"),
    "wave": (Wave, "envelope phase frequencies projectors corrector"),
    "phase": (Phase, "linear part characteristics"),
    "characteristics": (Characteristics, "axes speeds rate start duration"),
    "readout": (VectorReadout, "carrier modes embedding gain detector"),
    "gaussian readout": (GaussianReadout, "fields axes centres scales log_gain half_width"),
}
"""For each tag in a file, the class that it stands for and the fields that are saved."""


def stored(tag: str, fields: str) -> Callable[[Kind], Kind]:
    """Add a class of results to those that are saved, by these of its fields."""

    def added(kind: Kind) -> Kind:
        _SCHEMA[tag] = kind, fields
        return kind

    return added


def save(content: Any, path: str | os.PathLike[str]) -> None:
    """Write a result, so that it takes the place of any older file only once it is whole."""
    arrays: dict[str, Any] = {}
    tree = json.dumps({"format": FORMAT, "content": _packed(content, arrays)})
    with atomically(path) as file:
        np.savez_compressed(file, cvsch=np.frombuffer(tree.encode(), np.uint8), **arrays)


def read(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote, in this format or an earlier one."""
    try:
        with zipfile.ZipFile(path) as archive:
            require_memory(sum(entry.file_size for entry in archive.infolist()) / 16, f"Reading {path}", "Free some")
        with np.load(path, allow_pickle=False) as arrays:
            tree = json.loads(arrays["cvsch"].tobytes())
            if tree["format"] > FORMAT:
                raise CvschError(f"{path} has format {tree['format']}, from a later cvsch. Upgrade cvsch.")
            return _unpacked(tree["content"], arrays)
    except CvschError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise CvschError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except Exception as error:  # zip, zlib, numpy and JSON each have their own
        raise CvschError(f"{path} is damaged, or cvsch did not write it. Restore it or compute it again.") from error


def _packed(value: Any, arrays: dict[str, Array]) -> Any:
    """A JSON value, or [tag, contents...]."""
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value
        return ["array", name]
    if isinstance(value, sympy.Basic):
        return ["expression", numeric.to_tree(value)]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, complex):
        return ["complex", value.real, value.imag]
    if isinstance(value, dict):
        return {name: _packed(item, arrays) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return ["list" if isinstance(value, list) else "tuple", *(_packed(item, arrays) for item in value)]
    tags = {kind: tag for tag, (kind, _) in _SCHEMA.items()}
    if tag := next((tags[kind] for kind in type(value).__mro__ if kind in tags), None):
        return [tag, {name: _packed(getattr(value, name), arrays) for name in _SCHEMA[tag][1].split()}]
    return value


def _unpacked(tree: Any, arrays: Any) -> Any:
    """Build a value from its JSON tree, and convert those of earlier formats."""
    if isinstance(tree, dict):
        return {name: _unpacked(item, arrays) for name, item in tree.items()}
    if not isinstance(tree, list):
        return tree
    match tree:
        case ["array", name]:
            return _numbers(arrays[name])
        case ["expression", expression]:
            return numeric.from_tree(expression)
        case ["complex", real, imaginary]:
            return complex(real, imaginary)
        case ["list" | "tuple" as kind, *items]:
            return (list if kind == "list" else tuple)(_unpacked(item, arrays) for item in items)
    tag = tree[0]
    fields = _unpacked(tree[1], arrays)
    if tag == "solution" and "mesh_error" not in fields:  # format 1 only noted a mesh that was fixed
        fields["mesh_error"] = math.nan if any("you fixed" in note for note in fields["notes"]) else 0.0
    kind = VectorReadout.carriers[fields.pop("carrier")] if tag == "readout" else _SCHEMA[tag][0]
    return _consistent(kind(**fields))


def _numbers(array: Array) -> Array:
    """A stored array, which must hold finite numbers."""
    if array.dtype.kind not in "biufc" or not np.isfinite(array).all():
        raise ValueError("an array is not of finite numbers")
    return array


def _consistent(value: Any) -> Any:
    """A stored object, whose arrays must have the shapes that its sizes give them."""
    shapes: list[tuple[Any, Any]] = []
    match value:
        case Expansion(space, coefficients):
            shapes = [(coefficients.shape, space.shape)]
        case TensorTrain(space, cores):
            shapes = [(tuple(core.shape[1] for core in cores), space.shape[1:])]
            shapes += [([core.shape[2] for core in cores], [*(core.shape[0] for core in cores[1:]), 1])]
        case JointState(amplitudes, detector, _, embedding):
            shapes = [(amplitudes.shape[1:], (detector.basis.size if detector else 1,))]
            shapes += [(len(amplitudes) >= embedding.size, True)]
        case Embedding(_, scales, offset) if not isinstance(value, TrainEmbedding):
            shapes = [(scales.shape, value.shape[:1]), (offset is None or offset.shape == (value.size,), True)]
            shapes += [(value.mass is None or value.mass.shape == (value.size, value.size), True)]
        case OutputMap(space, shape, maps, lift):
            shapes = [(lift is None or lift.shape == (space.size,), True)]
            shapes += [(value.matrix is None or value.matrix.shape == (space.size, *shape), True)]
            wanted = list(zip(space.shape[1:], shape[1:]))
            shapes += [(m.shape, size) for field in maps for m, size in zip(field, wanted) if m is not None]
        case GaussianWave(_, axes, A, b):
            shapes = [(A.shape, b.shape * 2), (b.ndim == 1 and len(b) >= len(axes), True)]
        case Wave(_, _, frequencies, projectors):
            shapes = [(projectors.shape, (*frequencies.shape, projectors.shape[1], projectors.shape[1]))]
        case _ if hasattr(value, "_is_consistent"):
            shapes = [(value._is_consistent(), True)]
    if any(found != wanted for found, wanted in shapes):
        raise ValueError("an array has the wrong shape")
    return value
