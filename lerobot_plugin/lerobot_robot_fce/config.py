"""The robots' types, and the options that each has beside LeRobot's own."""

from dataclasses import dataclass
from pathlib import Path

from lerobot.robots import RobotConfig
from lerobot.robots.bi_so_follower import BiSOFollowerConfig
from lerobot.robots.koch_follower import KochFollowerConfig
from lerobot.robots.so_follower import SOFollowerRobotConfig


@dataclass(kw_only=True)
class CorrectionOptions:
    # The furthest that a command may be from its goal, in degrees, whatever the robot's units.
    max_correction_deg: float = 8.0
    # Pass the goals on as they are, and only learn.
    shadow: bool = False
    # Resume from this file if it exists, and save to it at the end.
    model_file: Path | None = None
    # From 0 to 1. More gives less error, and more shaking.
    tightness: float = 0.5


@RobotConfig.register_subclass("fce_so100_follower")
@RobotConfig.register_subclass("fce_so101_follower")
@dataclass
class FceSOFollowerConfig(CorrectionOptions, SOFollowerRobotConfig):
    """An SO-100 or an SO-101."""


@RobotConfig.register_subclass("fce_koch_follower")
@dataclass
class FceKochFollowerConfig(CorrectionOptions, KochFollowerConfig):
    """A Koch arm."""


@RobotConfig.register_subclass("fce_bi_so_follower")
@dataclass
class FceBiSOFollowerConfig(CorrectionOptions, BiSOFollowerConfig):
    """Two SO arms. The name of each one's `model_file` ends in `_left` or `_right`."""
