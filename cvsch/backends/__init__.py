"""What runs a circuit. Each module states its limits, lowers the gates, runs them and samples."""

from .fock import Fock
from .gaussian import Gaussian
from .hybridlane import Hybridlane
from .interface import Backend
from .native import Native
from .piquasso import Piquasso
from .qiskit import Qiskit
from .x8 import X8

BACKENDS: dict[str, Backend] = {
    backend.name: backend for backend in (Fock(), Native(), Piquasso(), Gaussian(), X8(), Qiskit(), Hybridlane())
}
