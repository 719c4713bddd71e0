"""Text as people type it, turned into one spelling and cut into tokens."""

import re
import unicodedata
from typing import NamedTuple

from ..errors import CvschError

MAX_CHARACTERS = 100_000
"""A longer text would take the regular expressions and SymPy too long."""


_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("·⋅∙•×∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("[{", "(")
    | dict.fromkeys("]}", ")")
    | dict.fromkeys("\u200b\ufeff", "")
)
_NAME = r"[^\W\d]\w*"
_LETTERS = r"[^\W\d_][^\W_]*"
_SPELLINGS = [
    (r"\*\*", "^"),
    (r"==", "="),
    (r"<=|≤|⩽", "<"),
    (r">=|≥|⩾", ">"),
    (r"&&", "&"),
    (r"\|\|", "|"),
    (rf"[∂d]\^\(?2\)?\s*/\s*[∂d]({_LETTERS})\^(?:\(2\)|2)", r" d/d\1 d/d\1 "),
    (rf"∂\s*/\s*∂({_LETTERS})|∂_?({_LETTERS})(?=\s*\()", r" d/d\1\2 "),
    (r"\b(?:np|numpy|math|cmath|sp|sympy|scipy)\.(?:special\.)?(?=[^\W\d])", ""),
    (rf"∂\^\(?(\d)\)?\s*({_NAME})\s*/\s*∂({_LETTERS})\^(?:\(\1\)|\1)", r"diff(\2, \3, \1)"),
    (rf"\bd\^\(?(\d)\)?\s*({_NAME})\s*/\s*d({_LETTERS})\^(?:\(\1\)|\1)", r"diff(\2, \3, \1)"),
    (rf"∂\^\(?2\)?\s*({_NAME})\s*/\s*∂({_LETTERS})\s*∂({_LETTERS})", r"diff(\1, \2, \3)"),
    (rf"∂({_NAME})\s*/\s*∂({_LETTERS})", r"diff(\1, \2)"),
    (rf"∂_?({_LETTERS})\^\(?(\d)\)?\s*({_NAME})", r"diff(\3, \1, \2)"),
    (rf"∂_?({_LETTERS})\s+({_NAME})", r" \2_\1"),
    (rf"(?:∇\^\(?2\)?|∆)\s*({_NAME})", r" laplace(\1)"),
    (r"∇\^\(2\)|∇\^2|∆", " laplace"),
    (r"∇\s*\*", " div "),
    (r"∇", " grad "),
    (rf"√\s*({_NAME}|\d+(?:\.\d+)?)", r" sqrt(\1)"),
    (r"√", " sqrt"),
    (r"(?<!_)π(?!_)", " π "),
]
"""Patterns of everyday notation, and the plain text that each becomes, in the order in which they apply."""

_INSTEAD = {
    "∫": "Write integrate(f, v), which runs over the whole axis v.",
    "'": "Write a derivative as u_x or diff(k, x).",
    "′": "Write a derivative as u_x or diff(k, x).",
    "?": "Write where(x < 1, a, b).",
    "∂": "Write a derivative as u_x, ∂u/∂x or diff(f, x).",
}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ijJ](?!\w))?)"
    rf"|(?P<name>{_NAME})|(?P<sign>[-+*/^(),=<>&|])|(?P<other>\S))"
)


class Token(NamedTuple):
    """A piece of text. Its `kind` is "number", "name", "sign" or "end"."""

    kind: str
    text: str


END = Token("end", "")


def latin(name: str) -> str:
    """A name with its Greek letters spelt out, so that ν and nu are one name."""

    def spelt(letter: str) -> str:
        words = unicodedata.name(letter, "").split()
        if words[:1] != ["GREEK"]:
            return letter
        word = words[-1].lower().replace("lamda", "lambda")
        return word.capitalize() if "CAPITAL" in words else word

    return "".join(map(spelt, unicodedata.normalize("NFKC", name)))


def is_name(text: object) -> bool:
    """Whether this can be the name of an axis, a field or a parameter."""
    return isinstance(text, str) and re.fullmatch(_NAME, text) is not None


def tokenise(text: str) -> list[Token]:
    """Normalise Unicode and everyday notation, and cut the text into tokens."""
    if len(text) > MAX_CHARACTERS:
        raise CvschError(f"it has {len(text)} characters, and the limit is {MAX_CHARACTERS}. Shorten it.")
    if re.search(r"\w{200}|\s{1000}", text):
        raise CvschError("it has a name or number past the limit of 200 characters. Shorten it.")
    text = re.sub(r"[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda run: f"^({run[0].translate(_RAISED)})", text)
    text = re.sub(r"_?([ₜₓᵥᵣ]+)", r"_\1", text)
    text = re.sub(r"_\{(\w+)\}", r"_\1", text)
    text = re.sub(r"[¼-¾⅐-⅞]", r"(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    tokens = [Token(str(match.lastgroup), match[0].strip()) for match in _TOKEN.finditer(text.strip())]
    for before, token in zip([END, *tokens], tokens):
        if token.kind == "other":
            place = f"after {before.text!r}" if before.text else "at its start"
            remedy = _INSTEAD.get(token.text, "Use numbers, names, functions and + - * / ^.")
            raise CvschError(f"{token.text!r} {place} has no meaning here. {remedy}")
    return tokens
