"""When a plan reaches the trajectory controller, and so which of its rows can still change."""

import math

from ...motion.clock import DriverClock
from ..guard import Dispatch

LATENESS_MEMORY_S = 1.0  # in which the worst lateness is forgotten by a factor of e
LONGEST_LATENESS_S = 0.04  # Anything slower is a stall, and sets no wider margin.
ON_THE_WIRE_S = 0.0005  # the least that a plan takes to arrive
SENDING_S = 0.012  # that is always allowed for checking a finished plan, and writing its message
# A row of a spline has an effect from this many periods before its own time.
SPLINE_REACH = 1.5
BLENDED_SPACING_S = 0.024
STAMP_CYCLES = 1.4  # after a plan's arrival; this suits a controller not known to blend, too


class Timing:
    """How late the link is. The way to the arm is taken to be as late as the way from it.

    A controller that *blends* puts the old plan's points from before the new one's stamp in front
    of it, a cycle late, and takes a stamp that has passed for now. Either makes a jolt. So it gets
    plans whose points are `spacing` rows apart, each just after a point and stamped at the next.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self.spacing = 1
        self.lateness = 0.0  # of the measurements: the worst of late
        self._work = 0.0  # the time that a plan takes to make, likewise
        self.cycle = period  # of the trajectory controller: the shortest interval of the sensor
        self._cycle_at = 0.0  # the time of one of its cycles
        self._latest = 0.0  # the time of the latest sample

    def use_blending(self, blends: bool) -> None:
        self.spacing = max(round(BLENDED_SPACING_S / self._period), 2) if blends else 1

    def note_cycle(self, stamp: float, sensor_period: float) -> None:
        self._cycle_at = stamp
        self.cycle = min(self.cycle, sensor_period)

    def note_sample(self, time: float, now: float) -> None:
        decay = math.exp(-abs(time - self._latest) / LATENESS_MEMORY_S)
        self.lateness = max(decay * self.lateness, min(now - time, LONGEST_LATENESS_S))
        self._work *= decay
        self._latest = time

    def note_work(self, seconds: float) -> None:
        self._work = max(self._work, min(seconds, LONGEST_LATENESS_S))

    def step_back(self, seconds: float) -> None:
        self._latest -= seconds

    @property
    def margin(self) -> float:
        """The seconds from beginning a plan until it has arrived."""
        return self._work + self.lateness

    def first_free_row(self, now: float, driver: DriverClock) -> int:
        """The first row of a course that a plan, if it is begun now, can still change.

        Until the plan arrives, the controller commands the old one, a cycle ahead of its clock.
        """
        now = max(now, self._latest)  # The arm's clock may be a little ahead of ours.
        used_until = driver.time(now) + self.margin + self.cycle
        return round(self._next_point(used_until) / self._period + SPLINE_REACH)

    def _next_point(self, time: float) -> float:
        """The driver time of a plan's first point from that time on."""
        index = math.ceil((time / self._period - 0.5) / self.spacing - 1e-6)
        return (index * self.spacing + 0.5) * self._period

    def is_too_late(self, now: float, driver: DriverClock, row: int) -> bool:
        """For a plan that changes this row, and would be sent now."""
        return self._time_to_spare(now, driver, row) < 0

    def _deadline(self, now: float, driver: DriverClock, row: int) -> float:
        """The node time by which that plan must have gone out, in case the node is held up.

        A controller that scales or blends sets its clock by the plan, so it has no time to spare.
        """
        if driver.pace != 1 or self.spacing > 1:
            return now + SENDING_S
        return now + max(self._time_to_spare(now, driver, row) - self.lateness, SENDING_S)

    def _time_to_spare(self, now: float, driver: DriverClock, row: int) -> float:
        return (row - SPLINE_REACH + 1e-6) * self._period - (driver.time(now) + self.cycle)

    def is_just_before_a_point(self, now: float, driver: DriverClock) -> bool:
        """Whether a controller that blends might get a plan only after its stamp."""
        if self.spacing == 1 or driver.pace != 1:
            return False
        time = driver.time(now)
        return self._next_point(time) - time < (self.spacing - 1) * self._period / 2

    def arrival(self, now: float) -> float:
        """The node time of the controller's first cycle with a plan that is sent now."""
        cycles = math.ceil((now + ON_THE_WIRE_S - self._cycle_at) / self.cycle)
        return self._cycle_at + cycles * self.cycle

    def dispatch(self, now: float, driver: DriverClock, row: int) -> Dispatch:
        """A controller sets its clock to the node's time as a plan arrives, whatever its scaling.

        One that blends keeps its clock running up to the plan's stamp instead.
        """
        time = driver.time(now)
        kept_until = max((row - SPLINE_REACH) * self._period, time)
        anchor = self.arrival(now)
        stamp = anchor + STAMP_CYCLES * self.cycle
        if self.spacing > 1:
            stamp = max(now + self._next_point(time) - time, anchor + ON_THE_WIRE_S)
            anchor = stamp
        shift = anchor - driver.time(anchor)
        deadline = self._deadline(now, driver, row)
        return Dispatch(time, kept_until, shift, stamp, self.spacing, deadline)
