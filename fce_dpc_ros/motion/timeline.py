"""A path together with its clock: where the machine should be at each driver time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..settings.parameters import Numbers
from .clock import Clock, quickest_ramp
from .curve import VELOCITY, Curve, Peaks
from .limits import MotionLimits
from .path import Path, Section, Trajectory
from .splice import blended_section, curve_of, led_in, stream_section

# A machine that does not take positions has no limits to brake by. It goes from full pace to rest
# in this time, in steps of this length.
STOPPING_S = 0.5
RAMP_STEP_S = 0.01


class Request(NamedTuple):
    """A trajectory that the machine has been asked to follow."""

    trajectory: Trajectory
    received_at: float  # in node time
    is_stream: bool = False  # it is one of many short ones, so its end is not a stop
    is_retreat: bool = False  # it is our own way back to a machine that has not kept up


@dataclass(frozen=True, eq=False)
class Timeline:
    """It is never changed. So an output can keep the one that the robot has really been sent.

    The path ends with the trajectory of `request`, which begins at the path time `start`.
    Arguments named `time` are driver times.
    """

    path: Path
    clock: Clock
    request: Request | None = None
    start: float = -math.inf

    def at(self, times: Array) -> Array:
        """One row for each of these driver times, which must not decrease."""
        return self.path.at(self.clock.at(times))

    def peaks_from(self, time: float) -> tuple[Peaks, Peaks]:
        return self.path.peaks_from(self.clock.time(time))

    def has_ended(self, time: float) -> bool:
        return self.clock.time(time) >= self.path.end

    def is_halted(self, time: float) -> bool:
        return self.clock.pace == 0 and time >= self.clock.steady_from - 1e-9

    def is_moving(self, time: float) -> bool:
        if self.is_halted(time):
            return False
        return bool(self.path.value(self.clock.time(time), VELOCITY).any())

    @property
    def rests_from(self) -> float:
        """A driver time after which nothing moves."""
        clock = self.clock
        if clock.pace == 0:
            return clock.steady_from
        return clock.steady_from + max(self.path.end - clock.path_times[-1], 0.0) / clock.pace

    def without_past(self, time: float) -> "Timeline":
        return replace(self, clock=self.clock.without_past(time))

    def with_sudden_pace(self, pace: float, time: float) -> "Timeline":
        """For a machine that is at rest at that time."""
        return replace(self, clock=self.clock.ramped(time, np.array([pace])))

    def with_pace(self, pace: float, time: float, limits: MotionLimits | None) -> "Timeline":
        """Go over to this pace from `time` on, as quickly as the limits allow."""
        if self.has_ended(time):
            return self.with_sudden_pace(pace, time)
        if limits is None:
            present = self.clock.pace_before(time, RAMP_STEP_S)
            steps = math.ceil(STOPPING_S * abs(pace - present) / RAMP_STEP_S)
            paces = np.linspace(present, pace, max(steps, 1) + 1)
            return replace(self, clock=self.clock.ramped(time, paces, RAMP_STEP_S))

        peaks, _ = self.peaks_from(time)
        if pace > self.clock.pace:
            time += limits.notice(peaks)
        origin = self.clock.time(time)
        paces = quickest_ramp(
            lambda distances, derivative: self.path.at(origin + distances, derivative),
            self.clock.pace_before(time, limits.period),
            pace,
            limits.braking(peaks),
            limits.period,
        )
        return replace(self, clock=self.clock.ramped(time, paces, limits.period))

    def spliced(
        self, request: Request, time: float, wait: float, wrap: Numbers, limits: MotionLimits | None
    ) -> "Timeline":
        """Follow the request from `time` on, or from its start if that is later.

        Its trajectory starts `wait` seconds of path time after `time`. With a negative wait it is
        joined where it has got to.
        """
        present = self.clock.time(time)
        path = self.path
        if self.is_halted(time):  # What is left of the old trajectory is given up.
            path = path.then(Section.of(present, Curve.resting(path.value(present))), present)

        start = present + wait
        section = self._section(request, path, start, max(start, present), wrap, limits)
        notice = limits.notice(section.peaks) if limits and not request.is_stream else 0.0
        if notice > max(wait, 0.0):
            if not (request.trajectory.start or self.is_moving(time)):
                start = present + notice
            section = self._section(request, path, start, present + notice, wrap, limits)
        return Timeline(path.then(section, present), self.clock, request, start)

    @staticmethod
    def _section(
        request: Request,
        path: Path,
        start: float,
        joined: float,
        wrap: Numbers,
        limits: MotionLimits | None,
    ) -> Section:
        trajectory = request.trajectory
        if request.is_stream and len(trajectory.times) == 1:
            trajectory = trajectory._replace(velocities=None, accelerations=None)
        curve = curve_of(trajectory, start, path.value(joined), wrap)
        if limits is None:
            return Section.of(joined, led_in(curve, path, start, joined))
        if request.is_stream:
            return stream_section(curve, path, start, joined)
        is_at_rest = not path.value(joined, VELOCITY).any()
        may_wait = trajectory.starts_at_rest and is_at_rest and start >= joined
        return blended_section(curve, path, start, joined, limits, may_wait)
