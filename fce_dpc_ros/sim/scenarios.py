"""Named experiments: a plant, its noise and the reference it is asked to follow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import plants
from .arm import Arm
from .recipe_plants import EffortJoints, PositionArm, UnequalArm

QUIET, NOISY = 0.05, 0.5
_POSES = ((0.6, 0.3), (0.2, 0.7), (0.7, -0.2), (0.3, 0.3))


@dataclass(frozen=True)
class Scenario:
    """The reference visits `levels` in turn, `dwell` samples each, and repeats.

    The first `lead_in` samples are not scored: a controller may warm up or settle in them, with
    `rest` as its reference.
    """

    plant: Callable[[int, float], plants.Plant]
    noise: float
    levels: tuple[tuple[float, ...], ...]
    dwell: int
    rest: tuple[float, ...]
    lead_in: int = 300
    steps: int = 1000
    glide: int = 0  # samples that a move takes. Such a reference is streamed, with no preview,
    planned: bool = False  # unless each move is planned ahead.

    def reference(self, start: int, count: int) -> Array:
        """The reference for `count` samples from `start`, one row each."""
        time = np.arange(start, start + count)
        index, since = np.divmod(time, self.dwell)
        levels = np.array(self.levels, dtype=float)
        rows = levels[index % len(levels)]
        if self.glide:
            before = np.where(index[:, None] > 0, levels[(index - 1) % len(levels)], self.rest)
            x = np.minimum(since / self.glide, 1.0)[:, None]
            rows = before + (rows - before) * x**3 * (10 - 15 * x + 6 * x**2)
        rows[time < 0] = self.rest
        return rows


_SPEEDS, _REACHES = ((0.4, 0), (0.2, 0.6), (0, 0), (0.3, -0.5)), ((0.9, -0.4), (1.3, -0.7))
_NAV2 = Scenario(plants.WheeledBase, 0.005, _SPEEDS, 125, (0.2, 0.2), glide=25)
_POSITION_ARM = Scenario(PositionArm, 1e-4, _REACHES, 200, PositionArm.POSE, glide=150)
# A move of 1.2 rad in 0.9 s peaks at 2.5 rad/s.
_CORNERS = (-0.4, 0.4, 0.6), (-0.6, -0.5, -0.4), (0.6, 0.6, 0.3), UnequalArm.POSE
_ANGLES = (0.5, -0.4, 0.6), (-0.3, 0.4, 0.0)
# Each is named after its file in config/.
RECIPES = {
    **dict.fromkeys(("nav2_twist", "nav2_twist_stamped", "nav2_twist_to_stamped"), _NAV2),
    **dict.fromkeys(("position_arm", "gazebo"), _POSITION_ARM),
    "trajectory_arm": Scenario(
        UnequalArm, 1e-4, _CORNERS, 125, UnequalArm.POSE, 100, glide=90, planned=True
    ),
    "ros2_control_joints": Scenario(EffortJoints, 1e-4, _ANGLES, 200, (0, 0, 0), glide=150),
}
SCENARIOS = {
    "paper": Scenario(plants.PaperPlant, QUIET, ((10,), (-10,)), 125, (0,), lead_in=200),
    "paper_quiet": Scenario(plants.PaperPlant, QUIET, ((10,), (-10,)), 125, (0,)),
    "paper_noisy": Scenario(plants.PaperPlant, NOISY, ((10,), (-10,)), 125, (0,)),
    "flexible": Scenario(plants.FlexibleTransmission, 0.1, ((1,), (-1,)), 20, (0,)),
    "tclab": Scenario(plants.Tclab, 0.043, ((50, 40), (45, 45), (55, 42), (40, 35)), 125, (42, 34)),
    "motor": Scenario(plants.DcMotor, 0.5, ((100,), (40,), (-60,), (60,)), 100, (0,)),
    "arm": Scenario(Arm, 0.001, _POSES, 125, (0, 0)),
    "dead_time": Scenario(plants.DeadTimeProcess, 0.1, ((330,), (320,)), 100, (320,)),
    "base": Scenario(plants.WheeledBase, 0.005, ((0.4, 0), (0.2, 0.6), (0.3, -0.5)), 100, (0, 0)),
    "drive": Scenario(plants.LoadedDrive, 0.1, ((100,), (60,)), 700, (100,)),
    "streamed_arm": Scenario(Arm, 0.001, _POSES, 125, (0, 0), glide=80),
    "drone": Scenario(plants.Drone, 0.002, ((2,), (1.5,), (2.5,), (1,)), 200, (1,), glide=120),
    **RECIPES,
}
