"""Opening a saved result."""

import os

from ..errors import CvschError
from . import storage
from .samples import Samples
from .solution import Solution
from .trajectory import Trajectory


def load_result(path: str | os.PathLike[str]) -> Solution | Trajectory | Samples:
    """The result that `save` wrote."""
    content = storage.read(path)
    if not isinstance(content, Solution | Trajectory | Samples):
        raise CvschError(f"{path} is the record of a job. Open it with Job.load().")
    return content
