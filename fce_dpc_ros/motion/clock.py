"""The clock of a path. It is the only thing that slows or stops a motion.

There are three times, all in seconds:

    node time ──DriverClock──► driver time ──Clock──► path time

Driver time is the time in which the robot carries out its commands. The *pace* is the rate of path
time against driver time. Speed scaling, `input_max_move`, a stop and a stall all change the pace.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import Matrix, Vector, kernel
from ..core.limits import LEAST_BRAKING
from .curve import ACCELERATION, VELOCITY

KEPT_S = 2.0  # of the past, for a machine that runs late along its path
RAMP_WINDOW = 48  # steps of a ramp that are worked out at a time

# Gives one row of a path's derivative for each of some distances along it, in path time.
Derivatives = Callable[[Array, int], Array]


class DriverClock(NamedTuple):
    """Driver time, which is `reading` at the node's time `since`, and runs at `pace` from then."""

    since: float = 0.0
    reading: float = 0.0
    pace: float = 1.0
    earlier_pace: float = 1.0

    def time(self, now: float) -> float:
        pace = self.pace if now >= self.since else self.earlier_pace
        return self.reading + pace * (now - self.since)

    def with_pace(self, pace: float, since: float) -> "DriverClock":
        return DriverClock(since, self.time(since), pace, self.pace)

    def set_to(self, reading: float, now: float) -> "DriverClock":
        """The same clock, put forward or back so that it has this reading now."""
        return self._replace(reading=self.reading + reading - self.time(now))


class Clock(NamedTuple):
    """Path time as a function of driver time: straight lines through a table, and then `pace`."""

    times: Array
    path_times: Array
    pace: float

    @classmethod
    def running(cls, time: float) -> "Clock":
        """At full pace, with a path time that equals driver time."""
        times = np.array([time - KEPT_S, time])
        return cls(times, times, 1.0)

    @property
    def steady_from(self) -> float:
        """The driver time at which the latest change of pace is complete."""
        return float(self.times[-1])

    def at(self, times: Array) -> Array:
        """For driver times that do not decrease."""
        if times[0] >= self.times[-1]:
            return self.path_times[-1] + self.pace * (times - self.times[-1])
        beyond = np.maximum(times - self.times[-1], 0.0)
        return np.interp(times, self.times, self.path_times) + self.pace * beyond

    def time(self, time: float) -> float:
        if time >= self.times[-1]:
            return float(self.path_times[-1] + self.pace * (time - self.times[-1]))
        return float(np.interp(time, self.times, self.path_times))

    def pace_before(self, time: float, step: float) -> float:
        """The mean pace over the `step` seconds up to `time`, or `pace` if that is in force."""
        if time >= self.times[-1]:
            return self.pace
        return (self.time(time) - self.time(time - step)) / step

    def ramped(self, start: float, paces: Array, step: float = 0.0) -> "Clock":
        """From `start` on, the pace takes these values, `step` seconds apart. The last one stays.

        Earlier times are as they were. A single value is a sudden change.
        """
        is_kept = self.times < start
        times = np.append(self.times[is_kept], start + step * np.arange(len(paces)))
        path_times = np.append(self.path_times[is_kept], self.time(start) + gone(paces, step))
        return Clock(times, path_times, float(paces[-1]))

    def without_past(self, now: float) -> "Clock":
        """The same from `KEPT_S` before this driver time on, with a shorter table."""
        first = max(int(np.searchsorted(self.times, now - KEPT_S)) - 1, 0)
        return Clock(self.times[first:], self.path_times[first:], self.pace)


def gone(paces: Array, step: float) -> Array:
    """The path time that has passed at each of these paces, by the trapezoidal rule."""
    return step * (np.cumsum(paces) - (paces + paces[0]) / 2)


@kernel
def _ramp(
    velocities: Matrix,
    accelerations: Matrix,
    limit: Vector,
    step: float,
    target: float,
    paces: Vector,
) -> int:
    """Fill `paces` on from its first value, until `target` or its end. Returns how many are set."""
    direction = math.copysign(1.0, target - paces[0])
    place = 0.0  # among the rows, which are `step` apart in path time
    for t in range(1, len(paces)):
        pace = paces[t - 1]
        rate = np.inf
        for row in range(int(place), int(place) + 3):
            for k in range(len(limit)):
                velocity = velocities[row, k]
                if velocity != 0:
                    side = direction * math.copysign(1.0, velocity)
                    room = limit[k] - side * accelerations[row, k] * pace**2
                    rate = min(rate, max(room, LEAST_BRAKING * limit[k]) / abs(velocity))
        if rate * step >= abs(target - pace):
            paces[t] = target
            return t + 1
        paces[t] = pace + direction * rate * step
        place += (pace + paces[t]) / 2
    return len(paces)


def quickest_ramp(
    derivatives: Derivatives, pace: float, target: float, limit: Array, step: float
) -> Array:
    """The paces, `step` seconds apart, that go from `pace` to `target` as soon as `limit` allows.

    On a path q(s) that runs at the pace p, a joint's acceleration is q″ p² + q′ dp/dt. Each step
    takes the largest dp/dt that keeps this within `limit` for every joint. Where the path's own
    term already passes the limit, the ramp waits.
    """
    offsets = step * np.arange(RAMP_WINDOW + 3)
    ramp = np.array([pace])
    distance = 0.0
    while ramp[-1] != target:
        velocities = derivatives(distance + offsets, VELOCITY)
        accelerations = derivatives(distance + offsets, ACCELERATION)
        paces = np.full(RAMP_WINDOW, ramp[-1])
        paces = paces[: _ramp(velocities, accelerations, limit, step, target, paces)]
        distance += step * (paces.sum() - (paces[0] + paces[-1]) / 2)
        ramp = np.concatenate([ramp, paces[1:]])
    return ramp
