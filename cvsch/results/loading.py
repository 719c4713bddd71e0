"""Opening a saved result."""

import os

from ..errors import CvschError
from . import storage
from .estimators import Analysis
from .samples import Samples
from .solution import Solution
from .trajectory import Trajectory


def load_result(path: str | os.PathLike[str]) -> Solution | Trajectory | Samples:
    """The result that `save` wrote."""
    content = storage.read(path)
    if not isinstance(content, Solution | Trajectory | Samples):
        kind, opener = (
            ("an experiment", "Experiment") if isinstance(content, Analysis) else ("the record of a job", "Job")
        )
        raise CvschError(f"{path} is {kind}. Open it with {opener}.load().")
    return content
