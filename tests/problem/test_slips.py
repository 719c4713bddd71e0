"""Input that was once misread, and input that must be refused at once."""

import math
import zipfile

import numpy as np
import pytest
from helpers import RING, on_line, on_ring
from references import relative_error

import cvsch

UNIT = np.linspace(0, 1, 51)
WALLS = {"x": cvsch.Interval(0, 1, "dirichlet")}


@pytest.mark.parametrize("text", ["-Δu = 2", "-Δ u = 2", "-Δ(u) = 2"])
def test_a_greek_delta_is_the_laplacian(text):
    assert cvsch.solve(cvsch.PDE(text, domain=WALLS), tol=1e-4)(UNIT) == pytest.approx(UNIT * (1 - UNIT), abs=1e-4)


@pytest.mark.parametrize(("text", "remedy"), [("-uxx = 2", "u_xx"), ("Tx + T = 1", "T_x"), ("lapu = 1", "laplace")])
def test_no_field_is_invented_from_a_slip(text, remedy):
    with pytest.raises(cvsch.CvschError, match=remedy):
        cvsch.PDE(text, domain=WALLS)


def test_a_radius_that_is_read_as_a_slab_is_pointed_out(recwarn):
    ball = {"r": cvsch.Interval(0, 1, right="c = 0")}
    cvsch.PDE("c_t = div(r^2*grad(c))/r^2", "1", ball)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"slab.*disc.*ball"):
        cvsch.PDE("c_t = div(2*grad(c))", "1", {"r": cvsch.Interval(0, 1, "neumann")})


@pytest.mark.parametrize("data", ["1/(x - 1)^2", "1/sin(x - 0.3)", "tan(x)", "abs(x - 2)^(-0.5)"])
def test_a_pole_in_the_data_is_refused(data):
    with pytest.raises(cvsch.CvschError, match="pole"):
        cvsch.solve(on_ring("u_t = u_x", data), 1)


def test_a_narrow_peak_and_a_removable_pole_are_no_poles():
    assert cvsch.solve(on_line("u_t = -u", "1/(x^2 + 1e-4)*exp(-1e3*x^2)"), 1, tol=0.1).error_estimate < 0.1
    assert cvsch.solve(on_ring("u_t = -u", "sin(x - 1)^2/sin((x - 1)/2)^2"), 1, tol=1e-3).error_estimate < 1e-3


def test_walls_are_counted_until_the_end_and_wherever_the_data_is():
    turning = cvsch.PDE("u_t + (3 - 2*t)*u_x = 0", "cos(x)", {"x": cvsch.Interval(0, 2, left="u = cos(t^2 - 3*t)")})
    assert relative_error(cvsch.solve(turning, 1, tol=1e-3)(2 * UNIT), np.cos(2 * UNIT - 2)) < 1e-3
    domain = {"x": cvsch.Interval(0, 1, left="u = 0"), "v": cvsch.Line()}
    for problem, t in (turning, 2), (cvsch.PDE("u_t + (5 - v)*u_x = 0", "exp(-(v - 6)^2)*sin(x)^2", domain), 0.2):
        with pytest.raises(cvsch.CvschError, match="comes in by the right wall"):
            cvsch.solve(problem, t)


def test_absurd_sizes_are_refused(tmp_path):
    heat = cvsch.load("heat")
    (tmp_path / "deep.toml").write_text(f'equations = "u_t = 0"\n[domain.x.kind{".a" * 3000}]')
    for call in (
        lambda: cvsch.compile(heat, cutoff=10**9),
        lambda: cvsch.compile(heat, steps=10**9),
        lambda: cvsch.solve_at(heat, np.linspace(0, 1, 10**7)),
    ):
        with pytest.raises(cvsch.CvschError, match="past the limit"):
            call()
    with pytest.raises(cvsch.CvschError, match="huge"):
        cvsch.load(tmp_path / "deep.toml")


@pytest.mark.parametrize("damage", [lambda a: a * np.nan, lambda a: a.ravel()[:-1], lambda a: a.astype(str)])
@pytest.mark.parametrize("kind", ["solution", "experiment"])
def test_each_damaged_array_of_a_file_is_refused(damage, kind, tmp_path):
    problem = on_ring("u_t = u_xx/4", "1 + cos(x)")
    saved = cvsch.solve(problem, 1, tol=1e-2) if kind == "solution" else cvsch.tomography(problem, 1, tol=0.1)
    saved.save(tmp_path / "whole.npz")
    arrays = dict(np.load(tmp_path / "whole.npz"))
    for name in (name for name, array in arrays.items() if name != "cvsch" and array.size):
        np.savez(tmp_path / "damaged.npz", **arrays | {name: damage(arrays[name])})
        assert zipfile.is_zipfile(tmp_path / "damaged.npz")
        with pytest.raises(cvsch.CvschError, match="damaged"):
            (cvsch.load_result if kind == "solution" else cvsch.Experiment.load)(tmp_path / "damaged.npz")


def test_data_that_is_a_function_of_one_phase():
    problem = on_ring("u_t + 2*u_x = i/eps*u", "erf(sin(x/eps))", parameters={"eps": 0.1}, fast_scale="eps")
    exact = np.vectorize(math.erf)(np.sin(10 * (RING - 0.8))) * np.exp(4j)
    assert relative_error(cvsch.solve(problem, 0.4, tol=1e-3)(RING), exact) < 1e-3
