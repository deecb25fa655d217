"""The latest reference, as a preview from the present sample onwards."""

import math

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from ..settings.parameters import Numbers
from .clock import KEPT_S, Clock, DriverClock
from .limits import MotionLimits
from .path import Path, Trajectory, problem_with
from .timeline import Request, Timeline

# A trajectory that ends within this time, and carries on from another such, is part of a stream.
# Its end is no stop, so the controller forecasts what follows.
STREAM_S = 0.25
LONGEST_HEAD_START_S = 0.1  # that an unstamped trajectory has, for the time that it had to wait
USED_SPEED = 0.99  # the share of `input_max_move` to which a quicker trajectory is slowed
SAME_PACE = 0.004  # a smaller relative change is not worth a ramp


class Schedule:
    """A set-point, a preview that moves on one row a sample, or a trajectory on a timeline.

    Events only say what is wanted: a trajectory, a stop, or a scaling. `advance` then brings the
    timeline into line with that. For a machine that takes positions the output calls it, once a
    sample, since only the output knows from when on its commands can still be changed.

    A reference that cannot be used leaves the last good one in force, and sets `problem`.
    """

    def __init__(self, wrap: Numbers = ()) -> None:
        self._wrap = wrap
        self.takes_positions = False
        self.driver = DriverClock()
        self.timeline: Timeline | None = None
        self.request: Request | None = None  # With a timeline but no request, a stop is wanted.
        self.problem = ""
        self.withdrawn = ""  # why there is no reference
        self.valid_until: float | None = None  # when it was received, or when its trajectory ends
        self._scaling = 1.0
        self._limits: MotionLimits | None = None  # as the latest `advance` had them
        self._rows: Array | None = None
        self._has_used_row = False
        self._short_came_at = -math.inf  # when the latest trajectory came, if it was a short one
        self._short_due_in = 0.0

    # What is wanted

    def accept(self, reference: Array | Trajectory, now: float, output: Array | None) -> None:
        """`output` is where a trajectory sets out from when there is no reference yet."""
        if problem := problem_with(reference, now):
            self.refuse(problem)
            return
        if not isinstance(reference, Trajectory):
            self._take_rows(reference)
        elif len(reference.times):
            self._take(Request(reference, now, self._is_stream(reference, now)), output)
        elif self.takes_positions:
            self.brake(now)
        else:
            self._take_rows(self.present(now))
        self.problem = ""
        self.withdrawn = ""
        self.valid_until = now
        self._renew(now)

    def retreat_to(self, pose: Array, now: float) -> None:
        """Go from rest to this pose, no quicker than the motion that has just been stopped."""
        present = self.present(now)
        if present is None:
            return
        way = Trajectory(0.0, np.zeros(1), pose[None])
        if self.timeline and self._limits:
            ends = np.vstack([present, nearest(pose, present[0], self._wrap)])
            seconds = self._limits.time_for(abs(ends[1] - ends[0]), self.timeline.path.last.peaks)
            way = Trajectory(0.0, np.array([0.0, seconds]), ends, np.zeros(ends.shape))
        self._take(Request(way, now, is_retreat=True), pose)

    def brake(self, now: float) -> None:
        """Come to rest along the path."""
        self.request = None
        self._advance_at_once(now)

    def set_scaling(self, now: float, own: float, driver: float) -> None:
        """From the node time `now` on, the driver's clock has one pace and ours the other."""
        if driver != self.driver.pace:
            self.driver = self.driver.with_pace(driver, now)
        self._scaling = own
        self._advance_at_once(now)

    def refuse(self, cause: str) -> None:
        self.problem = f"ignoring a reference: {cause}"

    def clear(self, why: str = "") -> None:
        self._rows = None
        self.timeline = None
        self.request = None
        self.valid_until = None
        self.withdrawn = why

    def stop(self, then: float, now: float) -> None:
        """Time has stepped back from `then`: stay at the value that was reached."""
        had_reference = self.valid_until is not None
        self._take_rows(self.present(then))
        self.valid_until = now if had_reference else None
        self.step_back(then, now)

    def step_back(self, then: float, now: float) -> None:
        """The node's time has stepped back from `then`, and the driver's has not."""
        pace = self.driver.pace
        self.driver = DriverClock(now, self.driver.time(then), pace, pace)
        self._short_came_at = -math.inf
        if self.valid_until is not None:
            self.valid_until = now

    def _take_rows(self, rows: Array | None) -> None:
        self.clear()
        self._rows = rows
        self._has_used_row = False

    def _take(self, request: Request, output: Array | None) -> None:
        self.request = request
        if self.timeline is None and not self.takes_positions:
            pose = output if self._rows is None else self._rows[0]
            pose = request.trajectory.positions[0] if pose is None else pose
            self.set_out(request.received_at, pose, np.zeros(len(pose)))
        self._advance_at_once(request.received_at)

    def _is_stream(self, trajectory: Trajectory, now: float) -> bool:
        """Whether it is short, and ends later than a short one that came just before it."""
        due_in = trajectory.due_in(now)
        if due_in > STREAM_S:
            self._short_came_at = -math.inf
            return False
        interval = now - self._short_came_at
        rolls_on = interval < STREAM_S and due_in > self._short_due_in - interval / 2 - 0.01
        self._short_came_at = now
        self._short_due_in = due_in
        return rolls_on or (len(trajectory.times) == 1 and not self.takes_positions)

    # What an output tells it

    def leave_to_output(self) -> None:
        """The machine takes positions, so its output calls `set_out` and `advance`."""
        self.takes_positions = True

    def set_out(self, now: float, position: Array, velocity: Array) -> None:
        """Start a timeline from the machine's present motion. Driver time is zero at `now`."""
        pace = self.driver.pace
        self.driver = DriverClock(now, 0.0, pace, pace)
        self.timeline = Timeline(Path.coasting(0.0, position, velocity), Clock.running(0.0))
        self._rows = None

    def set_driver_time(self, now: float, time: float) -> None:
        self.driver = self.driver.set_to(time, now)

    def fall_back(self, timeline: Timeline) -> None:
        """The robot is on this timeline, whatever was planned since. `advance` goes on from it."""
        self.timeline = timeline

    def halt(self, time: float) -> None:
        """The commands have stood still since this driver time."""
        if self.timeline and not self.timeline.is_halted(time):
            self.timeline = self.timeline.with_sudden_pace(0.0, time)

    def advance(self, now: float, free_from: float, limits: MotionLimits | None) -> None:
        """Make the timeline do what is wanted, and change nothing before the driver time
        `free_from`. A new trajectory is spliced on, or waits for a stop. Then the pace is set.
        """
        timeline, request = self.timeline, self.request
        if timeline is None:
            return
        self._limits = limits
        if request and self.is_waiting and not self._waits_for_rest(timeline, request, free_from):
            timeline = self._spliced(timeline, request, now, free_from, limits)
        pace = self._wanted_pace(timeline, free_from, limits)
        if not math.isclose(pace, timeline.clock.pace, rel_tol=SAME_PACE):
            timeline = timeline.with_pace(pace, free_from, limits)
        if timeline is not self.timeline:
            self.timeline = timeline.without_past(free_from)
        self._renew(now)

    def _advance_at_once(self, now: float) -> None:
        if not self.takes_positions:
            self.advance(now, self.driver.time(now), None)

    def _waits_for_rest(self, timeline: Timeline, request: Request, time: float) -> bool:
        if timeline.clock.pace == 0:
            return not timeline.is_halted(time)
        if request.is_stream or not (self.takes_positions and timeline.is_moving(time)):
            return False
        trajectory = request.trajectory
        if trajectory.start:  # A motion that is not ours cannot be kept up until a future stamp.
            return timeline.request is None and trajectory.start > request.received_at
        return trajectory.starts_at_rest

    def _spliced(
        self,
        timeline: Timeline,
        request: Request,
        now: float,
        free_from: float,
        limits: MotionLimits | None,
    ) -> Timeline:
        """A trajectory starts at its stamp. With none it starts when it came or, from rest, as
        soon as it can.
        """
        was_moving = timeline.is_moving(free_from)
        age = min(max(now - request.received_at, 0.0), LONGEST_HEAD_START_S)
        came_at = self.driver.time(now - age)
        time = free_from
        if request.is_stream and timeline.clock.pace > 0:
            time = came_at  # The commands that are on their way follow the forecast, not the path.

        if request.trajectory.start:
            wait = request.trajectory.start - now - (time - self.driver.time(now))
        elif was_moving or came_at > time:
            wait = (came_at - time) * timeline.clock.pace
        else:
            wait = 0.0
        timeline = timeline.spliced(request, time, wait, self._wrap, limits)
        if not was_moving:
            pace = self._wanted_pace(timeline, free_from, limits)
            if pace != timeline.clock.pace or timeline.clock.steady_from > time:
                timeline = timeline.with_sudden_pace(pace, time)
        return timeline

    def _wanted_pace(self, timeline: Timeline, time: float, limits: MotionLimits | None) -> float:
        if self.request is None or self.request is not timeline.request:
            return 0.0
        if limits is None or self.request.is_stream:
            return self._scaling
        highest = limits.highest_pace(timeline.peaks_from(time)[0])
        return self._scaling * (1.0 if highest >= 1 - 1e-6 else USED_SPEED * highest)

    def _renew(self, now: float) -> None:
        """A trajectory is not stale while it runs, however slowly."""
        left = self.time_left(now)
        if left > 0:
            self.valid_until = now if left == math.inf else now + left

    # What it can tell

    @property
    def is_waiting(self) -> bool:
        """Whether a trajectory has been taken, and is not yet on the timeline."""
        on_timeline = self.timeline.request if self.timeline else None
        return self.request is not None and self.request is not on_timeline

    @property
    def is_retreating(self) -> bool:
        return self.request is not None and self.request.is_retreat

    @property
    def is_stream(self) -> bool:
        request = self.timeline.request if self.timeline else None
        return request is not None and request.is_stream

    @property
    def is_forecast(self) -> bool:
        """Whether it is a stream that tells too little of its future to be previewed."""
        request = self.timeline.request if self.timeline else None
        if request is None or not request.is_stream:
            return False
        return not self.takes_positions or len(request.trajectory.times) == 1

    def time_left(self, now: float) -> float:
        """To the end of the trajectory, or of its stop. It is negative from then on."""
        if self.is_waiting:
            return math.inf
        if self.timeline is None:
            return -math.inf
        time = self.driver.time(now)
        clock = self.timeline.clock
        left = self.timeline.path.end - clock.time(time)
        if self.request is None and clock.pace == 0:
            return min(left, clock.steady_from - time)
        return left

    def starts_in(self, now: float) -> float:
        """How long the trajectory on the timeline has yet to wait for its stamp."""
        if self.timeline is None or self.request is None:
            return 0.0
        return max(self.timeline.start - self.timeline.clock.time(self.driver.time(now)), 0.0)

    def ahead(self, now: float, offsets: Array) -> Array:
        """The timeline, so many seconds of driver time from now."""
        assert self.timeline
        return self.timeline.at(self.driver.time(now) + offsets)

    def present(self, now: float) -> Array | None:
        """A single row."""
        if self.timeline:
            return self.ahead(now, np.zeros(1))
        return None if self._rows is None else self._rows[:1]

    def preview(self, now: float, period: float, skipped: int, length: int) -> Array | None:
        """Up to `length` rows, `period` apart. Call once a sample, after `skipped` missed ones."""
        self._advance_at_once(now)
        if self.timeline:
            has_long_ended = not self.takes_positions and self.time_left(now) < -KEPT_S
            is_setpoint = self.is_forecast or has_long_ended
            return self.ahead(now, period * np.arange(1 if is_setpoint else length, dtype=float))
        if self._rows is None:
            return None
        if self._has_used_row:
            self._rows = self._rows[min(1 + skipped, len(self._rows) - 1) :]
        self._has_used_row = True
        return self._rows[:length]
