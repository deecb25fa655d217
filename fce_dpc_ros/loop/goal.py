"""A trajectory goal, judged as `joint_trajectory_controller` judges one."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from ..core.status import Status
from .machine import Loop
from .reference import Trajectory, problem_with

_TRACKING = (Status.CONTROLLING, Status.BASELINE, Status.DOUBTING, Status.RELEARNING)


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
    """On each output's error, and on lateness. Any that is not positive is no limit."""

    path: Array
    goal: Array
    time: float


def _obstacle(loop: Loop) -> str:
    status = loop.controller.status
    if not loop.active or loop.supervisor.shadow:
        return "the controller is inactive or in shadow mode"
    return loop.obstacle or ("" if status in _TRACKING else f"the controller is {status.value}")


def refusal(loop: Loop, trajectory: Trajectory, now: float) -> str:
    """Why a goal must be rejected, if so."""
    if not len(trajectory.times):
        return "it has no points"
    return problem_with(trajectory, now) or _obstacle(loop)


class Goal:
    """Makes its trajectory the reference. If it ends any way but well, the robot holds still."""

    def __init__(
        self, loop: Loop, trajectory: Trajectory, tolerances: Tolerances, now: float
    ) -> None:
        self._loop, self._tolerances = loop, tolerances
        loop.on_reference(now, trajectory)
        self._revision = loop.reference.revision
        self._start = trajectory.start or now
        self._end = self._start + trajectory.times[-1]
        self.desired = self.actual = trajectory.positions[0]

    def review(self, now: float) -> Result | None:
        """Call after each sample and each fault. None while it is under way."""
        loop, limits = self._loop, self._tolerances
        if loop.reference.revision != self._revision:
            return Result(Code.INVALID_GOAL, "pre-empted by another reference, or by a reset clock")
        if obstacle := _obstacle(loop):
            return self._abort(now, Code.INVALID_GOAL, obstacle)
        desired, actual = loop.reference.present(now), loop.sampler.latest
        assert desired is not None and actual is not None
        self.desired, self.actual = (
            desired[0],
            nearest(actual, desired[0], loop.settings.output_wrap),
        )
        errors = abs(self.desired - self.actual)
        tolerance = limits.path if now < self._end else limits.goal
        outside = np.flatnonzero((tolerance > 0) & (errors > tolerance) & (now >= self._start))
        if not len(outside):
            return None if now < self._end else Result(Code.SUCCESSFUL, "")
        cause = f"output {outside[0]} is off by {errors[outside[0]]:.3g}"
        if now < self._end:
            return self._abort(now, Code.PATH_TOLERANCE_VIOLATED, cause)
        if 0 < limits.time < now - self._end:
            return self._abort(now, Code.GOAL_TOLERANCE_VIOLATED, cause)
        return None

    def cancel(self, now: float) -> None:
        loop = self._loop
        if loop.reference.revision == self._revision and loop.sampler.latest is not None:
            loop.on_reference(now, loop.sampler.latest[None].copy())

    def _abort(self, now: float, code: Code, text: str) -> Result:
        self.cancel(now)
        return Result(code, text)
