"""The ways to hold u in light. Each module says what it takes, builds its gates, and reads u back."""

from .binary import Binary
from .coupled import Coupled
from .dilation import Dilation
from .interface import Encoding
from .number import Number
from .product import BinaryProduct, NumberProduct, QuadratureProduct
from .quadrature import Quadrature
from .rail import Rail

ENCODINGS: tuple[type[Encoding], ...] = (
    NumberProduct,
    Number,
    QuadratureProduct,
    Coupled,
    Quadrature,
    Dilation,
    BinaryProduct,
    Binary,
    Rail,
)
"""In the order that `encoding="auto"` tries them, which is by the modes that they take.

Those with one name are one encoding to the user, and the first reason among them is the one that is given.
"""
