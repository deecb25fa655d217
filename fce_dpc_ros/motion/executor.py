"""The one owner of goals. Every goal, cancel, pre-emption and stop goes through here."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..arrays import Array
from ..core.angles import nearest
from ..settings.parameters import Numbers
from .goal import STOPPED_SPEED, Code, Goal, Result, State, Tolerances
from .path import Trajectory
from .reference import Schedule

CANCELLED = Result(Code.SUCCESSFUL, "cancelled")
LONGEST_COAST_S = 0.6  # after a stop, for which a result waits for the machine to be at rest
# Speeds are measured over this long. An arm's encoders need less than an unknown sensor.
SPEED_WINDOW_S = 0.2
ARM_SPEED_WINDOW_S = 0.045


class Progress(NamedTuple):
    """What is known of the machine at a sample, besides its measurement."""

    delay: float = 0.0  # the seconds by which it is meant to run late along its path
    has_settled: bool = True  # false while a last trim of its position is still to come
    is_trusted: bool = True  # whether the measurement may be taken for a place to go to


class Executor:
    """`constraints` are the default tolerances, if a trajectory controller has any to give."""

    def __init__(self, reference: Schedule, names: Sequence[str], wrap: Numbers) -> None:
        self.reference = reference
        self.constraints: Tolerances | None = None
        self.goal: Goal | None = None
        self.owes_retreat = False  # once the stop in hand is over
        self._names = names
        self._wrap = wrap
        self._judges_speeds = True
        self._outcome = CANCELLED  # of a goal that is stopping
        self._stopped_at = math.inf  # when the commands came to rest
        self._gap = math.inf  # between the machine and its reference, while a retreat is owed
        self._gap_time = -math.inf

    def use_constraints(self, constraints: Tolerances, judges_speeds: bool = True) -> None:
        """Judge goals as a trajectory controller does, which may ignore tolerances on speed."""
        self.constraints = constraints
        self._judges_speeds = judges_speeds

    def follow(self, reference: Array | Trajectory, now: float, pose: Array | None) -> None:
        """A reference from a topic, which takes the place of any goal."""
        self.reference.accept(reference, now, pose)
        if self.reference.problem:
            return
        is_stop = isinstance(reference, Trajectory) and not len(reference.times)
        if is_stop and self.reference.takes_positions:
            self.stop(now, Result(Code.INVALID_GOAL, "an empty trajectory stopped it"))
        else:
            self.finish(Result(Code.INVALID_GOAL, "pre-empted by another reference"))

    def submit(self, trajectory: Trajectory, given: Tolerances, now: float, pose: Array) -> Goal:
        """The trajectory must have points, and no `problem_with` it."""
        self.finish(Result(Code.INVALID_GOAL, "pre-empted by a new goal"))
        self.reference.accept(trajectory, now, pose)
        tolerances = given.over(self.constraints)
        if not self._judges_speeds:
            tolerances = tolerances._replace(path_speed=0.0, goal_speed=0.0)
        window = ARM_SPEED_WINDOW_S if self.constraints else SPEED_WINDOW_S
        self.goal = Goal(tolerances, pose, window)
        return self.goal

    def cancel(self, goal: Goal, now: float) -> None:
        if goal is self.goal and goal.state is not State.STOPPING:
            self.stop(now, CANCELLED)

    def stop(self, now: float, outcome: Result, retreat: bool = False) -> None:
        """Brake along the path. The goal has this result once the machine is at rest.

        A machine that may be blocked must not be left pressing on towards the path. With
        `retreat`, the reference therefore returns to where the machine is.
        """
        self.reference.brake(now)
        self.await_rest(outcome, math.inf)
        self.owes_retreat = retreat

    def await_rest(self, outcome: Result, stopped_at: float) -> None:
        """The commands come to rest by that time. The first reason for a stop is the one kept."""
        if self.goal is None or self.goal.state is not State.STOPPING:
            self._outcome = outcome
            self._stopped_at = math.inf
        if self.goal:
            self.goal.state = State.STOPPING
        self._stopped_at = min(self._stopped_at, stopped_at)
        self.owes_retreat = False

    def finish(self, result: Result) -> None:
        """End the goal now. One that was stopping keeps the reason for that."""
        if goal := self.goal:
            goal.result = self._outcome if goal.state is State.STOPPING else result
            goal.state = State.DONE
        self.goal = None
        self.owes_retreat = False

    def update(self, time: float, measured: Array | None, progress: Progress | None = None) -> None:
        """Judge the goal by a sample, or by the time alone."""
        goal, progress = self.goal, progress or Progress()
        if goal is None and not self.owes_retreat:
            return
        aimed_time = time - progress.delay
        if goal and measured is not None:
            present = self.reference.present(aimed_time)
            desired = measured if present is None else present[0]
            goal.record(time, desired, nearest(measured, desired, self._wrap))
        left = self.reference.time_left(aimed_time)
        if goal is None or goal.state is State.STOPPING:
            self._see_to_rest(time, measured, left, progress)
        elif self.reference.request is None:
            self.stop(time, Result(Code.INVALID_GOAL, "its trajectory was withdrawn"))
        elif measured is not None and not (left == math.inf or self.reference.starts_in(time)):
            self._judge(goal, time, left, progress)

    def _judge(self, goal: Goal, time: float, left: float, progress: Progress) -> None:
        goal.state = State.ACTIVE
        has_ended = left <= 0
        breach = goal.breach(has_ended)
        if breach is None:
            if has_ended and progress.has_settled:
                self.finish(Result(Code.SUCCESSFUL, ""))
            return
        cause = f"{self._names[breach[0]]} {breach[1]}"
        if not has_ended:
            self.stop(time, Result(Code.PATH_TOLERANCE_VIOLATED, cause), retreat=True)
        elif 0 < goal.tolerances.time < -left:
            self.stop(time, Result(Code.GOAL_TOLERANCE_VIOLATED, cause), retreat=True)

    def _see_to_rest(
        self, time: float, pose: Array | None, left: float, progress: Progress
    ) -> None:
        is_paused = self.reference.driver.pace == 0
        if left <= 0 or is_paused:
            self._stopped_at = min(self._stopped_at, time)
        if self.owes_retreat and self._is_catching_up(time, pose):
            return  # It has come free. A retreat now would pull it back to where it was passing.
        waited = time - self._stopped_at
        is_at_rest = pose is not None and self.goal is not None and self.goal.is_at_rest
        if waited < (0.0 if is_at_rest else LONGEST_COAST_S):
            return
        if self.owes_retreat and pose is not None and progress.is_trusted:
            self.reference.retreat_to(pose, time)
            self.owes_retreat = False
            self._stopped_at = math.inf
            if self.reference.takes_positions:
                return  # The result waits for that move too.
        self.finish(self._outcome)

    def _is_catching_up(self, time: float, pose: Array | None) -> bool:
        """Whether an arm has come nearer to its reference since the sample before."""
        present = self.reference.present(time)
        if pose is None or present is None or not self.reference.takes_positions:
            return False
        gap = float(abs(nearest(pose, present[0], self._wrap) - present[0]).max())
        is_closing = self._gap - gap > STOPPED_SPEED * (time - self._gap_time)
        self._gap = gap
        self._gap_time = time
        return is_closing
