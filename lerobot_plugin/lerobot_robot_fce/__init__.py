"""LeRobot's arms with a correction. Put `fce_` before the robot's type; see docs/lerobot.md."""

from .config import FceBiSOFollowerConfig, FceKochFollowerConfig, FceSOFollowerConfig
from .robots import FceBiSOFollower, FceKochFollower, FceSOFollower

__all__ = [
    "FceBiSOFollower",
    "FceBiSOFollowerConfig",
    "FceKochFollower",
    "FceKochFollowerConfig",
    "FceSOFollower",
    "FceSOFollowerConfig",
]
