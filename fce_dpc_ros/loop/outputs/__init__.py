"""The two ways to command a machine: a command for now, or a timed plan."""

from .commands import Commands
from .output import Output
from .plans import Plans

__all__ = ["Commands", "Output", "Plans"]
