"""A trajectory goal, and the tolerances by which `joint_trajectory_controller` judges one."""

from collections import deque
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array

# The defaults where there is no trajectory controller to take them from.
GOAL_TOLERANCE = 0.01  # MoveIt starts its next goal only from this near.
GOAL_TIME_S = 2.0
STOPPED_SPEED = 0.02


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
    """On each output's error and its rate, and on lateness in seconds.

    In a goal, 0 asks for the default and a negative value for no limit. Once the defaults are in,
    0 is no limit.
    """

    path: Array | float = 0.0
    goal: Array | float = 0.0
    time: float = 0.0
    path_speed: Array | float = 0.0
    goal_speed: Array | float = 0.0

    def over(self, defaults: "Tolerances | None") -> "Tolerances":
        """With these defaults filled in, or with our own if there are none."""
        if defaults is None:
            is_unset = np.equal(self.goal, 0)
            defaults = Tolerances(
                goal=GOAL_TOLERANCE,
                time=GOAL_TIME_S if is_unset.any() else 0.0,
                goal_speed=np.where(is_unset, STOPPED_SPEED, 0.0),
            )
        path, goal, time, path_speed, goal_speed = (
            np.where(np.equal(own, 0), default, own).clip(0)
            for own, default in zip(self, defaults, strict=True)
        )
        return Tolerances(path, goal, float(time), path_speed, goal_speed)


# Those of a trajectory controller that commands positions, until its parameters have been read.
DEFAULT_CONSTRAINTS = Tolerances()


class State(Enum):
    PENDING = auto()
    ACTIVE = auto()
    STOPPING = auto()
    DONE = auto()


class _Record(NamedTuple):
    time: float
    desired: Array
    actual: Array


class Goal:
    """A goal's progress. `desired` and `actual` have a row of positions and a row of speeds.

    Speeds come from the means of each half of the last `window` seconds, since one difference
    would be mostly noise.
    """

    def __init__(self, tolerances: Tolerances, pose: Array, window: float) -> None:
        self.tolerances = tolerances
        self.state = State.PENDING
        self.result: Result | None = None  # it is set once, when the goal is done
        self._window = window
        self._recent: deque[_Record] = deque()
        self._first_pose = pose

    @classmethod
    def refused(cls, why: str) -> "Goal":
        goal = cls(Tolerances(), np.zeros(0), 0.0)
        goal.state = State.DONE
        goal.result = Result(Code.INVALID_GOAL, why)
        return goal

    def record(self, time: float, desired: Array, actual: Array) -> None:
        if self._recent and time <= self._recent[-1].time:
            return
        self._recent.append(_Record(time, desired, actual))
        while len(self._recent) > 2 and time - self._recent[0].time > self._window:
            self._recent.popleft()

    @property
    def desired(self) -> Array:
        return self._with_speeds([record.desired for record in self._recent])

    @property
    def actual(self) -> Array:
        return self._with_speeds([record.actual for record in self._recent])

    def _with_speeds(self, poses: list[Array]) -> Array:
        pose = poses[-1] if poses else self._first_pose
        half = len(poses) // 2
        if not half:
            return np.array([pose, np.zeros(len(pose))])
        times = [record.time for record in self._recent]
        seconds = sum(late - early for early, late in zip(times, times[-half:], strict=False))
        change = np.subtract(poses[-half:], poses[:half]).sum(axis=0)
        return np.array([pose, change / seconds])

    @property
    def is_at_rest(self) -> bool:
        return len(self._recent) > 1 and bool(abs(self.actual[1]).max() <= STOPPED_SPEED)

    def breach(self, has_ended: bool) -> tuple[int, str] | None:
        """An output that is outside its tolerance at the latest record, and by how much."""
        tolerances, latest = self.tolerances, self._recent[-1]
        limit = tolerances.goal if has_ended else tolerances.path
        if np.count_nonzero(limit):
            errors = abs(latest.desired - latest.actual)
            if (k := first_beyond(errors, limit)) is not None:
                return k, f"is off by {errors[k]:.3g}"

        limit = tolerances.goal_speed if has_ended else tolerances.path_speed
        if np.count_nonzero(limit):
            errors = abs(self.actual[1] if has_ended else self.actual[1] - self.desired[1])
            if (k := first_beyond(errors, limit)) is not None:
                return k, f"is off by {errors[k]:.3g} per second"
        return None


def first_beyond(errors: Array, tolerance: Array | float) -> int | None:
    """The first output whose error passes its tolerance. A tolerance of 0 is no limit."""
    is_beyond = (errors > tolerance) & (tolerance > 0)
    return int(is_beyond.argmax()) if is_beyond.any() else None
