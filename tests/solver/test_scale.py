import io
import itertools
import os
import re
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from helpers import RING, on_ring

import cvsch
from cvsch import machine
from cvsch.simulator import evolution, kernel

pytestmark = pytest.mark.filterwarnings("ignore:The mesh that you fixed")
PROBLEM = on_ring("u_t = sin(x)*u_x + cos(t)*u", lambda x: np.exp(np.sin(x)), 24)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("problem", [PROBLEM, cvsch.load("two_band")], ids=["blocks", "derived problems"])
def test_a_cluster_gives_the_same_answer(client, problem):
    assert cvsch.solve(problem, 1, tol=1e-3, executor=client)(RING) == pytest.approx(
        cvsch.solve(problem, 1, tol=1e-3)(RING), abs=1e-5
    )


def test_a_lost_worker_loses_nothing(client, tmp_path):
    class DieOnce(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)

    client.register_plugin(DieOnce())
    assert cvsch.solve(PROBLEM, 1, tol=1e-3, executor=client)(RING) == pytest.approx(
        cvsch.solve(PROBLEM, 1, tol=1e-3)(RING), abs=1e-5
    )
    assert (tmp_path / "died").exists()


def test_no_task_holds_the_joint_state():
    class Watching(ThreadPoolExecutor):
        def submit(self, task, hamiltonian, etas, *rest):
            sizes.append(len(etas))
            return super().submit(task, hamiltonian, etas, *rest)

    sizes = []
    with Watching(2) as pool:
        solution = cvsch.solve(PROBLEM, 1, executor=pool)
    assert max(sizes) <= solution.ancilla.cutoff / 4


def test_work_too_large_is_refused_before_it_is_allocated(monkeypatch):
    monkeypatch.setenv("CVSCH_MEMORY_GIB", "0.01")
    monkeypatch.setattr(evolution, "evolve_blocks", None)
    with pytest.raises(cvsch.CvschError, match="CVSCH_MEMORY_GIB"):
        cvsch.solve(on_ring("u_t = sin(x)*u_x", points=4000), 1)


def test_ctrl_c_stops_the_work_and_its_threads(monkeypatch):
    def interrupting(*arguments):
        if next(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        recur(*arguments)

    calls, recur = itertools.count(), kernel.recur
    monkeypatch.setattr(kernel, "recur", interrupting)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        with pytest.raises(KeyboardInterrupt):
            cvsch.solve(on_ring("u_t = (1 + sin(x)/9)*u_x + i*u_xx", points=1000), 1)
    finally:
        signal.signal(signal.SIGINT, before)
    assert next(calls) < 100  # the whole work takes several hundred


@pytest.mark.parametrize("terminal", [True, False])
def test_long_work_shows_one_bar_on_a_terminal_alone(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(machine, "QUIET_SECONDS", 0)
    cvsch.solve(PROBLEM, 1, tol=1e-2)
    cvsch.compile(cvsch.load("liouville"), backend="gaussian").run()
    shown = set(re.findall(r"[a-z]+ing(?=[:,])", stream.getvalue()))
    assert shown == ({"solving", "compiling", "running"} if terminal else set())
