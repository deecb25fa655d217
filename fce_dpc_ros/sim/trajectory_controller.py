"""A stand-in for `joint_trajectory_controller`, which samples trajectories as that does."""

import numpy as np

from ..arrays import Array


class TrajectoryController:
    """A trajectory replaces whatever runs. It is a cubic between points that have velocities."""

    def __init__(self, pose: Array, period: float) -> None:
        self._period, self.scaling = period, 1.0
        self._times, self._positions = np.zeros(1), np.array(pose, float)[None]
        self._velocities: Array | None = None
        self._clock, self._is_new = 0.0, False
        self.reference = self._positions[0]  # as in its `controller_state`

    def receive(
        self, now: float, times: Array, positions: Array, velocities: Array | None = None
    ) -> bool:
        """Returns whether it was accepted. `times` are those of the points, not from the start."""
        ends_moving = velocities is not None and velocities[-1].any()
        if not len(times) or times[-1] < now or (np.diff(times) <= 0).any() or ends_moving:
            return False
        self._times, self._positions, self._velocities = times, positions, velocities
        self._is_new = True
        return True

    def update(self, now: float, measured: Array) -> Array:
        """One cycle. The command is the trajectory's value for the next."""
        self._clock = now if self._is_new else self._clock + self.scaling * self._period
        if self._is_new and now < self._times[0]:
            self._times = np.append(now, self._times)
            self._positions = np.vstack([measured, self._positions])
            if self._velocities is not None:
                self._velocities = np.vstack([0 * measured, self._velocities])
        self._is_new, self.reference = False, self._sample(self._clock)
        return self._sample(self._clock + self._period)

    def _sample(self, time: float) -> Array:
        if (k := int(np.searchsorted(self._times, time, side="right"))) == len(self._times):
            return self._positions[-1]
        span, (start, end) = self._times[k] - self._times[k - 1], self._positions[k - 1 : k + 1]
        x = (time - self._times[k - 1]) / span
        if self._velocities is None:
            return start + x * (end - start)
        first, last = span * self._velocities[k - 1 : k + 1]
        return (
            start + x * x * (3 - 2 * x) * (end - start) + x * (1 - x) * ((1 - x) * first - x * last)
        )
