"""A trajectory goal, and the tolerances by which `joint_trajectory_controller` judges one."""

from collections import deque
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Array

# Where there is no trajectory controller to take the defaults from. MoveIt starts its next goal
# only from this near.
GOAL_TOLERANCE, GOAL_TIME_S, STOPPED_SPEED = 0.01, 2.0, 0.02


class Code(IntEnum):
    """As in `control_msgs/FollowJointTrajectory`."""

    SUCCESSFUL = 0
    INVALID_GOAL = -1
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class Result(NamedTuple):
    code: Code
    text: str


class Tolerances(NamedTuple):
    """On each output's error and its rate, and on lateness. In a goal, 0 asks for the default and
    a negative value for no limit. Once the defaults are in, 0 is no limit.
    """

    path: Array | float = 0.0
    goal: Array | float = 0.0
    time: float = 0.0
    path_speed: Array | float = 0.0
    goal_speed: Array | float = 0.0

    def over(self, defaults: "Tolerances | None") -> "Tolerances":
        if defaults is None:
            unset = np.equal(self.goal, 0)
            time = GOAL_TIME_S * bool(unset.any())
            defaults = Tolerances(0.0, GOAL_TOLERANCE, time, 0.0, STOPPED_SPEED * unset)
        path, goal, late, *speeds = (
            np.where(np.equal(own, 0), default, own).clip(0)
            for own, default in zip(self, defaults, strict=True)
        )
        return Tolerances(path, goal, float(late), *speeds)


# That controller's own, until its parameters have been read.
DEFAULT_CONSTRAINTS = Tolerances(goal_speed=0.01)


class State(Enum):
    PENDING, ACTIVE, STOPPING, DONE = range(4)


class Goal:
    """`desired` and `actual` have a row of positions and a row of speeds. Speeds come from the
    means of each half of a `window`, since one difference would be mostly noise.
    """

    def __init__(self, tolerances: Tolerances, pose: Array, window: float) -> None:
        self.tolerances, self.state, self._window = tolerances, State.PENDING, window
        self.desired = self.actual = np.array([pose, 0 * pose])
        self.result: Result | None = None  # it is set once, when the goal is done
        self._recent: deque[Array] = deque()

    @classmethod
    def refused(cls, why: str) -> "Goal":
        goal = cls(Tolerances(), np.zeros(0), 0.0)
        goal.state, goal.result = State.DONE, Result(Code.INVALID_GOAL, why)
        return goal

    def record(self, time: float, desired: Array, actual: Array) -> None:
        if self._recent and time <= self._recent[-1][0]:
            return
        self._recent.append(np.concatenate([[time], desired, actual]))
        while len(self._recent) > 2 and time - self._recent[0][0] > self._window:
            self._recent.popleft()
        rows, speeds = np.array(self._recent), np.zeros((2, len(actual)))
        if half := len(rows) // 2:
            change = rows[-half:].sum(axis=0) - rows[:half].sum(axis=0)
            speeds = change[1:].reshape(2, -1) / change[0]
        self.desired, self.actual = np.array([desired, speeds[0]]), np.array([actual, speeds[1]])

    @property
    def is_at_rest(self) -> bool:
        return len(self._recent) > 1 and bool(abs(self.actual[1]).max() <= STOPPED_SPEED)

    def breach(self, has_ended: bool) -> tuple[int, str] | None:
        """An output that is outside its tolerance, and how."""
        own, (error, speed) = self.tolerances, abs(self.desired - self.actual)
        limits = (own.goal, own.goal_speed) if has_ended else (own.path, own.path_speed)
        speed = abs(self.actual[1]) if has_ended else speed
        for limit, size, unit in zip(limits, (error, speed), ("", " per second"), strict=True):
            for k in np.flatnonzero((limit > 0) & (size > limit)).tolist():
                return k, f"is off by {size[k]:.3g}{unit}"
        return None
