"""What the two outputs for a machine that takes positions have in common."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...core.angles import nearest, unwrapped
from ...motion.goal import Code, Result
from ...motion.path import Trajectory, problem_with
from ...motion.reference import STREAM_S
from ...motion.shaping import Shaper
from ...motion.timeline import Request
from ...settings.parameters import Settings
from ..pose import SAME_POSE, PoseGuard, pose_scale
from .output import Output


class ArmOutput(Output):
    """Its commands come from the timeline and the law's correction, through a `Shaper`."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._reference.leave_to_output()
        self._pose = PoseGuard(self._controller)
        self._shaper = Shaper(self._settings, self._settings.period)

    def _renew_shaper(self, period: float) -> None:
        """Take on any live change of the limits. A trajectory that no longer fits is stopped."""
        before, settings = self._shaper.settings, self._settings
        if settings is before and period == self._shaper.period:
            return
        self._shaper = Shaper(settings, period)
        request = self._reference.request
        if request and _range(settings) != _range(before) and self._is_running(request):
            now = self._gate.now
            if problem := self._beyond_range(request.trajectory, now):
                self._motion.stop(now, Result(Code.INVALID_GOAL, f"the limits changed: {problem}"))

    def _is_running(self, request: Request) -> bool:
        return not request.is_stream and self._reference.time_left(self._gate.now) > 0

    def problem_with(self, reference: Array | Trajectory, now: float) -> str:
        """The points of a stream are clipped to the range, as set-points are."""
        if problem := problem_with(reference, now):
            return problem
        if not isinstance(reference, Trajectory) or not len(reference.times):
            return ""
        return self._beyond_range(reference, now) if reference.due_in(now) > STREAM_S else ""

    def problem_with_goal(self, trajectory: Trajectory, now: float) -> str:
        return self.problem_with(trajectory, now) or self._beyond_range(trajectory, now)

    def _beyond_range(self, trajectory: Trajectory, now: float) -> str:
        """A machine that is outside its range already may stay as far out, or come back."""
        settings, shaper = self._settings, self._shaper
        pose = self._present_pose(now)
        if pose is None:
            return ""
        wanted = shaper.baseline(unwrapped(trajectory.positions, pose, settings.output_wrap))
        wanted[:, list(trajectory.absent)] = shaper.baseline(pose)[list(trajectory.absent)]

        present = np.array([pose, nearest(self._measured(pose), pose, settings.periods)])
        present = shaper.baseline(present)
        margin = SAME_POSE * pose_scale(settings) * np.abs(settings.feedforward)
        is_low = wanted < np.minimum(settings.input_min, present.min(axis=0) - margin)
        is_high = wanted > np.maximum(settings.input_max, present.max(axis=0) + margin)
        for point, k in np.argwhere(is_low | is_high)[:1]:
            limit = "input_min" if is_low[point, k] else "input_max"
            return (
                f"point {point} takes {settings.names[k]} to {wanted[point, k]:.4g}, beyond its "
                f"{limit} of {getattr(settings, limit)[k]:g}"
            )
        return ""

    def _measured(self, otherwise: Array) -> Array:
        return otherwise if self._sampler.latest is None else self._sampler.latest

    def _present_pose(self, now: float) -> Array | None:
        """Where a new trajectory would set out from, with the turns that the commands have."""
        timeline = self._reference.timeline
        if timeline:
            return timeline.at(np.array([self._reference.driver.time(now)]))[0]
        return None if self._sampler.latest is None else self._resting_pose(self._sampler.latest)

    def _resting_pose(self, measured: Array) -> Array:
        return self._controller.unwrapped(measured)

    def _near(self, output: Array, command: Array) -> Array:
        """The output, with as many turns on each joint that wraps as this command has."""
        return nearest(output, self._shaper.pose(command), self._settings.periods)

    def _turns(self, output: Array, command: Array) -> Array | float:
        """What to add to a command of ours, for a law that has counted the turns otherwise."""
        if not any(self._settings.periods):
            return 0.0
        turns = self._controller.unwrapped(output) - self._near(output, command)
        return turns * self._settings.feedforward


def _range(settings: Settings) -> tuple[Any, ...]:
    return settings.input_min, settings.input_max, settings.initial
