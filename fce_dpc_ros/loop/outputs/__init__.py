"""The ways to command a machine. Each hands what it makes to the guard, which sends it."""

from ...settings.parameters import Settings
from .commands import Commands
from .output import Mode, Output
from .plans import Plans
from .positions import Positions

__all__ = ["Commands", "Mode", "Output", "Plans", "Positions", "output_for"]


def output_for(settings: Settings) -> type[Output]:
    if settings.streams_plans:
        return Plans
    return Positions if settings.passes_positions else Commands
