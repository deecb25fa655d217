"""The latest reference, as a preview from the present sample onwards."""

import math

import numpy as np

from ..arrays import Array
from ..core.limits import Limits
from ..settings.parameters import Numbers
from .clock import STOPPING_S, Clock, braking
from .path import KEPT_S, Path, Trajectory, problem_with

# A trajectory that ends within this time, and carries on from another such, is part of a stream.
# Its end is no stop, so the controller forecasts what follows.
STREAM_S = 0.25


class Schedule:
    """A set-point, a preview that moves on one row a sample, or a path.

    A reference that cannot be used leaves the last good one in force, and sets `problem`.

    A path runs on `clock`, which runs on `driver`: the clock of a trajectory controller, if there
    is one. Until that clock tells the time that is `committed`, nothing changes. A machine that
    takes positions has `limits`, and its path never has a step in position or in speed. Its
    commands run `lead` seconds ahead of it.
    """

    def __init__(self, wrap: Numbers = ()) -> None:
        self._wrap = wrap
        self.limits: Limits | None = None
        self.clock, self.driver, self._scale = Clock(), Clock(), 1.0
        self.committed, self.lead = -math.inf, 0.0
        self.problem = self.withdrawn = ""  # the latter says why there is none
        self.valid_until: float | None = None  # when it was received, or when its trajectory ends
        self.path: Path | None = None
        self._rows: Array | None = None
        self._used = self.is_stopping = self.is_stream = False
        self._stop_ends, self._short = -math.inf, (-math.inf, 0.0)
        self._start = self._end = 0.0
        self.revision = 0  # counts the references that have been in force

    def accept(self, reference: Array | Trajectory, now: float, output: Array | None) -> None:
        """`output` is where a trajectory sets out from when there is no reference yet."""
        if problem := problem_with(reference, now):
            return self.refuse(problem)
        if not isinstance(reference, Trajectory):
            self._take_rows(reference, now)
        elif len(reference.times):
            self._splice(reference, now, output)
        elif self.path and self.limits:
            self.brake(now)
        else:
            self._take_rows(self.present(now), now)
        self._used, self.problem, self.revision = False, "", self.revision + 1
        self.valid_until, self.withdrawn = now + max(self.time_left(now), 0.0), ""

    def refuse(self, cause: str) -> None:
        self.problem = f"ignoring a reference: {cause}"

    def clear(self, why: str = "") -> None:
        self._rows = self.path = self.valid_until = None
        self.clock, self.is_stopping, self._stop_ends = Clock(), False, -math.inf
        self.clock.set_pace(self._scale, 0.0)
        self.revision, self.withdrawn = self.revision + 1, why

    def set_out_from(self, now: float, position: Array, velocity: Array) -> None:
        """Give the next trajectory a motion to take over from."""
        self.clear()
        self.path = Path.coasting(self._time(now), position, velocity / (self._scale or 1.0))

    def set_scaling(self, now: float, own: float, driver: float) -> None:
        if driver != self.driver.pace:
            self.driver.set_pace(driver, now)
        if own != self._scale:
            self._scale = own
            if not self.is_stopping:
                self._change_pace(own, now)

    def brake(self, now: float) -> None:
        """Come to rest along the path."""
        if self.path and not self.is_stopping:
            self._stop_ends, self.is_stopping = self._change_pace(0.0, now), True
            self.revision, self.valid_until = self.revision + 1, now + max(self.time_left(now), 0)

    def _free_from(self, now: float) -> float:
        """By the driver's clock."""
        return max(self.driver.time(now), self.committed, self._stop_ends)

    def _change_pace(self, pace: float, now: float) -> float:
        start = self._free_from(now)
        if self.path and self.limits and self.driver.pace:
            limit = braking(self.limits.acceleration, self.path.peaks, self.lead)
            return self.clock.ramp(pace, start, self.path, limit / self.driver.pace**2)
        is_gradual = bool(self.path and self.driver.pace and self.time_left(now) > 0)
        seconds = STOPPING_S * abs(pace - self.clock.pace_at(start)) * is_gradual
        self.clock.set_pace(pace, start, seconds)
        return start + seconds

    def _take_rows(self, rows: Array | None, now: float) -> None:
        self.clear()
        self._rows, self._start, self._end = rows, -math.inf, self._time(now)

    def _splice(self, trajectory: Trajectory, now: float, output: Array | None) -> None:
        """A trajectory starts at its stamp. With none it starts when it came, or, from rest, as
        soon as it can. One that sets out from rest first waits for the machine to stop.
        """
        if self.path is None:
            pose = output if self._rows is None else self._rows[0]
            self.path = Path.resting(trajectory.positions[0] if pose is None else pose)
        path, self._rows, stamp = self.path, None, trajectory.start
        due_in = (stamp or now) + trajectory.times[-1] - now
        is_point, (came_at, was_due_in) = len(trajectory.times) == 1, self._short
        rolls_on = now - came_at < STREAM_S and due_in > was_due_in - (now - came_at) / 2 - 0.01
        self.is_stream = due_in <= STREAM_S and (rolls_on or (is_point and not self.limits))
        self._short = now if due_in <= STREAM_S else -math.inf, due_in
        moves = bool(path.state(self.clock.time(self._free_from(now)))[1].any())
        if moves and self.limits and trajectory.starts_at_rest and not (stamp or self.is_stream):
            self.brake(now)
        free = self._free_from(now)
        if self.is_stopping:
            path.hold_from(self.clock.time(free))
            self.clock.set_pace(self._scale, free)
            self.is_stopping = False
        moves &= free > self._stop_ends
        if self.is_stream and self.driver.time(now) >= self._stop_ends:
            free = self.driver.time(now)  # What is committed is the forecast's, not the path's.
            if is_point:
                trajectory = trajectory._replace(velocities=None, accelerations=None)
        earliest, wait = self.clock.time(free), free - self.driver.time(now)
        self._start = earliest + (stamp - now - wait if stamp else -wait * moves)
        step = path.splice(trajectory, self._start, earliest, self._wrap)
        if self.limits and not (self.is_stream and is_point):
            has_begun = self._start < earliest or moves or self.is_stream
            path.join(step, self.limits, trajectory.starts_at_rest and not has_begun)
        path.forget_before(self._time(now))
        self._end = path.end

    def _time(self, now: float) -> float:
        return self.clock.time(self.driver.time(now))

    def time_left(self, now: float) -> float:
        """To the end of the trajectory, or of its stop. It is negative from then on."""
        left = float(self._end - self._time(now))
        return min(left, self._stop_ends - self.driver.time(now)) if self.is_stopping else left

    def starts_in(self, now: float) -> float:
        """How long a trajectory has yet to wait for its stamp."""
        return max(self._start - self._time(now), 0.0) if self.path else 0.0

    def ahead(self, now: float, offsets: Array) -> Array:
        """The path, so many seconds of the driver's clock from now."""
        assert self.path
        return self.path.at(self.clock.at(self.driver.time(now) + offsets))

    def preview(self, now: float, period: float, skipped: int, length: int) -> Array | None:
        """Call once per sample."""
        # Timed plans need the path for as long as a goal waits for the arm.
        left, is_planned = self.time_left(now), self.committed > -math.inf
        if self.path and (left > -KEPT_S or is_planned):
            self.valid_until = now + left if left > 0 else self.valid_until  # It may run slowly.
            return self.ahead(now, period * np.arange(1.0 if self.is_stream else length))
        if self.path:
            self._rows, self.path = self.present(now), None
        if self._rows is None:
            return None
        if self._used:
            self._rows = self._rows[min(1 + skipped, len(self._rows) - 1) :]
        self._used = True
        return self._rows[:length]

    def present(self, now: float) -> Array | None:
        if self.path:
            return self.ahead(now, np.zeros(1))
        return None if self._rows is None else self._rows[:1]

    def stop(self, then: float, now: float) -> None:
        """Time has stepped back from `then`: stay at the value that was reached."""
        rows, had_one, pace = self.present(then), self.valid_until is not None, self.driver.pace
        self.driver, self.committed, self._short = Clock(), -math.inf, (-math.inf, 0.0)
        self.driver.set_pace(pace, now)
        self._take_rows(rows, now)
        self.valid_until = now if had_one else None
