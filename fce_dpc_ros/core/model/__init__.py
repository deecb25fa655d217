"""The ARX model that learns as samples arrive: its units, its history and its estimate."""

from .memory import Memory
from .model import LARGEST_COEFFICIENT, LONGEST_EXTRAPOLATION, Model
from .units import LARGEST_SIGNAL

__all__ = ["LARGEST_COEFFICIENT", "LARGEST_SIGNAL", "LONGEST_EXTRAPOLATION", "Memory", "Model"]
