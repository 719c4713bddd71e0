import socket

import hypothesis
import matplotlib
import pytest

matplotlib.use("Agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def only_this_machine(monkeypatch):
    """No test may reach another host, or use the cloud settings of whoever runs it."""
    resolve = socket.getaddrinfo

    def local(host, *arguments, **options):
        assert host in ("127.0.0.1", "localhost", "0.0.0.0", None, socket.gethostname()), f"a test looked up {host}"
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", local)
    for name, value in {"HOST": "127.0.0.1", "PORT": "9", "TLS": "false", "REFRESH_TOKEN": "none"}.items():
        monkeypatch.setenv(f"XANADU_CLOUD_{name}", value)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="session")
def heat_circuit():
    import cvsch

    return cvsch.compile(cvsch.load("heat"), tol=5e-3, backend="fock")
