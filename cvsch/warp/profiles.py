"""The published ancilla profiles, on a qumode or on Gu and Jin's qubit register."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special

from ..bases.fourier import Fourier
from ..bases.hermite import Hermite, hermite_weights, quadrature_eigenbasis, quarter_turn
from ..errors import CvschError, between, choice, count
from ..machine import Array, require_memory
from .ancilla import WINDOW, Ancilla, Detector, DriftSpectrum

MAX_NAMED = 512
"""These profiles converge slowly, and past this cutoff gain too little for their cost."""


def _exp(p: Array, allowed: float) -> Array:
    """exp(−|p|), the profile of Jin, Liu and Yu."""
    return np.exp(-abs(p))


def _cubic(p: Array, allowed: float) -> Array:
    """exp(−|p|) with its corner replaced by a cubic on (−1, 0)."""
    cubic = (3 / np.e - 3) * p**3 + (4 / np.e - 5) * p**2 - p + 1
    return np.where((p > -1) & (p < 0), cubic, np.exp(-abs(p)))


def _erf(p: Array, allowed: float) -> Array:
    """exp(−p) switched on by an error function, which is within `allowed` of 1 for p ≥ 0."""
    steepness = 2 * math.sqrt(-math.log(min(allowed, 0.1)))
    return np.exp(scipy.special.log_ndtr(math.sqrt(2) * steepness * (p + 0.5)) - p)


PROFILES: dict[str, Callable[[Array, float], Array]] = {"exp": _exp, "cubic": _cubic, "erf": _erf}


@dataclass(frozen=True)
class Register:
    """The warped variable on `qubits` qubits, as equally spaced points of `interval`, in place of a qumode."""

    qubits: int
    interval: tuple[float, float] = (-10.0, 10.0)
    profile: str = "cubic"

    def __post_init__(self) -> None:
        if np.shape(self.interval) != (2,):
            raise CvschError(f"interval must be two numbers, such as (-10, 10), not {self.interval!r}.")
        low = between("The interval's start", self.interval[0], high=-1e-9)
        object.__setattr__(self, "interval", (low, between("The interval's end", self.interval[1], 1e-9)))
        object.__setattr__(self, "qubits", count("qubits", self.qubits))
        object.__setattr__(self, "profile", choice("profile", self.profile, PROFILES))
        require_memory(1000 * 2 ** min(self.qubits, 99), f"A register of {self.qubits} qubits", "Use fewer")


def on_register(register: Register, p_star: float, lead: float, allowed: float) -> Ancilla:
    """A named profile, sampled on a qubit register."""
    basis = Fourier(2**register.qubits, *register.interval)
    # Waves that leave on the left come back on the right, so the window keeps to the lower half.
    detector = Detector(basis, (p_star, p_star + min(WINDOW, (basis.b - p_star) / 2)))
    if not len(detector.rule()[0]):
        raise CvschError(
            f"The register has no point in a window above p* = {p_star:.4g}. "
            "Widen its interval, add qubits or raise the shift."
        )
    step = basis.length / basis.size
    samples = PROFILES[register.profile](basis.a + step * np.arange(basis.size), allowed) * math.sqrt(step)
    norm = float(np.linalg.norm(samples))
    amplitudes = np.fft.fftshift(np.fft.fft(samples / norm, norm="ortho"))
    name = f"{register.profile} on {register.qubits} qubits"
    return Ancilla(name, detector, basis.wavenumbers, amplitudes, math.exp(-p_star - lead) / norm)


def on_qumode(
    name: str, cutoff: int | None, spectrum: DriftSpectrum, p_star: float, lead: float, allowed: float
) -> Ancilla:
    """A named profile in its best frame, at this cutoff or at the least one that meets `allowed`."""
    profile = PROFILES[name]

    def trial(size: int, margin: float) -> tuple[float, Ancilla]:
        low = -max(spectrum.reach + lead, 0) - margin
        high = p_star + WINDOW + margin
        basis = Hermite(size, p_star / 2, max(high - low, 2 * p_star) / (2 * math.sqrt(2 * size)))
        fineness = max(2048 / size, 4)
        p, weights = basis.quadrature(fineness)
        fock = basis.project(profile(p, allowed), fineness)
        norm = float(np.linalg.norm(fock))
        nodes, vectors = quadrature_eigenbasis(size)
        amplitudes = (fock * quarter_turn(size).conj()) @ vectors / norm
        detector = Detector(basis, (p_star, p_star + WINDOW))
        level = math.exp(-p_star - lead) / norm
        ancilla = Ancilla(name, detector, nodes / basis.scale, amplitudes, level, hermite_weights(nodes, size))
        lost = abs(1 - norm**2 / (weights @ profile(p, allowed) ** 2))  # a frame must not cut the profile short
        return spectrum.miss(ancilla, lead) + lost, ancilla

    for size in [cutoff] if cutoff else [16, 32, 64, 128, 256, MAX_NAMED]:
        require_memory(40 * size**2, f"An ancilla of cutoff {size}", "Lower the cutoff")
        miss, ancilla = min((trial(size, margin) for margin in (1, 3, 5, 8, 12, 18)), key=lambda pair: pair[0])
        if miss <= allowed:
            break
    return ancilla
