"""A recursive-descent parser from text to forms. Only allow-listed names have a meaning."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import sympy

from ..errors import CvschError, shorten, suggest, warn
from . import forms
from .arguments import applied
from .calculus import Calculus
from .deltas import check_deltas
from .forms import Form
from .jets import jets_in
from .numeric import FUNCTIONS, Expr, number, unsupported, variable
from .seams import Range
from .tokens import END, Token, latin, tokenise

MAX_NESTING = 40
"""Each level takes about ten Python frames, and this stays well within the recursion limit."""


CONSTANTS = {"pi": math.pi, "Pi": math.pi, "PI": math.pi, "e": math.e, "i": 1j, "I": 1j}
DERIVATIVES = ("diff", "derivative", "d")
LAPLACIANS = ("laplace", "laplacian", "lap", "delta")
DELTAS = ("delta", "DELTA")
"""Of an unknown these are its Laplacian too. Of anything else they are Dirac's, and Δ stays the Laplacian."""
OPERATORS = (*FUNCTIONS, *DERIVATIVES, *LAPLACIANS, "div", "grad", "dot", "dirac", "integrate", "integral", "where")
"""All built-in names that take arguments."""

_INSTEAD = {
    "sinc": "sinc(x) may mean sin(x)/x or sin(pi*x)/(pi*x). Write one of them.",
    "piecewise": "write a function by cases as where(x < 1, a, b).",
    "if": "write a function by cases as where(x < 1, a, b).",
    "curl": "write a curl by its components, with diff().",
}


@dataclass(frozen=True)
class Scope:
    """The names that the user declared. They win over built-in ones."""

    axes: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    parameters: Mapping[str, Expr] = field(default_factory=dict)
    timed: bool = False
    ranges: Mapping[str, Range] = field(default_factory=dict)
    """The ends of each axis that has them."""
    rings: frozenset[str] = frozenset()
    """The periodic axes."""
    wall: str | None = None
    """In a condition, the axis of its wall."""

    @property
    def variables(self) -> tuple[str, ...]:
        """The axes, and the time where it may stand."""
        return (*self.axes, "t") if self.timed else self.axes

    @property
    def names(self) -> tuple[str, ...]:
        """Every name that the user declared."""
        return (*self.variables, *self.fields, *self.parameters)

    def declared(self, name: str) -> str | None:
        """The declared name that `name` spells, in Greek or Latin letters."""
        if name in self.names:
            return name
        return next((known for known in self.names if latin(known) == latin(name)), None)

    def directions(self, suffix: str, depth: int = forms.MAX_ORDER) -> Iterator[tuple[str, ...]]:
        """Every way to read the suffix of u_xxy as variables."""
        if not suffix:
            yield ()
        for name in map(latin, self.variables) if depth else ():
            if suffix.startswith(name):
                for rest in self.directions(suffix[len(name) :].lstrip("_"), depth - 1):
                    yield (str(self.declared(name)), *rest)


@contextmanager
def reading(what: str, text: object) -> Iterator[None]:
    """Say in which text a refusal arose."""
    try:
        yield
    except CvschError as refusal:
        raise type(refusal)(f"In {what} {shorten(text)}: {refusal}") from None
    except RecursionError:
        raise CvschError(f"In {what} {shorten(text)}: it is nested past the limit. Simplify it.") from None


def parse_equation(text: str, scope: Scope, linear: bool = True) -> Form:
    """An equation as its left side minus its right. Unless it must be `linear`, its coefficients may hold unknowns."""
    parser = _Parser(text, scope)
    left = parser.sum()
    parser.expect("=", "An equation has two sides, as in u_t = u_xx.")
    form = parser.finish(forms.add([left, forms.scale(-1, parser.sum())]))
    return forms.require_linear(form, "this") if linear else form


def parse_expression(value: Any, scope: Scope, what: str) -> Expr:
    """A number, or text that holds no unknown."""
    with reading(what, value):
        if isinstance(value, str):
            parser = _Parser(value, scope)
            return forms.known(parser.finish(parser.logical()), "where no unknown may")
        if isinstance(value, bool) or not hasattr(value, "imag") or getattr(value, "ndim", 0) > 0:
            raise CvschError("it must be a number, or an expression in quotes.")
        return number(value if abs(value) < 1e308 else math.inf)


def parse_real(value: Any, what: str, scope: Scope | None = None) -> float:
    """A real constant, from a number or from text."""
    result = parse_expression(value, scope or Scope(), what)
    if not (result.is_number and result.is_real):
        raise CvschError(f"{what} must be a real number, not {shorten(value)}.")
    return float(result)


class _Parser:
    """One method for each level of precedence, from `logical`, the loosest, down to `atom`."""

    def __init__(self, text: str, scope: Scope) -> None:
        self.tokens = tokenise(text)
        self.scope = scope
        self.position = self.depth = 0
        self.calculus = Calculus(scope.axes, scope.variables, scope.ranges, scope.rings)

    def peek(self, ahead: int = 0) -> Token:
        """A token that has not been taken yet."""
        index = self.position + ahead
        return self.tokens[index] if index < len(self.tokens) else END

    def take(self, *signs: str) -> str | None:
        """Step over the next token if it is one of these signs."""
        text = self.peek().text
        self.position += text in signs
        return text if text in signs else None

    def expect(self, sign: str, remedy: str) -> None:
        """Step over this sign, or refuse with the remedy."""
        if not self.take(sign):
            raise CvschError(f"expected {sign!r} but found {self.found()}. {remedy}")

    def found(self) -> str:
        """The next token, as a message quotes it."""
        return "the end" if self.peek() is END else repr(self.peek().text)

    def finish(self, form: Form) -> Form:
        """Check that the text has ended, and that the form is a scalar with a value."""
        if self.peek() is not END:
            raise CvschError(f"{self.found()} is out of place. Check the brackets; decimals take a point.")
        if forms.is_vector(form):
            raise CvschError("it is a vector. Take div(...) of it, or multiply it by another, as in (a, b)*grad(u).")
        for coefficient in forms.bounded(form).values():
            check_deltas(coefficient)
            if (part := unsupported(coefficient)) is not None:
                raise CvschError(f"{shorten(part)} has no value. Differentiate smooth functions only.")
        return form

    def logical(self) -> Form:
        """Comparisons are 1 where they hold and 0 elsewhere, and `&` and `|` join them."""
        result = self.conjunction()
        while self.take("|", "or"):
            other = self.conjunction()
            result = forms.add([result, other, forms.scale(-1, forms.multiply(result, other))])
        return result

    def conjunction(self) -> Form:
        """Comparisons joined by `&`, as their product."""
        result = self.comparison()
        while self.take("&", "and"):
            result = forms.multiply(result, self.comparison())
        return result

    def comparison(self) -> Form:
        """a < b as the step H(b − a). A chain such as a < x < b is a product of steps."""
        left = self.sum()
        steps = list[Expr]()
        while sign := self.take("<", ">"):
            right = self.sum()
            gap = forms.scale(1 if sign == "<" else -1, forms.add([right, forms.scale(-1, left)]))
            left = right
            steps = [*steps, forms.apply("a comparison", sympy.Heaviside, [gap])]
        return functools.reduce(forms.multiply, steps) if steps else left

    def sum(self) -> Form:
        """Products joined by + and −."""
        terms = [self.product()]
        while self.peek().text in ("+", "-"):
            terms.append(self.product())
        return forms.add(terms)

    def product(self) -> Form:
        """Factors joined by * or /, or side by side."""
        factors = [self.signed()]
        divided = False
        for _ in range(forms.MAX_EXPONENT):
            if sign := self.take("*", "/"):
                factor = self.signed()
                divided = sign == "/"
                factor = forms.power(factor, {None: sympy.S.NegativeOne}) if divided else factor
            elif self.peek().text in ("if", "else") and not self.scope.declared(self.peek().text):
                raise CvschError("Python's `if` cannot stand here. Write where(x < 1, a, b).")
            elif self.peek().text in ("and", "or") and not self.scope.declared(self.peek().text):
                return forms.product(factors)
            elif self.peek().kind == "name" or self.peek().text == "(":
                if divided:
                    b = self.peek(-1).text
                    c = self.peek().text
                    raise CvschError(f"a/{b} {c} may mean (a/{b})*{c} or a/({b}*{c}). Write one of them.")
                factor = self.signed()
            else:
                return forms.product(factors)
            factors.append(factor)
        raise CvschError(f"a product is past the limit of {forms.MAX_EXPONENT} factors. Simplify it.")

    def signed(self) -> Form:
        """A sign, or an atom with a power."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise CvschError(f"it is nested past the limit of {MAX_NESTING} levels. Simplify it.")
        if sign := self.take("+", "-"):
            result = forms.scale(1 if sign == "+" else -1, self.signed())
        else:
            result = self.atom()
            if self.take("^"):
                signed = self.peek().text in ("+", "-")
                start = self.position
                result = forms.power(result, self.signed())
                if signed and self.position == start + 2 and (self.peek().kind == "name" or self.peek().text == "("):
                    n = self.peek(-2).text + self.peek(-1).text
                    x = self.peek().text.replace("(", "(…)")
                    warn(f"a^{n}{x} is read as a^({n})*{x}. If you meant a^({n}*{x}), write that.", UserWarning)
        self.depth -= 1
        return result

    def atom(self) -> Form:
        """A number, a name, or brackets, which make a vector if they hold commas."""
        if self.take("("):
            self.position -= 1
            inner, *others = self.arguments("")
            return self.subscripted(self.calculus.vector([inner, *others]) if others else inner)
        if self.peek().text == "|":
            raise CvschError("bars cannot stand here. Write abs(...).")
        kind, text = self.peek()
        if kind not in ("number", "name"):
            raise CvschError(f"expected a number or a name but found {self.found()}. Complete it.")
        self.position += 1
        if kind == "name":
            return self.name(text)
        if text[-1] not in "ijJ":
            return forms.add([{None: number(float(text))}])
        if (declared := self.scope.declared(text[-1])) is None:
            return forms.add([{None: number(complex(0, float(text[:-1])))}])
        # A declared name wins over the imaginary suffix, so this is a number and then that name.
        self.tokens[self.position - 1 : self.position] = [Token("number", text[:-1]), Token("name", declared)]
        return forms.add([{None: number(float(text[:-1]))}])

    def subscripted(self, form: Form) -> Form:
        """The derivative that a suffix asks for, as in (k*u_x)_x."""
        text = self.peek().text
        along = None if self.scope.declared(text) or text[:1] != "_" else next(self.scope.directions(text[1:]), None)
        self.position += bool(along)
        return functools.reduce(self.calculus.derivative, along or (), form)

    def name(self, text: str) -> Form:
        """What a name means: d/dx, a derivative of a field, a declared name, or a built-in one."""
        below = self.peek(1).text
        along = self.scope.declared(below[1:]) if below[:1] == "d" and not self.scope.declared(below) else None
        if text == "d" and self.peek().text == "/" and along in self.scope.variables:
            self.position += 2
            self.take("*")
            return self.calculus.derivative(self.signed(), str(along))
        declared = self.scope.declared(text)
        derivatives = self.derivatives(text)
        readings = [f"the declared name {declared}"] * (declared is not None)
        readings += [f"diff({field}, {', '.join(along)})" for field, along in derivatives]
        if len(readings) > 1:
            raise CvschError(f"{text} may mean {readings[0]} or {readings[1]}. Rename one of them.")
        if derivatives:
            return self.with_arguments({derivatives[0]: sympy.S.One}, text)
        if declared is not None:
            return self.declared(declared)
        return self.built_in(text)

    def derivatives(self, text: str) -> list[forms.Jet]:
        """The readings of a name as u_xx, or as the du of du/dx."""
        jets = set()
        for unknown in self.scope.fields:
            if latin(text).startswith(prefix := latin(unknown) + "_") and latin(text) != prefix:
                along = self.scope.directions(latin(text).removeprefix(prefix))
                jets |= {(unknown, tuple(sorted(names))) for names in along}
            below = self.peek(1).text
            leibniz = text == f"d{unknown}" and self.peek().text == "/" and below.startswith("d")
            if leibniz and below[1:] in self.scope.variables:
                self.position += 2
                return [(unknown, (below[1:],))]
        return sorted(jets)

    def declared(self, name: str) -> Form:
        """A field, a variable or a parameter. A parameter may be followed by the variables that it depends on."""
        if name in self.scope.fields:
            return self.with_arguments({(name, ()): sympy.S.One}, name)
        value = self.scope.parameters.get(name, variable(name))
        called = self.peek().text == "(" and self.peek(1).text in self.scope.variables
        if called and self.peek(2).text in (")", ",") and name not in self.scope.variables:
            x = self.peek(1).text
            given = {argument.get(None) for argument in self.arguments(name)}
            if not value.free_symbols or not value.free_symbols <= given <= {*map(variable, self.scope.variables)}:
                raise CvschError(f"{name}({x}) may mean {name} itself or {name}*{x}. Write one of them.")
        return forms.add([{None: value}])

    def with_arguments(self, jet: Form, name: str) -> Form:
        """A field or its derivative, at the arguments that follow it if there are any."""
        if self.peek().text != "(":
            return jet
        start = self.position
        arguments = self.arguments(name)
        typed = [token.text for token in self.tokens[start : self.position]]
        text = name + "".join(typed).replace(",", ", ")
        found = applied(jet, arguments, text, self.calculus, self.scope.wall)
        if found is None:
            self.position = start
            return jet
        if found != jet and len(arguments) == 1 and {"+", "-"} & set(typed[2:]) and not self.scope.wall:
            warn(f"{text} is read as the value of {name} there. For a product, write {name}*(...).", UserWarning)
        return found

    def integral(self) -> Form:
        """The arguments of integrate(f, v), integrate(f, v, a, b) or integrate(f, (v, a, b)), for one axis or more."""
        self.expect("(", "Write integrate(f, v).")
        form = self.logical()
        self.expect(",", "Write integrate(f, v), where v is an axis.")
        while True:
            bracketed = self.take("(")
            name = self.scope.declared(self.peek().text)
            if name is None or name not in self.scope.axes:
                raise CvschError("write integrate(f, v) or integrate(f, (v, a, b)), where v is an axis.")
            self.position += 1
            following = self.peek(1).text
            another = not bracketed and self.scope.declared(following) in self.scope.axes
            another |= following == "(" and self.peek(3).text == ","
            limits = (self.limit(), self.limit()) if self.peek().text == "," and not another else None
            if bracketed:
                self.expect(")", "Close the bracket.")
            form = self.calculus.integrate(form, name, limits)
            if not self.take(","):
                self.expect(")", "Close the bracket.")
                return form

    def limit(self) -> float:
        """A comma and a limit of integration, which is a constant or infinity."""
        self.expect(",", "Give both limits, as in integrate(f, (v, a, b)).")
        signed = self.peek().text in ("+", "-")
        if self.peek(signed).text in ("inf", "oo") and not self.scope.declared(self.peek(signed).text):
            self.position += 1 + signed
            return -math.inf if self.peek(-2).text == "-" else math.inf
        value = forms.known(self.sum(), "in a limit of integrate()")
        if not (value.is_number and value.is_real):
            raise CvschError(f"the limit {shorten(value)} of integrate() is not a constant. Give a number.")
        return float(value)

    def built_in(self, text: str) -> Form:
        """A constant, a function or an operator that needs no declaring."""
        name = latin(text)
        if name == "E" and self.peek().text != "^":
            raise CvschError("E may mean Euler's number or a parameter. Write exp(1), or declare E.")
        if name in CONSTANTS or name == "E":
            return {None: number(CONSTANTS.get(name, math.e))}
        if text.startswith("Δ") and (unknown := self.scope.declared(text[1:] or self.peek().text)):
            self.position += text == "Δ"
            return self.calculus.laplace(self.declared(unknown))
        name = name.lower()
        if name in FUNCTIONS and (exponent := self.raised()) is not None:
            return forms.power(forms.apply(name, FUNCTIONS[name], self.arguments(name)), exponent)
        if name in ("div", "grad") and self.peek() is not END:
            return self.calculus.divergence(self.signed()) if name == "div" else self.calculus.gradient(self.signed())
        if self.peek().text == "(":
            return self.subscripted(self.call(text, name))
        if name in FUNCTIONS:
            raise CvschError(f"{text!r} is not declared. Add it to the parameters, or write {name}(...).")
        slopes = [f"{field}_{name}" for field in self.scope.fields for name in self.scope.variables]
        hint = suggest(text, [*self.scope.names, *slopes, "pi"])
        raise CvschError(f"unknown name {text!r}. Declare it as a parameter or an axis. {hint}")

    def call(self, text: str, name: str) -> Form:
        """An operator, which unlike a function may take an unknown."""
        operators: dict[str, Callable[..., Form]] = {
            **dict.fromkeys(DERIVATIVES, self.calculus.diff),
            **dict.fromkeys(LAPLACIANS, self.calculus.laplace),
            **dict.fromkeys(["dirac", "diracdelta"], self.calculus.dirac),
            "where": self.calculus.where,
            "dot": self.calculus.dot,
        }
        if name in ("integrate", "integral"):
            return self.integral()
        if name in _INSTEAD:
            raise CvschError(_INSTEAD[name])
        if name not in operators:
            known = [*FUNCTIONS, "diff", "laplace", "div", "grad", "dot", "delta", "integrate", "where"]
            raise CvschError(f"unknown function {text!r}. {suggest(text, known)}")
        arguments = self.arguments(name)
        return (
            self.calculus.dirac
            if latin(text) in DELTAS and not any(arguments[0]) and not jets_in(arguments[0].get(None, forms.ZERO))
            else operators[name]
        )(*arguments)

    def raised(self) -> Form | None:
        """The power of a function call: 2 in cos^2(x), 1 in cos(x), and None if there is no call."""
        if not self.take("^"):
            return {None: sympy.S.One} if self.peek().text == "(" else None
        exponent = self.atom() if self.peek().text != "-" else {}
        if not forms.known(exponent, "in an exponent").is_positive:
            raise CvschError("f^-1(x) may mean 1/f(x) or the inverse function. Write one of them.")
        return exponent

    def arguments(self, name: str) -> list[Form]:
        """A list in brackets."""
        self.expect("(", f"Write {name}(...).")
        arguments = [self.logical()]
        while self.take(","):
            arguments.append(self.logical())
        self.expect(")", "Close the bracket.")
        return arguments
