"""Xanadu's cloud protocol, through its own client. No token leaves this module in a message."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import requests
import xcc

from ..errors import CvschError, shorten
from ..machine import Array
from .strawberry.export import blackbird
from .strawberry.loader import sf

T = TypeVar("T")

LISTED = 100
"""The client lists the newest jobs alone, and cannot page."""


class Refused(CvschError):
    """The server understood the request and said no, so it did nothing."""


class ServerFault(CvschError):
    """The server itself failed, and may recover."""


def script(program: Any, target: str, shots: int, device: Any = None) -> str:
    """The Blackbird that is sent. With a device, the program is first held against its specification."""
    compiler = device.default_compiler if device else "Xunitary" if target.startswith("X") else "gaussian"
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The circuit consists of")
            sf.compilers.compiler_db[compiler].reset_circuit()  # the class remembers the last device's layout
            compiled = program.compile(device=device, compiler=compiler)
    except (sf.program_utils.CircuitError, ValueError, KeyError) as error:
        raise CvschError(
            f"The program does not meet the specification of {target}: {error} Nothing was sent."
        ) from None
    return blackbird(compiled, target, {"shots": shots})


class Cloud:
    """A connection: the user's own, or one from the client's settings."""

    def __init__(self, connection: Any = None) -> None:
        if connection is None:
            with suppress(ValueError):  # its text may quote a setting
                connection = xcc.Connection.load()
        if not isinstance(connection, xcc.Connection):
            raise CvschError(
                "There is no usable connection. Set XANADU_CLOUD_REFRESH_TOKEN, XANADU_CLOUD_HOST and "
                "XANADU_CLOUD_PORT, or pass an xcc.Connection."
            )
        self._connection = connection
        self.address = f"{connection.host}:{connection.port}"

    def device(self, target: str) -> Any:
        """The specification of a device that is online."""
        remote = xcc.Device(target, self._connection)
        device = self._ask(
            f"read the specification of {target}", lambda: sf.Device(remote.specification, remote.certificate)
        )
        with suppress(Refused):  # a server need not report status
            if (status := self._ask(f"read the status of {target}", lambda: remote.status)) != "online":
                raise CvschError(f"{target} is {self._clean(status)}. Nothing was sent; submit when it is online.")
        return device

    def submit(self, name: str, target: str, circuit: str) -> str:
        """Send a Blackbird script, and return the job's id."""
        return self._ask(
            "submit the job", lambda: str(xcc.Job.submit(self._connection, name, target, circuit, "blackbird:1.0").id)
        )

    def find(self, name: str) -> str:
        """The id of a recent job of this name."""
        jobs = self._ask(
            "list the jobs", lambda: [(job.name, job.id) for job in xcc.Job.list(self._connection, LISTED)]
        )
        if name in dict(jobs):
            return str(dict(jobs)[name])
        if len(jobs) < LISTED:
            raise CvschError(
                f"The server lists no job {name}, so it never arrived. Name a new record and submit again."
            )
        raise CvschError(
            f"The job {name} is not among the {LISTED} newest, and the client lists no further back. "
            "It may still have run, so keep its record and ask the service for a job of that name."
        )

    def status(self, job_id: str) -> tuple[str, str]:
        """The job's status, and the server's reason if it failed."""
        job = xcc.Job(job_id, self._connection)
        status, meta = self._ask(
            "read the job's status", lambda: (job.status, job.metadata if job.status == "failed" else "")
        )
        return self._clean(status), self._clean(meta)

    def cancel(self, job_id: str) -> None:
        """Ask the server to cancel a job."""
        self._ask("cancel the job", xcc.Job(job_id, self._connection).cancel)

    def samples(self, job_id: str) -> Array:
        """The shots of a job that is complete."""
        return self._ask("fetch the result", lambda: xcc.Job(job_id, self._connection).get_result()["output"][0])

    def _ask(self, what: str, request: Callable[[], T]) -> T:
        """Make one request, and turn any failure into an error that holds no token."""
        kind = CvschError
        tokens = (self._connection.refresh_token, self._connection.access_token)
        try:
            return request()
        except requests.HTTPError as error:
            code = error.response.status_code if error.response is not None else 500
            kind = Refused
            remedy = "Check that, and try again"
            if code >= 500:
                kind = ServerFault
                remedy = "The fault is the server's, so try again later"
            elif code in (401, 403) or "token" in str(error).lower():
                remedy = "Renew the token"
            cause = f"the server answered {code}, {self._clean(error, *tokens)}. {remedy}"
        except requests.JSONDecodeError:
            cause = "the reply is damaged. Try again"
        except requests.RequestException as error:
            cause = f"the connection failed ({type(error).__name__}). Check the host, and try again"
        except Exception as error:  # the client parses replies with no checks, and numpy's errors are of many kinds
            cause = f"the reply is damaged ({type(error).__name__}). Try again"
        # Raised out here, the error keeps no link to the request, which holds the token.
        raise kind(f"Cannot {what} at {self.address}: {cause}.")

    def _clean(self, said: object, *earlier: str | None) -> str:
        """What a server said, with the tokens blanked out and its length bounded."""
        text = str(said)
        for token in filter(None, (self._connection.refresh_token, self._connection.access_token, *earlier)):
            text = text.replace(token, "***")
        return text if text.isprintable() and len(text) <= 400 else shorten(text, 400)
