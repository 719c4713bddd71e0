"""The ways to hold u in light. Each module says what it takes, builds its gates, and reads u back."""

from .binary import Binary
from .dilation import Dilation
from .interface import Encoding
from .number import Number
from .quadrature import Quadrature
from .rail import Rail

ENCODINGS: tuple[type[Encoding], ...] = (Number, Quadrature, Dilation, Binary, Rail)
"""In the order that `encoding="auto"` tries them, which is by the modes that they take."""
