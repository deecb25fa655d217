"""Turns messages that arrive when they please into evenly spaced samples. Times are in seconds."""

import statistics
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from ..core.controller import LONGEST_BRIDGED_GAP
from ..settings.parameters import Settings
from .host import Host
from .track import Track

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
LONGEST_CATCH_UP_S = 0.3  # of stamped samples, after the node was held up


class Sampler:
    """Keeps the newest measurement that has not been used, and counts the samples missed."""

    def __init__(self, settings: Settings, now: float) -> None:
        self._timer_period = settings.period
        self._on_measurement = settings.trigger == "measurement"
        self._by_arrival = not settings.streams_plans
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
        if self._arrival is not None and now > self._arrival and self._by_arrival:
            self.note_interval(now - self._arrival)
            self._longest_silence = max(self._longest_silence, now - self._arrival)
        self.latest, self.fresh, self._arrival, self._stamp = values, True, now, stamp
        self.measured_at = stamp if stamp and 0 < now - stamp < OTHER_CLOCK_S else now
        return True

    def note_interval(self, seconds: float) -> None:
        self._intervals.append(seconds)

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


class Moment(NamedTuple):
    """A sample that is due. `latest` is the time of the last one that is due with it."""

    time: float
    output: Array
    latest: float
    follows: bool = True  # whether it leads on from the one before


class ByTimer:
    """The timer takes the newest measurement, unless that cannot wait for it."""

    ticks = True
    is_throttled = False  # If so, it is given a measurement only now and then.
    answered: float | None = None  # the number of the latest sample, in lockstep

    def __init__(self, settings: Settings, sampler: Sampler, host: Host) -> None:
        self._settings, self._sampler, self._host = settings, sampler, host

    def record(self, now: float, output: Array, stamp: float | None) -> None:
        """Told of every measurement, even one that is not to be answered."""

    def step_back(self) -> None:
        """Time has stepped back, so earlier measurements lie in the future."""

    def step_forward(self, before: float) -> None:
        """Time has jumped ahead from `before`, so older stamps are on another scale."""

    def offer(self, now: float, output: Array, stamp: float | None) -> bool:
        """Returns whether it is a new measurement."""
        settings = self._settings
        stamp = stamp if settings.use_stamps else None
        return self._sampler.offer(output, stamp, now, settings.timeout)

    def is_due(self, now: float, on_tick: bool) -> bool:
        if on_tick or not self._sampler.cannot_wait(now):
            return on_tick and self._sampler.fresh
        self._host.set_ticking(True)
        return True

    def take(self, now: float) -> Iterator[Moment]:
        assert self._sampler.latest is not None
        yield Moment(now, self._sampler.latest, now)


class ByStamps(ByTimer):
    """Samples lie on the measurements' stamps, so it does not matter when a message arrives."""

    ticks = False

    def __init__(self, settings: Settings, sampler: Sampler, host: Host) -> None:
        super().__init__(settings, sampler, host)
        self._restart(valid_from=-np.inf)

    def step_back(self) -> None:
        self._restart(valid_from=-np.inf)

    def step_forward(self, before: float) -> None:
        self._restart(valid_from=before)

    def _restart(self, valid_from: float) -> None:
        """Forget the measurements, and ignore any more that are stamped up to `valid_from`."""
        self._outputs = Track()
        self._next = -np.inf
        self._valid_from = valid_from

    def offer(self, now: float, output: Array, stamp: float | None) -> bool:
        is_valid = time_of(self._settings, stamp, now) > self._valid_from
        return is_valid and super().offer(now, output, stamp)

    def record(self, now: float, output: Array, stamp: float | None) -> None:
        time, before = time_of(self._settings, stamp, now), self._outputs.end
        if time <= self._valid_from:
            return
        if np.isfinite(output).all():
            if before > -np.inf:
                output = nearest(output, self._outputs.at(before), self._settings.periods)
            self._outputs.add(time, output, self._settings.timeout)
        if -np.inf < before < time and not self.is_throttled:
            self._sampler.note_interval(time - before)

    def is_due(self, now: float, on_tick: bool) -> bool:
        return not on_tick

    def take(self, now: float) -> Iterator[Moment]:
        period, self._sampler.fresh = self._settings.period, False
        behind = self._outputs.end - self._next
        follows = -2 * period < behind <= max(LONGEST_CATCH_UP_S, LONGEST_BRIDGED_GAP * period)
        follows &= not self.is_throttled
        # The grid creeps towards the stamps, so that a plan's points stay between two cycles.
        slip = (behind + period / 2) % period - period / 2 if follows else 0.0
        first = self._next + min(max(slip, -1e-4 * period), 1e-4 * period)
        first = first if follows else self._outputs.end
        count = int((self._outputs.end - first) / period + 1.25)
        self._next, latest = first + count * period, first + (count - 1) * period
        for k in range(count):
            time = first + k * period
            yield Moment(time, self._outputs.at(time, period), latest, follows or k > 0)


class ByNumber(ByTimer):
    """For a simulated plant in lockstep, whose stamp is its sample's number."""

    reference_number: float | None = None
    _number: float | None = None

    def offer(self, now: float, output: Array, stamp: float | None) -> bool:
        self._number, self._sampler.latest, self._sampler.fresh = stamp, output, True
        return True

    def is_due(self, now: float, on_tick: bool) -> bool:
        return self._sampler.due and self._sampler.fresh and self._number == self.reference_number

    def take(self, now: float) -> Iterator[Moment]:
        self.answered = self._number
        self._host.set_ticking(True)
        self._sampler.restart(now)
        return super().take(now)


def time_of(settings: Settings, stamp: float | None, now: float) -> float:
    return stamp if stamp and settings.use_stamps and abs(now - stamp) < OTHER_CLOCK_S else now


def sampling_for(settings: Settings, sampler: Sampler, host: Host) -> ByTimer:
    kind = ByNumber if settings.lockstep else ByStamps if settings.streams_plans else ByTimer
    return kind(settings, sampler, host)
