"""A stand-in for `joint_trajectory_controller`, which samples trajectories as that does."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..arrays import Array

INSTANT_S = 1e-5  # over which a velocity is taken


class Version(Enum):
    """They differ in what their `controller_state` holds."""

    JAZZY = auto()
    # UR's scaled controller, 3.8: it scales its clock, and reports a factor of 1.
    UR_JAZZY = auto()
    # The same, 2.14: there is no factor. Its reference is its command, a cycle ahead of its clock,
    # and the time of that reference stands still within a segment.
    UR_HUMBLE = auto()


class ClockState(NamedTuple):
    """As in its `controller_state`."""

    speed_scaling_factor: float | None
    reference_time: float  # from the start of its trajectory
    feedback_time: float


class _Message(NamedTuple):
    times: Array
    positions: Array
    velocities: Array | None
    stamp: float


class TrajectoryController:
    """A trajectory replaces whatever runs. It is a cubic between points that have velocities.

    Past its `tolerance` it holds the arm where that is. With `blends`, it replaces a trajectory as
    versions with `allow_trajectory_replacement` do. Without `interpolates`, it commands the next
    point, as with `interpolation_method: none`.
    """

    def __init__(self, pose: Array, period: float) -> None:
        self.version = Version.JAZZY
        self.scaling = 1.0
        self.tolerance = np.inf
        self.blends = False
        self.interpolates = True
        self.violations = 0
        self.reference = np.array(pose, float)  # as in its `controller_state`
        self._period = period
        self._clock = 0.0
        self._stamp = 0.0
        self._new: _Message | None = None
        self._hold(self.reference)

    def receive(
        self,
        now: float,
        times: Array,
        positions: Array,
        velocities: Array | None = None,
        stamp: float | None = None,
    ) -> bool:
        """Returns whether it was accepted. `times` are those of the points, not from the stamp."""
        ends_moving = velocities is not None and velocities[-1].any()
        if not len(times) or times[-1] < now or (np.diff(times) <= 0).any() or ends_moving:
            return False
        self._new = _Message(times, positions, velocities, now if stamp is None else stamp)
        return True

    def receive_goal(self, now: float, times: Array, positions: Array, tolerance: float) -> bool:
        """Its path tolerance stays in force for every later trajectory, until the next goal."""
        is_accepted = self.receive(now, times, positions)
        if is_accepted:
            self.tolerance = tolerance
        return is_accepted

    def update(self, now: float, measured: Array) -> Array:
        """One cycle. The command is the trajectory's value for the next."""
        if self._new:
            self._install(now, measured, self._new)
        else:
            self._clock += self.scaling * self._period
        self.reference = self._sample(self._clock)
        is_running = self._clock < self._times[-1]
        if is_running and (abs(self.reference - measured) > self.tolerance).any():
            self.violations += 1
            self._hold(measured.copy())
        command = self._sample(self._clock + self._period)
        if self.version is Version.UR_HUMBLE:
            self.reference = command
        return command

    @property
    def reference_velocity(self) -> Array:
        """As in its `controller_state`. It is against its own clock, so it stays in a pause."""
        time = self._clock + (self._period if self.version is Version.UR_HUMBLE else 0.0)
        return (self._sample(time + INSTANT_S) - self.reference) / INSTANT_S

    def clock_state(self, now: float) -> ClockState:
        real_time = now - self._stamp
        if self.version is Version.UR_HUMBLE:
            next_point = min(int(np.searchsorted(self._times, self._clock)), len(self._times) - 1)
            return ClockState(None, self._times[next_point] - self._stamp, real_time)
        factor = 1.0 if self.version is Version.UR_JAZZY else self.scaling
        return ClockState(factor, self._clock - self._stamp, real_time)

    def _hold(self, pose: Array) -> None:
        self._times = np.full(1, -np.inf)
        self._positions = pose[None]
        self._velocities: Array | None = None

    def _install(self, now: float, measured: Array, message: _Message) -> None:
        times, positions, velocities, stamp = message
        if self.blends and len(self._times) > 1:
            # A past stamp is taken for now. The old points before a future one are kept, in front.
            wait = max(stamp - now, 0.0) * self.scaling
            kept = (self._times > self._clock) & (self._times < self._clock + wait)
            if velocities is not None:
                old = 0 * self._positions if self._velocities is None else self._velocities
                velocities = np.vstack([old[kept], velocities])
            positions = np.vstack([self._positions[kept], positions])
            times = now + np.append(self._times[kept] - self._clock, times - stamp + wait)
        if now < times[0]:
            times = np.append(now, times)
            positions = np.vstack([measured, positions])
            velocities = None if velocities is None else np.vstack([0 * measured, velocities])
        self._times = times
        self._positions = positions
        self._velocities = velocities
        self._clock = now
        self._stamp = stamp
        self._new = None

    def _sample(self, time: float) -> Array:
        pieces = np.flatnonzero((self._times[:-1] <= time) & (time < self._times[1:]))
        if not len(pieces):
            return self._positions[-1]
        k = pieces[0] + 1
        start, end = self._positions[k - 1 : k + 1]
        if not self.interpolates:
            return end
        span = self._times[k] - self._times[k - 1]
        x = (time - self._times[k - 1]) / span
        if self._velocities is None:
            return start + x * (end - start)
        first, last = span * self._velocities[k - 1 : k + 1]
        return (
            start + x * x * (3 - 2 * x) * (end - start) + x * (1 - x) * ((1 - x) * first - x * last)
        )
