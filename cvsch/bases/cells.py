"""What a detection at a point of a periodic grid stands for.

|u|² is known at the points alone. It can be read as their trigonometric interpolant, or as constant on the cell about
each. In both, the point at the seam stands for the two ends of the range.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..machine import Array
from .fourier import Grid


@dataclass(frozen=True)
class Cells:
    """Each method gives the smooth reading, and then the stepped one."""

    grid: Grid

    def powers(self, x: Array) -> Array:
        """The mean of x and of x² that each detection stands for, with shape (reading, power, detection)."""
        size, low, length = self.grid.size, self.grid.a, self.grid.length
        k = 2 * np.pi * np.fft.fftfreq(size, 1 / size)[1:]
        # ∫₀¹ s·exp(iks) ds = 1/ik, and ∫₀¹ s²·exp(iks) ds = 1/ik + 2/k².
        smooth = np.fft.fft([np.r_[1 / 2, 1 / (1j * k)], np.r_[1 / 3, 1 / (1j * k) + 2 / k**2]]).real
        s = np.arange(size) / size
        stepped = np.array([s, s**2 + 1 / (12 * size**2)])
        stepped[:, 0] += 1 / 2, (1 - 1 / (2 * size)) / 2
        first, second = np.array([smooth, stepped])[..., self._index(x)].swapaxes(0, 1)
        return np.stack([low + length * first, low**2 + 2 * low * length * first + length**2 * second], axis=1)

    def shares(self, x: Array, edges: Array) -> Iterator[tuple[Array, scipy.sparse.csr_array]]:
        """The point of each detection, and the share of each point's weight that falls between neighbouring edges."""
        size = self.grid.size
        points, which = np.unique(self._index(x), return_inverse=True)
        s = (edges - self.grid.a) / self.grid.length
        k = 2 * np.pi * np.fft.fftfreq(size, 1 / size)[1:, None]
        primitive = np.fft.fft(np.vstack([s, np.exp(1j * k * s) / (1j * k)]), axis=0).real
        yield which, scipy.sparse.csr_array(np.diff(primitive[points]))
        past = size * s - points[:, None] + 1 / 2
        yield which, scipy.sparse.csr_array(np.diff(past // size + np.minimum(past % size, 1)))

    def _index(self, x: Array) -> Array:
        """The number of the point at x."""
        return np.rint((x - self.grid.a) / self.grid.length * self.grid.size).astype(int)
