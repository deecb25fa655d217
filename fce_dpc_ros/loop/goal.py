"""A trajectory goal, judged as `joint_trajectory_controller` judges one."""

from collections import deque
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from .machine import Loop
from .reference import Trajectory, problem_with

# For a goal that gives no tolerance, as MoveIt's do. It starts the next one only from this near.
GOAL_TOLERANCE, GOAL_TIME_S = 0.01, 2.0
STOPPED_SPEED, STOPPED_S = 0.02, 0.2  # per second, between the halves of this long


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
    """On each output's error, and on lateness. Any that is not positive is no limit, except that
    a goal tolerance of 0 means the default, as in `control_msgs`.
    """

    path: Array
    goal: Array
    time: float


def refusal(loop: Loop, trajectory: Trajectory, now: float) -> str:
    """Why a goal must be rejected, if so."""
    if not len(trajectory.times):
        return "it has no points"
    return problem_with(trajectory, now) or loop.tracking_obstacle


class Goal:
    """Makes its trajectory the reference. If it ends any way but well, the robot stops."""

    def __init__(
        self, loop: Loop, trajectory: Trajectory, tolerances: Tolerances, now: float
    ) -> None:
        unset = tolerances.goal == 0
        time = tolerances.time or GOAL_TIME_S * bool(unset.any())
        self._tolerances = Tolerances(
            tolerances.path, np.where(unset, GOAL_TOLERANCE, tolerances.goal), time
        )
        self._loop, self._must_stop = loop, unset
        self._recent: deque[tuple[float, Array]] = deque()
        loop.on_reference(now, trajectory)
        self._revision = loop.reference.revision
        self._duration, loop.has_goal = trajectory.times[-1], True
        self.desired = self.actual = trajectory.positions[0]

    def review(self, now: float) -> Result | None:
        """Call after each sample and each fault. None while it is under way."""
        loop, limits = self._loop, self._tolerances
        if loop.reference.revision != self._revision:
            replaced = "pre-empted by another reference, or by a reset clock"
            return Result(Code.INVALID_GOAL, loop.reference.withdrawn or replaced)
        if obstacle := loop.tracking_obstacle:
            return self._abort(now, Code.INVALID_GOAL, obstacle)
        desired, actual = loop.reference.present(now), loop.sampler.latest
        assert desired is not None and actual is not None
        self.desired, self.actual = (
            desired[0],
            nearest(actual, desired[0], loop.settings.output_wrap),
        )
        errors = abs(self.desired - self.actual)
        left = loop.reference.time_left(now)
        tolerance = limits.path if left > 0 else limits.goal
        outside = np.flatnonzero((tolerance > 0) & (errors > tolerance) & (left <= self._duration))
        moving = np.flatnonzero(self._must_stop & (self._speeds(now) > STOPPED_SPEED))
        if len(outside):
            cause = f"output {outside[0]} is off by {errors[outside[0]]:.3g}"
        elif left > 0:
            return None
        elif len(moving):
            cause = f"output {moving[0]} has not stopped"
        else:
            loop.goal_succeeded(now)
            return Result(Code.SUCCESSFUL, "")
        if left > 0:
            return self._abort(now, Code.PATH_TOLERANCE_VIOLATED, cause)
        if 0 < limits.time < -left:
            return self._abort(now, Code.GOAL_TOLERANCE_VIOLATED, cause)
        return None

    def _speeds(self, now: float) -> Array:
        """From means, since one difference would be mostly noise."""
        self._recent.append((now, self.actual))
        while len(self._recent) > 2 and now - self._recent[0][0] > STOPPED_S:
            self._recent.popleft()
        if (half := len(self._recent) // 2) == 0:
            return 0 * self.actual
        rows = np.array([[time, *output] for time, output in self._recent])
        change = rows[half:].mean(axis=0) - rows[:half].mean(axis=0)
        return abs(change[1:]) / max(change[0], 1e-9)

    def cancel(self, now: float) -> None:
        if self._loop.reference.revision == self._revision:
            self._loop.stop_motion(now)

    def _abort(self, now: float, code: Code, text: str) -> Result:
        self._loop.stop_motion(now, along_path=False)
        return Result(code, text)
