"""Turns messages that arrive when they please into evenly spaced samples. Times are in seconds."""

import statistics
from collections import deque

import numpy as np

from ..arrays import Array
from ..settings.parameters import Settings

# As fractions of the timer's period:
DUPLICATE_WINDOW = 0.25  # an equal, unstamped message this soon is the same one again
SAME_RATE = 0.85  # a sensor whose interval is above this is no faster than the timer
LONGEST_WAIT = 0.3  # such a sensor's sample is not kept waiting longer for the next tick
# A sample later than this share of the model's period is not waited for. It is below
# LONGEST_WAIT, after which the node looks.
GRACE = 0.25
# Odometry that a faster loop gates to a rate comes half a period late now and then. A sample counts
# as missed only once the next is this much of a period late.
LATEST = 0.7
# A stamp further than this from the node's time is on another clock, and tells nothing of age.
OTHER_CLOCK_S = 3600.0


class Sampler:
    """Keeps the newest measurement that has not been used, and counts the samples missed."""

    def __init__(self, settings: Settings, now: float) -> None:
        self._timer_period = settings.period
        self._on_measurement = settings.trigger == "measurement"
        self._intervals: deque[float] = deque(maxlen=21)
        self.latest: Array | None = None
        self.duplicates = self.dropped = 0
        self.restart(now)

    def restart(self, now: float) -> None:
        self.fresh = False
        self.due = True  # a tick has passed with nothing to use
        self.measured_at = now  # the latest measurement's stamp, or failing that its arrival
        self._arrival: float | None = None
        self._stamp: float | None = None
        self._stepped: float | None = None
        self._longest_silence = 0.0

    @property
    def sensor_period(self) -> float:
        return (
            statistics.median(self._intervals) if len(self._intervals) > 2 else self._timer_period
        )

    @property
    def period(self) -> float:
        """The model's sample time."""
        sensor = self.sensor_period
        return sensor if self._on_measurement else max(sensor, self._timer_period)

    def offer(self, values: Array, stamp: float | None, now: float, timeout: float) -> bool:
        """Return whether the measurement is a new one."""
        if self._is_repeat(values, stamp, now, timeout):
            self.duplicates += 1
            return False
        if self._arrival is not None and now > self._arrival:
            self._intervals.append(now - self._arrival)
            self._longest_silence = max(self._longest_silence, now - self._arrival)
        self.latest, self.fresh, self._arrival, self._stamp = values, True, now, stamp
        self.measured_at = stamp if stamp and 0 < now - stamp < OTHER_CLOCK_S else now
        return True

    def _is_repeat(self, values: Array, stamp: float | None, now: float, timeout: float) -> bool:
        if self._arrival is None:
            return False
        if stamp is not None and self._stamp is not None:
            # Further back than the timeout, the sensor's clock has restarted.
            return self._stamp - timeout < stamp <= self._stamp
        soon = now - self._arrival < DUPLICATE_WINDOW * self._timer_period
        return soon and self.latest is not None and values.tolist() == self.latest.tolist()

    def cannot_wait(self, now: float) -> bool:
        """Whether the measurement that just arrived should be used now, not at the next tick.

        Left to drift against a sensor of its own rate, a timer adds a delay that wanders between
        none and a whole period, which the model would have to keep relearning.
        """
        if self.due or self._on_measurement or self._stepped is None:
            return True
        early = now - self._stepped < (1 - LONGEST_WAIT) * self._timer_period
        known = len(self._intervals) > 2
        return early and known and self.sensor_period > SAME_RATE * self._timer_period

    def overdue(self, now: float) -> int:
        """How many samples should have come since the last one."""
        if self.fresh or self._stepped is None:
            return 0
        return int((now - self._stepped) / self.period - GRACE)

    def take(self, now: float, bridged: int) -> tuple[Array, int]:
        """Use up the measurement. Returns it, and how many samples were missed before it.

        The `bridged` ones, for which a planned input went out, are missed in any case.
        """
        assert self.latest is not None
        missed = bridged
        if self._stepped is not None:
            elapsed = max(now - self._stepped, self._longest_silence)
            missed = max(int(elapsed / self.period - LATEST), bridged)
        self.dropped += missed
        self.fresh, self.due, self._stepped, self._longest_silence = False, False, now, 0.0
        return self.latest, missed


class HeldInput:
    """An input that another node sends, and that holds between its messages."""

    def __init__(self) -> None:
        self.value: Array | None = None
        self.received_at = -np.inf
        self._integral: Array | float = 0.0
        self._since = self._until = 0.0
        self._marked: tuple[Array | float, float] = 0.0, 0.0

    def receive(self, value: Array, now: float) -> None:
        if self.value is None:
            self._since = now
            self._marked = 0.0, now
        self._integrate(now)
        self.value, self.received_at = value, now

    def mark(self, now: float) -> None:
        """Note that a measurement arrived."""
        self._integrate(now)
        self._marked = self._integral, now

    def take_mean(self) -> Array | None:
        """The mean between the previous sample's mark and this one's.

        The latest value will not do: it may already be the answer to this very measurement.
        """
        (integral, end), start = self._marked, self._since
        remainder = self._integral - integral
        self._integral, self._since = np.where(np.isfinite(remainder), remainder, 0.0), end
        self._marked = 0.0, end
        return (
            np.asarray(integral) / (end - start) if self.value is not None and end > start else None
        )

    def _integrate(self, now: float) -> None:
        if self.value is not None:
            self._integral = self._integral + self.value * (now - self._until)
        self._until = now
