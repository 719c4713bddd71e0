"""The Hamiltonian in x̂ and p̂, and results as they show in figures and notebooks."""

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from sympy.physics.quantum import HermitianOperator

import cvsch
from cvsch import PDE, Interval, Line
from cvsch.bases.hermite import hermite
from cvsch.cli import main


def test_heat_is_cubic_and_its_drift_is_gaussian(capsys):
    H = cvsch.analog_hamiltonian(PDE("u_t = u_xx + (x*u)_x", "exp(-x^2)", {"x": Line()}))
    assert set(str(H.H1).replace("- ", "+ -").split(" + ")) == {"1/2", "-p_x**2"} and str(H.H2) == "x*p_x"
    assert "p_x**2" not in str(H.gaussian) and "x*p_x" in str(H.gaussian) and r"\hat p_{x}^{2}" in H.latex()
    x, p = HermitianOperator("x"), HermitianOperator("p_x")
    assert sympy.expand(H.H2.to_sympy() - (x * p + p * x) / 2) == 0
    assert main(["hamiltonian", "heat", "--form", "latex"]) == 0 and r"\hat\eta" in capsys.readouterr().out


def test_the_exported_operators_act_as_the_equation_does():
    problem = PDE(["u_t = cos(x)*v_x + i*x*u", "v_t = t*u_xx - v"], {"u": "exp(-x^2)", "v": 0}, {"x": Line()})
    H = cvsch.analog_hamiltonian(problem)
    A = (H.H1.to_qutip(30)(2.0) + 1j * H.H2.to_qutip(30)(2.0)).full()
    x = np.linspace(-3, 3, 7)
    g = np.exp(-(x**2) / 2) / np.pi**0.25
    waves = hermite(x, 30)
    image = (A[:, 0] + 3 * A[:, 30]).reshape(2, 30) @ waves  # of u = g and v = 3·g
    assert np.allclose(image, [-3 * x * np.cos(x) * g + 1j * x * g, 2 * (x**2 - 1) * g - 3 * g], atol=1e-8)
    assert H.to_qutip([6, 5])(0.5).isherm and H.to_qutip([6, 5]).dims[0] == [2, 6, 5]


@pytest.mark.parametrize("name, words", [("string", "Walls"), ("poisson", "steady"), ("burgers", "derive")])
def test_what_has_no_formula_is_refused(name, words):
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.analog_hamiltonian(cvsch.load(name))


def test_every_plot_draws_on_the_axes_that_it_is_given():
    walls = Interval(0, 1, "dirichlet")
    square = PDE("u_t = laplace(u)", "sin(pi*x)*sin(pi*y)", {"x": walls, "y": walls})
    figure = Figure()
    curve, picture, history, study = figure.subplots(1, 4)
    assert cvsch.solve(cvsch.load("heat"), tol=1e-3).plot(ax=curve) is figure
    assert "t = 0" in [text.get_text() for text in curve.get_legend().get_texts()] and "$" in curve.get_title()
    cvsch.solve(square, 0.01).plot(ax=picture)
    assert picture.get_aspect() == 1 and picture.collections[0].get_clim()[0] == 0
    cvsch.solve_at(cvsch.load("heat"), [0.5, 1], tol=1e-3).plot(ax=history)
    cvsch.shift_study(cvsch.load("damped_oscillator"), shifts=[0, 1]).plot(0.1, ax=study)
    assert history.get_ylabel() == "t" and study.get_ylabel() == "shift λ0"


def test_results_show_as_tables_with_text_escaped():
    problem = PDE("u_t + u_x = 0", "1 + exp(i*x)", {"x": cvsch.Periodic(0, "2*pi")})
    experiment = cvsch.expectation(problem, "where(x <1, 1, 0)*u", 1, tol=0.2)
    circuit = cvsch.compile(problem, 1)
    for result in experiment, circuit, circuit.resources, circuit.run():
        assert result._repr_html_().count("<tr>") > 3
    assert "x &lt;1" in experiment._repr_html_() and "x <1" not in experiment._repr_html_()
