"""Where the machine should be at each time, and how a new trajectory is spliced on to that."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.angles import unwrapped
from ..core.limits import Limits
from ..settings.parameters import MAX_MAGNITUDE, Numbers
from .curve import Curve, fading

MAX_POINTS = 100_000
KEPT_S = 2.0  # of the past, for a machine that runs late along its path
SHORTEST_JOIN_S = 0.1
# With no `max_acceleration`, an offset in position fades at the trajectory's own acceleration, but
# within this time, and one in speed fades before the old motion has carried the machine far.
LONGEST_JOIN_S, LONGEST_SPEED_JOIN_S = 2.0, 0.25
FAR = 0.1  # rad or m; a first point that is further off is not just a sagging pose
GENTLE_ACCELERATION = 1.0  # per s², where the trajectory has less


class Trajectory(NamedTuple):
    """No points means "stop". The channels that are `absent` stay where they are."""

    start: float  # 0 is now
    times: Array  # from the start
    positions: Array
    velocities: Array | None = None  # NaN for a point that has none
    accelerations: Array | None = None
    absent: tuple[int, ...] = ()

    @property
    def starts_at_rest(self) -> bool:
        """Whether its first point is due at once, and stands still."""
        if self.velocities is None or np.isnan(self.velocities[0]).any():
            return len(self.times) == 1 and self.times[0] < SHORTEST_JOIN_S
        return bool(self.times[0] <= 0 and not self.velocities[0].any())


def problem_with(reference: Array | Trajectory, now: float) -> str:
    rows = reference.positions if isinstance(reference, Trajectory) else reference
    if not (abs(rows) < MAX_MAGNITUDE).all():
        return "it holds a value that is not finite"
    if not isinstance(reference, Trajectory) or not len(reference.times):
        return ""
    if len(reference.times) > MAX_POINTS:
        return f"it has {len(reference.times):,} points; send at most {MAX_POINTS:,} at a time"
    if any(part is not None and (abs(part) >= MAX_MAGNITUDE).any() for part in reference[3:5]):
        return "it holds a velocity or acceleration that is not finite"
    if (np.diff(reference.times) <= 0).any():
        return "its time_from_start does not increase"
    if reference.start and (late := now - reference.start - reference.times[-1]) > 0:
        return f"it ended {late:.3g} s ago; stamp it with zero to start now, or check the clocks"
    return ""


class Path:
    """A series of sections. Each is a trajectory, plus the offsets that join it to the one before.

    `peaks` has the speeds and the accelerations of the motion in hand.
    """

    def __init__(self, first: Curve) -> None:
        self._starts, self._sections = [-math.inf], [[first]]
        self.peaks = first.peaks()

    @classmethod
    def resting(cls, pose: Array) -> "Path":
        return cls(_point(0.0, pose))

    @classmethod
    def coasting(cls, time: float, position: Array, velocity: Array) -> "Path":
        """A straight line, which is longer than any stop."""
        offsets = np.array([-KEPT_S, 2 * KEPT_S])
        positions = position + offsets[:, None] * velocity
        return cls(Curve.through(time + offsets, positions, np.nan * positions))

    @property
    def end(self) -> float:
        return max(float(curve.times[-1]) for curve in self._sections[-1])

    def at(self, times: Array, derivative: int = 0) -> Array:
        """One row for each of `times`, which must not decrease."""
        first, last = (bisect.bisect_right(self._starts, times[k]) - 1 for k in (0, -1))
        cuts = np.searchsorted(times, self._starts[first + 1 : last + 1])
        parts = np.split(times, cuts) if len(cuts) else [times]
        rows = [
            sum((curve.at(part, derivative) for curve in offsets), own.at(part, derivative))
            for part, (own, *offsets) in zip(parts, self._sections[first:], strict=False)
        ]
        return rows[0] if len(rows) == 1 else np.vstack(rows)

    def state(self, time: float) -> Array:
        """Rows of position, velocity and acceleration."""
        return np.vstack([self.at(np.array([time]), order) for order in range(3)])

    def hold_from(self, time: float) -> None:
        self._append(time, [_point(time, self.state(time)[0])])

    def splice(
        self, trajectory: Trajectory, start: float, earliest: float, wrap: Numbers = ()
    ) -> Array:
        """Take the trajectory up where it is at `earliest`, or at its `start` if that is later.

        Returns the step that this makes in position and in velocity, which `join` removes.
        """
        joined, times = max(start, earliest), start + trajectory.times
        none = np.full(trajectory.positions.shape, np.nan)
        knots = np.array([none if part is None else part for part in trajectory[2:5]])
        before = self.state(joined)
        for k in trajectory.absent:
            knots[0, :, k], knots[1:, :, k] = before[0, k], 0.0
        if times[0] > joined:
            times = np.append(start, times)
            knots = np.hstack([self.state(start)[:, None], knots])
        knots[0] = unwrapped(knots[0], before[0], wrap)
        curve = Curve(times, knots)
        self.peaks = np.maximum(curve.peaks(), abs(before[1:]))
        self._append(joined, [curve])
        return before[:2] - self.state(joined)[:2]

    def join(self, step: Array, limits: Limits, may_wait: bool = False) -> None:
        """Fade the step at the latest splice, with the speed and acceleration left to spare.

        A large offset on a quick trajectory would carry the machine beyond all of its points. So
        one that `may_wait` is first reached, and then run.
        """
        start, section = self._starts[-1], self._sections[-1]
        (speed, acceleration), (distance, slip) = section[0].peaks(), abs(step)
        # Each offset has half of what is spare. A trajectory that leaves none cannot wait for ever.
        spare = np.maximum(limits.acceleration - acceleration, limits.acceleration / 4) / 2
        spare_speed = np.maximum(limits.velocity - speed, limits.velocity / 4)
        own = max(acceleration.max(), GENTLE_ACCELERATION, 6 * distance.max() / LONGEST_JOIN_S**2)
        firm = max(own, 4 * abs(self.state(start)[1] + step[1]).max() / LONGEST_SPEED_JOIN_S)
        # A cubic that fades an offset d in T s peaks at 1.5 d/T and 6 d/T²; for a speed v, 4 v/T.
        moving = np.maximum(
            np.sqrt(6 * distance / spare.clip(0, own)), 1.5 * distance / spare_speed
        )
        slowing = 4 * slip / np.where(np.isfinite(spare), spare, firm)
        for seconds, offset in ((moving, step * [[1], [0]]), (slowing, step * [[0], [1]])):
            if abs(offset).max() > 1e-9:
                section.append(fading(start, max(seconds.max(), SHORTEST_JOIN_S), *offset))
                self.peaks = self.peaks + section[-1].peaks()
        if may_wait and distance.max() > FAR:
            section[0].times = section[0].times + max(moving.max(), SHORTEST_JOIN_S)

    def forget_before(self, time: float) -> None:
        old = max(bisect.bisect_right(self._starts, time - KEPT_S) - 1, 0)
        del self._starts[1 : old + 1], self._sections[:old]

    def _append(self, start: float, section: list[Curve]) -> None:
        kept = bisect.bisect_left(self._starts, start)
        self._starts[kept:], self._sections[kept:] = [start], [section]


def _point(time: float, pose: Array) -> Curve:
    return Curve.through(np.array([time]), pose[None], 0 * pose[None])
