"""A stand-in for `joint_trajectory_controller`, which samples trajectories as that does."""

import numpy as np

from ..arrays import Array


class TrajectoryController:
    """A trajectory replaces whatever runs. It is a cubic between points that have velocities.

    Past its `tolerance` it holds the arm where that is. With `blends`, it replaces a trajectory as
    versions with `allow_trajectory_replacement` do.
    """

    def __init__(self, pose: Array, period: float) -> None:
        self._period, self.scaling, self.tolerance, self.blends = period, 1.0, np.inf, False
        self._hold(np.array(pose, float))
        self._clock, self.violations = 0.0, 0
        self._new: tuple[Array, Array, Array | None, float] | None = None
        self.reference = self._positions[0]  # as in its `controller_state`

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
        self._new = times, positions, velocities, now if stamp is None else stamp
        return True

    def update(self, now: float, measured: Array) -> Array:
        """One cycle. The command is the trajectory's value for the next."""
        if self._new:
            self._install(now, measured, *self._new)
        else:
            self._clock += self.scaling * self._period
        self.reference = self._sample(self._clock)
        if (
            self._clock < self._times[-1]
            and (abs(self.reference - measured) > self.tolerance).any()
        ):
            self.violations += 1
            self._hold(measured.copy())
        return self._sample(self._clock + self._period)

    def _hold(self, pose: Array) -> None:
        self._times, self._positions = np.full(1, -np.inf), pose[None]
        self._velocities: Array | None = None

    def _install(
        self,
        now: float,
        measured: Array,
        times: Array,
        positions: Array,
        velocities: Array | None,
        stamp: float,
    ) -> None:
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
            times, positions = np.append(now, times), np.vstack([measured, positions])
            velocities = None if velocities is None else np.vstack([0 * measured, velocities])
        self._times, self._positions, self._velocities = times, positions, velocities
        self._clock, self._new = now, None

    def _sample(self, time: float) -> Array:
        pieces = np.flatnonzero((self._times[:-1] <= time) & (time < self._times[1:]))
        if not len(pieces):
            return self._positions[-1]
        k = pieces[0] + 1
        span, (start, end) = self._times[k] - self._times[k - 1], self._positions[k - 1 : k + 1]
        x = (time - self._times[k - 1]) / span
        if self._velocities is None:
            return start + x * (end - start)
        first, last = span * self._velocities[k - 1 : k + 1]
        return (
            start + x * x * (3 - 2 * x) * (end - start) + x * (1 - x) * ((1 - x) * first - x * last)
        )
