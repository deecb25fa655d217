"""The one owner of motion. Every goal, cancel, pre-emption and stop goes through here."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from ..settings.parameters import Numbers
from .goal import Code, Goal, Result, State, Tolerances
from .path import Trajectory
from .reference import Schedule

CANCELLED = Result(Code.SUCCESSFUL, "cancelled")
LONGEST_COAST_S = 0.6  # after a stop, for which a result waits for the machine to be at rest
# Speeds are measured over this long. An arm's encoders need less than an unknown sensor.
SPEED_WINDOW_S, ARM_SPEED_WINDOW_S = 0.2, 0.045


class Executor:
    """`constraints` are the default tolerances, if a trajectory controller has any to give."""

    def __init__(self, reference: Schedule, names: Sequence[str], wrap: Numbers) -> None:
        self.reference, self._names, self._wrap = reference, names, wrap
        self.constraints: Tolerances | None = None
        self.goal: Goal | None = None
        self._outcome = CANCELLED  # of a goal that is stopping
        self._stopped_at = math.inf  # when its commands came to rest

    def follow(self, reference: Array | Trajectory, now: float, pose: Array | None) -> None:
        """A reference from a topic, which takes the place of any goal."""
        revision = self.reference.revision
        self.reference.accept(reference, now, pose)
        if self.reference.revision == revision:
            return
        if self.reference.is_stopping:
            self.stop(now, Result(Code.INVALID_GOAL, "an empty trajectory stopped it"))
        else:
            self.finish(Result(Code.INVALID_GOAL, "pre-empted by another reference"))

    def submit(self, trajectory: Trajectory, given: Tolerances, now: float, pose: Array) -> Goal:
        """The trajectory must have points, and no `problem_with` it."""
        self.finish(Result(Code.INVALID_GOAL, "pre-empted by a new goal"))
        self.reference.accept(trajectory, now, pose)
        window = ARM_SPEED_WINDOW_S if self.constraints else SPEED_WINDOW_S
        self.goal = Goal(given.over(self.constraints), pose, window)
        return self.goal

    def cancel(self, goal: Goal, now: float) -> None:
        if goal is self.goal:
            self.stop(now, CANCELLED)

    def stop(self, now: float, outcome: Result) -> None:
        """Brake along the path. The goal has this result once the machine is at rest."""
        self.reference.brake(now)
        self.await_rest(outcome, math.inf)

    def await_rest(self, outcome: Result, stopped_at: float) -> None:
        """Something else is bringing the commands to rest, by that time."""
        if self.goal and self.goal.state is not State.STOPPING:
            self.goal.state, self._outcome, self._stopped_at = State.STOPPING, outcome, math.inf
        self._stopped_at = min(self._stopped_at, stopped_at)

    def finish(self, result: Result) -> None:
        """End the goal now. One that was stopping keeps the reason for that."""
        goal, self.goal = self.goal, None
        if goal:
            goal.result = self._outcome if goal.state is State.STOPPING else result
            goal.state = State.DONE

    def update(self, time: float, measured: Array | None, delay: float = 0.0) -> None:
        """Judge the goal by a sample, or by the time alone. The machine runs `delay` late."""
        goal, reference = self.goal, self.reference
        if goal is None:
            return
        left = reference.time_left(time - delay)
        if measured is not None:
            present = reference.present(time - delay)
            desired = measured if present is None else present[0]
            goal.record(time, desired, nearest(measured, desired, self._wrap))
        if goal.state is State.STOPPING:
            self._see_to_rest(goal, time, measured, left <= 0 or not reference.driver.pace)
        elif measured is not None and not reference.starts_in(time):
            goal.state, breach = State.ACTIVE, goal.breach(has_ended=left <= 0)
            cause = f"{self._names[breach[0]]} {breach[1]}" if breach else ""
            if cause and left > 0:
                self.stop(time, Result(Code.PATH_TOLERANCE_VIOLATED, cause))
            elif cause and 0 < goal.tolerances.time < -left:
                self.stop(time, Result(Code.GOAL_TOLERANCE_VIOLATED, cause))
            elif not cause and left <= 0:
                self.finish(Result(Code.SUCCESSFUL, ""))

    def _see_to_rest(self, goal: Goal, time: float, pose: Array | None, has_ended: bool) -> None:
        if has_ended and self.reference.valid_until is not None:
            self._stopped_at = min(self._stopped_at, time)
        waited = time - self._stopped_at
        if waited < (0.0 if goal.is_at_rest and pose is not None else LONGEST_COAST_S):
            return
        self.finish(self._outcome)
        strayed = self._outcome.code in (Code.PATH_TOLERANCE_VIOLATED, Code.GOAL_TOLERANCE_VIOLATED)
        if strayed and pose is not None and self.reference.valid_until is not None:
            # It may be blocked, and must not be left pressing on towards the path.
            self.reference.accept(Trajectory(0.0, np.zeros(1), pose[None]), time, pose)
