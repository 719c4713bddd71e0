"""Running circuits on a Qiskit sampler, with a record on disk so that no counts are lost."""

import hashlib
import os
import uuid
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..backends.qiskit import Qiskit, device_of
from ..compiler.circuit import Circuit
from ..errors import CvschError
from ..results import storage

MOST_PER_JOB = 10_000_000
"""IBM's sampler refuses a job with more shots. It also refuses one whose circuits differ in shots."""


def sampled(
    circuits: Mapping[str, Circuit], shots: Mapping[str, int], sampler: Any, record: str | os.PathLike[str] | None
) -> dict[str, dict[str, int]]:
    """The counts of each circuit. Each job has one circuit, and its counts are written before the next is sent.

    A record that exists is taken up where it stopped. With none named, a sampler on a device gets a new file.
    """
    backend = next(iter(circuits.values()))._backend
    if not isinstance(backend, Qiskit):
        raise CvschError('A sampler runs Qiskit\'s circuits. Design the experiment with backend="qiskit".')
    device = device_of(sampler)
    free = device is None or type(device).__module__.startswith("qiskit_aer")
    path = Path(record) if record is not None else None if free else Path(f"cvsch_{uuid.uuid4().hex[:12]}.counts")
    texts = "".join(backend.text(circuit._plan, ".qasm") for circuit in circuits.values()) if path else ""
    content: dict[str, Any] = {"circuits": hashlib.sha256(texts.encode()).hexdigest(), "counts": {x: {} for x in shots}}
    if path and path.exists():
        earlier = storage.read(path)
        if not (isinstance(earlier, dict) and earlier.get("circuits") == content["circuits"]):
            raise CvschError(f"{path} is not the record of these circuits, and is left as it is. Name another record.")
        content = earlier
    elif path:
        storage.save(content, path)  # before any job, so that a path that cannot be written costs nothing
    counts = content["counts"]
    most = min(MOST_PER_JOB, getattr(device, "max_shots", None) or MOST_PER_JOB)
    for name, circuit in circuits.items():
        while (left := shots[name] - sum(counts[name].values())) > 0:
            try:
                found = backend.counts(circuit._plan, min(left, most), sampler)
            except BaseException as stop:
                if path:
                    stop.add_note(f"The counts so far are in {path}. run(sampler=…, record={str(path)!r}) goes on.")
                raise
            if not found:
                raise CvschError(f"The sampler gave no counts for {name!r}. Check its job.")
            counts[name] = dict(Counter(counts[name]) + Counter(found))
            if path:
                storage.save(content, path)
    return dict(counts)
