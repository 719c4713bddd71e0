import codecs
import math

import numpy as np
import pytest
import scipy.sparse
from helpers import RING, X, on_line, on_ring
from hypothesis import given, settings
from hypothesis import strategies as st

import cvsch
from cvsch.problem.files import examples
from cvsch.problem.numeric import evaluate

HEAT = examples()["heat"].read_text(encoding="utf-8")


def coefficients(pde):
    values = {term.orders: evaluate(term.coefficient, {"x": 0.3, "t": 0}) for term in pde.terms}
    return {orders: complex(value) for orders, value in values.items()}


@pytest.mark.parametrize(
    "text",
    [
        "u_t = 0.5*u_xx - cos(x)**2*u_x",
        "u_t + cos(x)^2*u_x = u_xx/2",
        "2*u_t − u_xx + 2·cos²(x)·u_x = 0",
        "∂u/∂t = ν ∂²u/∂x² - np.cos(x)^2 * du/dx",
        "diff(u, t) = nu*laplace(u) - Cos(x)*math.cos(x)*diff(u, x)",
        "0 = diff(nu*u_x, x) - u_t - pow(cos(x), 2)*u_x",
    ],
)
def test_spellings_mean_the_same(text):
    assert coefficients(on_line(text, parameters={"nu": 0.5})) == pytest.approx(
        {(2,): 0.5, (1,): -(math.cos(0.3) ** 2)}
    )


def test_declared_names_win():
    pde = on_line(
        "u_t = (E + S + H + gamma + λ + I)*u",
        parameters={"E": 1, "S": 2, "H": 4, "gamma": 8, "lambda": 16, "I": "2*lambda"},
    )
    assert coefficients(pde) == {(0,): 63}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("u_t = u*integrate(u, x)", "not linear"),
        ("u_t = where(u < 1, u_x, 0)", "not linear"),
        ("u_t = nuu*u_xx", "Did you mean 'nu'"),
        ("u_t = coss(x)*u", "Did you mean 'cos'"),
        ("u_t = 1/2 x*u", r"may mean \(a/2\)\*x or a/\(2\*x\)"),
        ("u_tt = 4*u_xx", "keys u, u_t"),
        ("u_ttt = u_xx", "first or second order"),
        ("u_t = ∫u", r"integrate\(f, v\)"),
        ("u_t = |x|*u", "abs"),
        ("u_t = (1 if x < 0 else 2)*u", "where"),
        ("u_t = zzz(x)*u", "besselj.*where"),
        ("u_t = __import__('os').getcwd()*u", "no meaning"),
        ("u_t = x^100000*u", "limit"),
        ("u_t = " + "(" * 99 + "u" + ")" * 99, "limit"),
        ("u_t = " + "u + " * 30_000 + "u", "limit"),
        ("u_t = u/0", "infinite"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_equations_are_refused_with_their_cause(text, words):
    with pytest.raises(cvsch.CvschError, match=words):
        on_line(text, parameters={"nu": 1})


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: cvsch.solve(on_line("u_t = u_xx", "cos(x)"), 1), "does not decay"),
        (lambda: cvsch.solve(on_line("u_t = u_xx"), -1), "time"),
        (lambda: cvsch.solve(on_line("u_t = u_xx"), math.nan), "time"),
        (lambda: cvsch.solve(on_line("u_t = u_xx")), "no final time"),
        (lambda: cvsch.solve(on_line("u_t = u_xx"), 1, ancilla="cubik"), "Did you mean 'cubic'"),
        (lambda: cvsch.solve(on_ring("u_t = u_x", points=10**10), 1), "memory"),
        (lambda: cvsch.ODE([[math.nan]], [1]), "NaN"),
        (lambda: cvsch.ODE(np.eye(2), [1, 2, 3]), "shape"),
        (lambda: on_ring("u_t = u_x", np.ones(5), points=8), "shape"),
        (lambda: cvsch.Periodic(1, 0), "upwards"),
        (lambda: cvsch.compile(on_line("u_t = u_xx"), 1, backend="fok"), "Did you mean 'fock'"),
        (lambda: cvsch.compile(on_line("u_t = u_xx"), 1, order=3), "1, 2 or 4"),
        (lambda: cvsch.compile(on_line("u_t = u_xx"), 1, backend="gaussian", cutoff=9), "no cutoff"),
        (lambda: cvsch.load("haet"), "Did you mean 'heat'"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(attempt, words):
    with pytest.raises(cvsch.CvschError, match=words):
        attempt()


@pytest.mark.parametrize(
    "data", [lambda x: np.exp(np.sin(x)), lambda x: math.exp(math.sin(x)), np.exp(np.sin(np.arange(32) * np.pi / 16))]
)
def test_data_as_a_function_or_samples(data):
    assert cvsch.solve(on_ring("u_t = u_x", data), 1)(RING) == pytest.approx(np.exp(np.sin(RING + 1)), abs=1e-5)


def test_sparse_and_dense_matrices_agree():
    A = np.array([[-1, 2], [0, -3]])
    assert cvsch.solve(cvsch.ODE(scipy.sparse.csc_matrix(A), [1, 1]), 1)() == pytest.approx(
        cvsch.solve(cvsch.ODE(A, [1, 1]), 1)()
    )


@pytest.mark.parametrize("answer", [cvsch.solve, lambda *given: cvsch.compile(*given, backend="native").run()])
def test_zero_time_and_zero_data(answer):
    assert answer(on_line("u_t = u_xx"), 0)(X) == pytest.approx(np.exp(-(X**2) / 2), abs=1e-2)
    assert not answer(on_line("u_t = u_xx", "0"), 1)(X).any()
    assert not answer(cvsch.ODE([[-1, 2], [0, -3]], [0, 0]), 1)().any()


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + HEAT.encode(),
        HEAT.replace("\n", "\r\n").encode(),
        HEAT.encode("utf-16"),
        HEAT.encode("utf-16-be"),
        ("# Schrödinger\n" + HEAT).encode("cp1252"),
        HEAT.replace("kind", "Kind").replace('"line"', '"LINE"').replace("equations", "Equations").encode(),
    ],
    ids=["mark", "CRLF", "UTF-16", "UTF-16 with no mark", "code page", "letter case"],
)
def test_files_as_editors_save_them(content, tmp_path):
    (tmp_path / "heat.toml").write_bytes(content)
    assert repr(cvsch.load(tmp_path / "heat.toml")) == repr(cvsch.load("heat"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (HEAT.replace("kind", "kynd").encode(), "Did you mean 'kind'"),
        (HEAT.replace("nu*", "nu·").encode("cp1252"), "Save the file as UTF-8"),
        (f"format = 2\n{HEAT}".encode(), "Upgrade"),
    ],
    ids=["key", "code page", "format"],
)
def test_bad_files_name_the_cause(content, words, tmp_path):
    (tmp_path / "heat.toml").write_bytes(content)
    with pytest.raises(cvsch.CvschError, match=words):
        cvsch.load(tmp_path / "heat.toml")


WORDS = """u u_x u_xx u_t x t i pi 0 1 2 .5 1e308 1e-9 + - * / ^ ( ) , = ² λ ∂
    sin( exp( log( sqrt( abs( diff( max( gamma(
    u_tt < > & | where( delta( div grad( ∇ ∇· d/dx )_x integrate( dot( J0( step("""


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=10) | st.lists(st.text(max_size=6), max_size=3))
def test_any_text_is_a_problem_or_a_refusal(words):
    try:
        problem = on_line("u_t = " + " ".join(words))
    except cvsch.CvschError as refusal:
        assert str(refusal)
    else:
        assert "u" in problem.fields


def test_any_damaged_file_is_a_problem_or_a_refusal(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    sources = [path.read_bytes() for path in examples().values()]
    pieces = [b"", b"[]", b"{}", b"true", b"-1", b"nan", b"1979-05-27", b'""', b"[[1]]", b"\xff", b"\n[x]\n", b"1e999"]
    for _ in range(600):
        lines = sources[rng.integers(len(sources))].split(b"\n")
        k, piece = rng.integers(len(lines)), pieces[rng.integers(len(pieces))]
        cut = lines[k].find(b"=") + 1 if rng.integers(2) else rng.integers(len(lines[k]) + 1)
        lines[k] = lines[k][:cut] + piece + lines[k][cut:] * int(rng.integers(3) == 0)
        (tmp_path / "fuzzed.toml").write_bytes(b"\n".join(lines))
        try:
            outcomes.add(type(cvsch.load(tmp_path / "fuzzed.toml")))
        except cvsch.CvschError:
            outcomes.add(None)
    assert outcomes == {cvsch.PDE, cvsch.ODE, None}
