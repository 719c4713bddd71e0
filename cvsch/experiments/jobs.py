"""Submitting a circuit through Xanadu's cloud protocol, and keeping track of the job."""

import os
import time
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ..backends import cloud
from ..backends.strawberry.programs import FILE_HBAR
from ..compiler.circuit import Circuit
from ..errors import CvschError, Unsupported, between, count, shorten
from ..results import storage
from ..results.samples import Samples
from .experiment import Experiment

PAUSES = (0.1, 5.0)
"""The first and the longest wait between polls, in seconds."""
_ENDED = ("complete", "failed", "cancelled")


class Payload(NamedTuple):
    """What is sent: the device, and the Blackbird script."""

    target: str
    blackbird: str


class Job:
    """A submitted job. Its record on disk holds all that is needed to decode the result, and no token."""

    def __init__(self, record: Path, content: dict[str, Any], connection: cloud.Cloud, whole: Any = None) -> None:
        self.record = record
        self._content = content
        self._cloud = connection
        self._whole = content if whole is None else whole

    @classmethod
    def load(cls, record: str | os.PathLike[str], connection: Any = None) -> "Job":
        """The job that `submit` recorded, perhaps in another process."""
        content = storage.read(record)
        server = cloud.Cloud(connection)
        if not (isinstance(content, dict) and "address" in content and content.keys() & {"samples", "jobs"}):
            raise CvschError(f"{record} is not the record of a job. Open results with load_result().")
        if content["address"] != server.address:
            raise CvschError(f"The job went to {shorten(content['address'])}, not to {server.address}. Connect there.")
        return (_ExperimentJob if "jobs" in content else cls)(Path(record), content, server)

    @property
    def id(self) -> str:
        """The server's id. If the reply to the submission was lost, the job is looked up by its name."""
        if self._content["id"] is None:
            self._remember(self._cloud.find(self._content["name"]))
        return str(self._content["id"])

    def status(self) -> str:
        """The server's word for the job's state, such as "queued" or "complete"."""
        return self._cloud.status(self.id)[0]

    def cancel(self) -> None:
        """Ask the server to cancel the job."""
        self._cloud.cancel(self.id)

    def result(self, timeout: float = 600.0) -> Any:
        """Wait up to `timeout` seconds, and analyse the samples. After any error the job can be asked again."""
        try:
            answer = self._awaited(between("timeout", timeout, 0))
            if answer[0] != "complete":
                reason = f": {answer[1]}" if answer[1] else ""
                raise CvschError(f"The job's status is {answer[0]}{reason}. Submit a new one.")
            samples: Samples = self._content["samples"]._filled(self._cloud.samples(self.id))
            if len(samples.raw) != samples.settings["shots"]:
                raise CvschError(
                    f"The result is damaged: it has {len(samples.raw)} of {samples.settings['shots']} shots."
                )
        except CvschError as refusal:
            raise CvschError(f"{refusal} The job's record is {self.record}.") from None
        return samples

    def _awaited(self, timeout: float) -> tuple[str, str]:
        """The final status and its reason. A server that fails for a while is asked again."""
        deadline = time.monotonic() + timeout
        pause, longest = PAUSES
        while True:
            try:
                if (answer := self._cloud.status(self.id))[0] in _ENDED:
                    return answer
                hindrance = f"The job is still {answer[0]} after {timeout:g} s. Ask again later."
            except cloud.ServerFault as fault:
                hindrance = str(fault)
            if (left := deadline - time.monotonic()) <= 0:
                raise CvschError(hindrance)
            time.sleep(min(pause, left))
            pause = min(2 * pause, longest)

    def _remember(self, job_id: str | None) -> None:
        """Write the record, with this id."""
        self._content["id"] = job_id
        storage.save(self._whole, self.record)

    def __repr__(self) -> str:
        label = self._content["id"] or self._content["name"]
        return f"Job {label} on {self._content['target']}, recorded in {self.record}"


class _ExperimentJob(Job):
    """The jobs of an experiment's circuits, in one record. Its result is that of `Experiment.analyse`."""

    @property
    def _jobs(self) -> dict[str, Job]:
        """The job of each circuit, by its name."""
        return {x: Job(self.record, entry, self._cloud, self._content) for x, entry in self._content["jobs"].items()}

    @property
    def id(self) -> str:
        return ",".join(job.id for job in self._jobs.values())

    def status(self) -> str:
        """That of a job that failed, or else of the first that is not complete."""
        found = [job.status() for job in self._jobs.values()]
        return min(found, key=lambda status: (status not in ("failed", "cancelled"), status == "complete"))

    def cancel(self) -> None:
        for job in self._jobs.values():
            if job.status() not in _ENDED:
                job.cancel()

    def result(self, timeout: float = 600.0) -> Any:
        deadline = time.monotonic() + between("timeout", timeout, 0)
        records = {name: job.result(max(deadline - time.monotonic(), 0)).raw for name, job in self._jobs.items()}
        return Experiment({}, self._content["analysis"]).analyse(records)

    def __repr__(self) -> str:
        return f"Job of {len(self._content['jobs'])} circuits, recorded in {self.record}"


def payload(circuit: Circuit, shots: int, target: str | None = None, server: cloud.Cloud | None = None) -> Payload:
    """What would be sent. With a server, it is first held against the device's specification."""
    if not isinstance(circuit, Circuit):
        raise CvschError(
            f"submit() takes a Circuit or an Experiment, not {shorten(circuit)}. Compile the problem first."
        )
    if circuit._backend.target is None:
        raise Unsupported('No device has non-Gaussian gates or Fock states. Compile with backend="X8" or "gaussian".')
    circuit._no_samples()
    target = circuit._backend.target if target in (None, circuit._backend.name) else str(target)
    if not target.isidentifier():
        raise CvschError(f"The target {shorten(target)} is no name of a device. Use one such as X8_01.")
    program = circuit._program(system=True, hbar=FILE_HBAR)
    shots = count("shots", shots)
    return Payload(target, cloud.script(program, target, shots, server.device(target) if server else None))


def submit(
    circuit: Circuit | Experiment,
    shots: int | None = None,
    *,
    target: str | None = None,
    connection: Any = None,
    record: str | os.PathLike[str] | None = None,
) -> Job:
    """Send a circuit compiled for "X8" or "gaussian", once, and return at once. `Job.result` waits.

    circuit: a circuit, or an experiment, whose circuits are then sent as one job each and kept in one record.
    shots: for an experiment their total, which is by default what it needs.
    target: the device; by default X8_01 or simulon_gaussian.
    connection: an `xcc.Connection`; by default one from the client's own settings.
    record: where to keep the job; by default a new file in the working directory. It is never overwritten.
    """
    server = cloud.Cloud(connection)
    name = f"cvsch_{uuid.uuid4().hex[:12]}"
    path = Path(record or f"{name}.job")
    if isinstance(circuit, Experiment):
        if not circuit.circuits:
            raise CvschError("A loaded experiment has no circuits. Submit the one that tomography() gives.")
        shares = circuit._shared_out(shots).items()
        sent = {x: _entry(circuit.circuits[x], n, target, server, f"{name}_{k}") for k, (x, n) in enumerate(shares)}
        entries = {label: entry for label, (entry, _) in sent.items()}
        job: Job = _ExperimentJob(
            path, {"address": server.address, "jobs": entries, "analysis": circuit._analysis}, server
        )
    else:
        sent = {"u": _entry(circuit, shots, target, server, name)}
        job = Job(path, sent["u"][0], server)
    try:
        job.record.touch(exist_ok=False)
    except FileExistsError:
        raise CvschError(f"{job.record} exists, and may hold a job. Use Job.load(), or name another record.") from None
    except OSError as error:
        raise CvschError(f"Cannot write {job.record}: {error.strerror}. Choose another record.") from None
    storage.save(job._content, path)  # before sending, so that a lost reply loses no job
    for index, (entry, blackbird) in enumerate(sent.values()):
        try:
            job_id = server.submit(entry["name"], entry["target"], blackbird)
        except cloud.Refused as refusal:
            if not index:
                path.unlink()
                raise
            raise CvschError(f"{refusal} {index} of the jobs were sent before that, and are in {path}.") from None
        except CvschError as failure:
            raise CvschError(
                f"{failure} The job may have arrived, so it was not sent again. "
                f"Job.load({str(path)!r}).status() looks for it."
            ) from None
        Job(path, entry, server, job._content)._remember(job_id)
    return job


def _entry(
    circuit: Circuit, shots: Any, target: str | None, server: cloud.Cloud, name: str
) -> tuple[dict[str, Any], str]:
    """What the record keeps of one circuit's job, and the Blackbird to send."""
    target, blackbird = payload(circuit, shots, target, server)
    blank = circuit._no_samples(FILE_HBAR)
    blank = replace(blank, settings=blank.settings | {"target": target, "shots": int(shots)})
    return {"name": name, "id": None, "target": target, "address": server.address, "samples": blank}, blackbird
