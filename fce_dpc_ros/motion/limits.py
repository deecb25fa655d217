"""The limits that stops, changes of pace and blends keep to, for a machine that takes positions."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .curve import Peaks

# The share of `max_acceleration` that a stop, a change of pace or a blend leaves unused. With it
# the correction can always brake before it meets its bound.
RESERVE = 0.2
QUICK_STOP_S = 0.08  # from a trajectory's top speed, if `max_acceleration` is not given
STOP_LEADS = 3.0  # A quicker stop would end behind where commands that lead the path can stop.
LEAST_BRAKING = 1e-9
# A move of our own is as quick as the latest trajectory, but takes between these times unless a
# limit calls for more.
SHORTEST_MOVE_S = 0.1
LONGEST_MOVE_S = 2.0


class MotionLimits(NamedTuple):
    """Arrays have one value per output, in its units. A limit that is not given is infinite."""

    velocity: Array  # `max_velocity`, which a trajectory of the user's may pass
    acceleration: Array  # `max_acceleration`, likewise
    hard_velocity: Array  # `input_max_move` per second, which nothing may pass
    period: float  # between two commands, in s
    lead: float = 0.0  # the time by which the commands run ahead of the path, in s
    correction_speed: Array | float = 0.0  # the present rate of the correction, per s

    def braking(self, peaks: Peaks) -> Array:
        """The acceleration with which to stop a motion that has these peaks.

        It follows from `max_acceleration`. If that is not given, it is twice the motion's own, or
        enough for a quick stop from its top speed if that is more.
        """
        stop_s = max(QUICK_STOP_S, STOP_LEADS * self.lead)
        suited = np.maximum(2 * peaks.acceleration, peaks.speed.max() / stop_s + LEAST_BRAKING)
        given = (1 - RESERVE) * np.maximum(self.acceleration, peaks.acceleration)
        return np.where(np.isfinite(given), given, suited)

    def highest_pace(self, peaks: Peaks) -> float:
        """At this pace the motion just keeps to `input_max_move`. It may be above 1."""
        return float((self.hard_velocity / np.maximum(peaks.speed, 1e-12)).min())

    def time_for(self, distance: Array, peaks: Peaks) -> float:
        """The seconds for a cubic move from rest to rest, which peaks at 1.5 d/T and 6 d/T²."""

        def time_within(speed: Array | float, acceleration: Array | float) -> float:
            return max((1.5 * distance / speed).max(), np.sqrt(6 * distance / acceleration).max())

        usual = time_within(peaks.speed.max() + LEAST_BRAKING, self.braking(peaks).max())
        velocity = np.minimum(self.velocity, self.hard_velocity)
        allowed = time_within(velocity, (1 - RESERVE) * self.acceleration)
        return float(max(min(usual, LONGEST_MOVE_S), allowed, SHORTEST_MOVE_S))

    def notice(self, peaks: Peaks) -> float:
        """For how long a motion must be known in advance, in seconds.

        One that uses the reserve leaves the correction no acceleration to brake with, so the
        correction must be able to come to rest before that motion starts.
        """
        if (peaks.acceleration <= (1 - RESERVE) * self.acceleration).all():
            return 0.0
        seconds = float((self.correction_speed / (RESERVE * self.acceleration)).max())
        return seconds + 2 * self.period if seconds else 0.0
