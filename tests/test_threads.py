import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import cvsch
from cvsch.threads import on_one_blas_thread


def blas_threads():
    """The threads of NumPy's and SciPy's BLAS. Other packages may have loaded one of their own."""
    return {library["num_threads"] for library in threadpool_info() if library["prefix"] == "libscipy_openblas"}


@pytest.fixture(autouse=True)
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("NumPy has another BLAS")
        yield


@pytest.mark.parametrize("call", [cvsch.solve, cvsch.compile, cvsch.tomography])
def test_a_call_holds_blas_to_one_thread_and_gives_the_setting_back(call):
    seen = set()

    def matrix(t):
        if not seen:
            seen.update(blas_threads())
        return [[-1 - t]]

    problem = cvsch.ODE(matrix, [1])
    seen.clear()
    call(problem, 0.5, tol=0.05)
    assert seen == {1} and blas_threads() == {2}


def test_a_refusal_gives_the_setting_back():
    with pytest.raises(cvsch.CvschError):
        cvsch.solve(cvsch.load("heat"), tol=-1)
    assert blas_threads() == {2}


def test_calls_that_overlap_give_the_setting_back():
    entered, released = threading.Event(), threading.Event()

    @on_one_blas_thread
    def second():
        entered.set()
        released.wait()

    @on_one_blas_thread
    def first(pool):
        later = pool.submit(second)
        entered.wait()
        return later

    with ThreadPoolExecutor(1) as pool:
        later = first(pool)
        released.set()
        later.result()
    assert blas_threads() == {2}


def test_the_limit_outlasts_the_call_that_set_it():
    script = """
import threading, cvsch.threads, threadpoolctl
counts = lambda: {each["num_threads"] for each in threadpoolctl.threadpool_info()}
held, entered, released, before = cvsch.threads.on_one_blas_thread, threading.Event(), threading.Event(), counts()
second = threading.Thread(target=held(lambda: (entered.set(), released.wait())))
held(lambda: (second.start(), entered.wait()))()
during = counts()
released.set(), second.join()
assert during == {1} and counts() == before == {2}
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})
