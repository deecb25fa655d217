"""Where the machine should be at each path time."""

import bisect
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..settings.parameters import MAX_MAGNITUDE
from .clock import KEPT_S
from .curve import POSITION, Curve, Peaks

MAX_POINTS = 100_000
AT_ONCE_S = 0.1  # A point that is due sooner than this is a place to be, and not a move.
COASTING_S = 60.0  # longer than any stop


class Trajectory(NamedTuple):
    """No points means "stop". The channels that are `absent` stay where they are."""

    start: float  # in node time; 0 is now
    times: Array  # from the start
    positions: Array
    velocities: Array | None = None  # NaN for a point that has none
    accelerations: Array | None = None
    absent: tuple[int, ...] = ()

    @property
    def starts_at_rest(self) -> bool:
        """Whether its first point is due at once, and stands still."""
        if self.velocities is None or np.isnan(self.velocities[0]).any():
            return len(self.times) == 1 and self.times[0] < AT_ONCE_S
        return bool(self.times[0] <= 0 and not self.velocities[0].any())

    def due_in(self, now: float) -> float:
        """The seconds from now until its last point."""
        return float((self.start or now) + self.times[-1] - now)


def problem_with(reference: Array | Trajectory, now: float) -> str:
    """Why no machine could follow this reference, or nothing."""
    rows = reference.positions if isinstance(reference, Trajectory) else reference
    if not (abs(rows) < MAX_MAGNITUDE).all():
        return "it holds a value that is not finite"
    if not isinstance(reference, Trajectory) or not len(reference.times):
        return ""
    if len(reference.times) > MAX_POINTS:
        return f"it has {len(reference.times):,} points; send at most {MAX_POINTS:,} at a time"
    for rates in (reference.velocities, reference.accelerations):
        if rates is not None and (abs(rates) >= MAX_MAGNITUDE).any():
            return "it holds a velocity or acceleration that is not finite"
    if not (math.isfinite(reference.start) and np.isfinite(reference.times).all()):
        return "its stamp or a time_from_start is not finite"
    if (np.diff(reference.times) <= 0).any():
        return "its time_from_start does not increase"
    if reference.start and (late := -reference.due_in(now)) > 0:
        return f"it ended {late:.3g} s ago; stamp it with zero to start now, or check the clocks"
    return ""


class Section(NamedTuple):
    """One trajectory, from the path time `start` until the next section's."""

    start: float
    curve: Curve
    blend: Curve | None  # what is added to the curve, to join it to the section before
    peaks: Peaks  # of the two together
    asked: Peaks  # by the user's trajectory itself; corners ask for an infinite acceleration

    @classmethod
    def of(cls, start: float, curve: Curve) -> "Section":
        peaks = curve.peaks()
        asked = peaks
        if curve.has_corners:
            asked = Peaks(peaks.speed, np.full(len(peaks.speed), np.inf))
        return cls(start, curve, None, peaks, asked)

    @property
    def end(self) -> float:
        return max(self.curve.end, self.blend.end) if self.blend else self.curve.end

    def at(self, times: Array, derivative: int) -> Array:
        rows = self.curve.at(times, derivative)
        if self.blend and times[0] < self.blend.end:
            rows += self.blend.at(times, derivative)
        return rows


class Path:
    """A series of sections. It is never changed: `then` gives a new one."""

    def __init__(self, *sections: Section) -> None:
        self._sections = sections
        self._starts = [section.start for section in sections[1:]]
        self.last = sections[-1]

    @cached_property
    def end(self) -> float:
        """The path time from which it rests."""
        return max(self.last.end, self.last.start)

    @classmethod
    def resting(cls, pose: Array) -> "Path":
        return cls(Section.of(-math.inf, Curve.resting(pose)))

    @classmethod
    def coasting(cls, time: float, position: Array, velocity: Array) -> "Path":
        """A straight line at this velocity, which passes `position` at `time`."""
        if not velocity.any():
            return cls.resting(position)
        offsets = np.array([-KEPT_S, COASTING_S])
        positions = position + offsets[:, None] * velocity
        line = Curve.through(time + offsets, positions, np.full(positions.shape, np.nan))
        return cls(Section.of(-math.inf, line))

    def at(self, times: Array, derivative: int = POSITION) -> Array:
        """One row for each of `times`, which must not decrease."""
        first = bisect.bisect_right(self._starts, times[0])
        last = bisect.bisect_right(self._starts, times[-1])
        if first == last:
            return self._sections[first].at(times, derivative)
        parts = np.split(times, np.searchsorted(times, self._starts[first:last]))
        pairs = zip(self._sections[first : last + 1], parts, strict=True)
        return np.vstack([section.at(part, derivative) for section, part in pairs if len(part)])

    def value(self, time: float, derivative: int = POSITION) -> Array:
        return self.at(np.array([time]), derivative)[0]

    def state(self, time: float) -> Array:
        """Rows of position, velocity and acceleration."""
        return np.array([self.value(time, derivative) for derivative in range(3)])

    def peaks_from(self, time: float) -> tuple[Peaks, Peaks]:
        """`Section.peaks` and `Section.asked`, over the sections that are not yet past."""
        peaks, asked = self.last.peaks, self.last.asked
        for section in self._sections[bisect.bisect_right(self._starts, time) : -1]:
            peaks = peaks.covering(section.peaks)
            asked = asked.covering(section.asked)
        return peaks, asked

    def then(self, section: Section, now: float) -> "Path":
        """This path up to the start of `section`, and then that. What is long past is dropped."""
        last = bisect.bisect_left(self._starts, section.start)
        first = min(bisect.bisect_right(self._starts, now - KEPT_S), last)
        return Path(*self._sections[first : last + 1], section)
