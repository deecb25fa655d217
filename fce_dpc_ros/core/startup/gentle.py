"""The gentle start: a small test signal, added to a baseline or to a hold against drift."""

import math
from typing import ClassVar

import numpy as np

from ...arrays import Array, State
from ...settings.parameters import Settings
from ...storage.stateful import Stateful, completed
from ..estimation.stride import LONGEST_STRIDE, strided
from .probe import AMPLE_MOVEMENT, MOST_LEVELS, QUIET_SAMPLES, Probe
from .warmup import GROWTH, LOOK_AHEAD, SHRINKAGE, SMALLEST_SHARE, USABLE_MARGIN, Warmup

MOVEMENT_LEVELS, MOVEMENT_LAG = 24, 3  # movement is the spread of second differences over this lag
REDUCED_SHARE = 0.2  # of the usual size, near an output limit or behind a driver's rate limit
MARGIN_MEMORY = 0.98  # per level, of how much of the margin to an output limit has been used


class GentleWarmup(Stateful, Warmup):
    """Its log has a row for every sample, with NaN for an output that was missed."""

    SAVED: ClassVar[tuple[str, ...]] = (
        *("samples", "excited", "probe", "softened_at"),
        *("_noise", "_quantum", "_ceiling", "_start", "_slowed_at", "_used"),
    )

    def __init__(self, settings: Settings, may_slow: bool) -> None:
        Warmup.__init__(self, settings)
        p, m = settings.n_outputs, settings.n_inputs
        self._capacity = MOST_LEVELS * (LONGEST_STRIDE if may_slow else 2)
        self.probe = Probe(m, may_slow)
        self._used = 0.0  # lately, of the margin to an output limit
        self._slowed_at: list[int] = []
        self.softened_at, self._start = 0, np.zeros(p)
        self._signals: list[Array] = []  # a row of the test signal for each of the log
        self._noise, self._quantum = np.full(p, np.inf), np.full(p, np.inf)

    @property
    def deviation(self) -> Array:
        """Of the sensor's noise, or of its rounding if that is larger. Infinite until known."""
        return np.maximum(self._noise, np.nan_to_num(self._quantum, posinf=0.0) / math.sqrt(12))

    @property
    def is_driving(self) -> bool:
        """Whether our signal moves the plant, rather than another controller."""
        return self.excited > self.samples / 2

    def samples_at_least_as_slow(self, samples_per_level: int) -> int:
        """How many of the latest had a test signal at least as slow as this."""
        power = samples_per_level.bit_length() - 1
        return (
            len(self._rows)
            if not power
            else max([0, *(self.samples - at for at in self._slowed_at[power - 1 :])])
        )

    def signal_log(self) -> Array:
        """The log, with the test signal alone in place of the inputs."""
        return np.hstack([self.log()[:, : self._p], self._signals])

    def add(self, output: Array, held_input: Array) -> None:
        super().add(output, held_input)
        self._signals.append(np.zeros(len(held_input)))
        del self._signals[: -self._capacity]

    def add_gap(self) -> None:
        if self._rows:
            self._signals.append(self._signals[-1])
            self._rows.append(self._rows[-1].copy())
            self._rows[-1][: self._p] = np.nan
            del self._rows[: -self._capacity], self._signals[: -self._capacity]

    def shift(self, change: Array) -> None:
        super().shift(change)
        self._start = self._start + change[: self._p]

    def soften(self) -> None:
        """Shrink the signal, so that a driver's rate limit no longer hides the plant's gain."""
        self.softened_at, self._ceiling = self.samples, self._ceiling * REDUCED_SHARE

    def test_signal(self, settings: Settings, random: np.random.Generator) -> Array:
        """The part to add to whatever holds the plant, for the output that was just added."""
        self.excited += 1
        output, since = self._rows[-1][: self._p], self.excited - QUIET_SAMPLES
        if self.excited == 1:
            self._start = output.copy()
        elif len(self._rows) > 1:
            change = abs(output - self._rows[-2][: self._p])
            self._quantum = np.where(change > 0, np.minimum(change, self._quantum), self._quantum)
        if since == 0:
            accelerations = _finite_rows(np.diff(self.log(QUIET_SAMPLES)[:, : self._p], 2, axis=0))
            self._noise = (
                accelerations.std(axis=0) / math.sqrt(6) if len(accelerations) else 0 * output
            )
        if since >= 0 and not since % self.probe.samples_per_level:
            # The quiet start may have held a transient. Third differences hold little but noise.
            jerks = _finite_rows(np.diff(self.log(MOVEMENT_LEVELS)[:, : self._p], 3, axis=0))
            if len(jerks) > MOVEMENT_LEVELS / 2:
                self._noise = np.minimum(self._noise, 2 * jerks.std(axis=0) / math.sqrt(20))
            movement = self.movement(settings, self.probe.samples_per_level)
            if self._nears_limit(settings) or self.softened_at:
                movement[:] = AMPLE_MOVEMENT
            if settings.warmup_amplitude:
                self.probe.share[:] = 1.0
                movement = np.minimum(movement, AMPLE_MOVEMENT)
            self.probe.next_level(movement, random)
            if self.probe.samples_per_level > 1 << len(self._slowed_at):
                self._slowed_at.append(self.samples)
        return self._sized(settings, self._ceiling * self.probe.signal)

    def _sized(self, settings: Settings, shares: Array) -> Array:
        """A plant that hardly answers may be held by friction, which no slow signal overcomes.

        So the signal grows as it slows, but its moves stay as small as they were.
        """
        usual = np.array(settings.amplitude)
        has_slowed = self.probe.samples_per_level > 1
        wanted = shares * (settings.largest_amplitude if has_slowed else usual)
        last = self._signals[-2:][0]  # the first sample has only its own row, of zeros
        self._signals[-1] = wanted.clip(last - 2 * usual, last + 2 * usual)
        return self._signals[-1].copy()

    def _means(self, count: int, samples: int) -> Array:
        """The outputs' latest `count` means, of so many samples each."""
        return strided(self.log(count * samples + (samples > 1)), self._p, samples)[:, : self._p]

    def movement(self, settings: Settings, samples: int) -> Array:
        """How much the outputs accelerate at this time scale, in deviations of their noise.

        Each input gets the figure of its own output if they pair up, or else of the stillest.
        """
        rows = self._means(MOVEMENT_LEVELS, samples)
        accelerations = _finite_rows(
            rows[2 * MOVEMENT_LAG :]
            - 2 * rows[MOVEMENT_LAG:-MOVEMENT_LAG]
            + rows[: -2 * MOVEMENT_LAG]
        )
        if len(accelerations) < 2:
            return np.zeros(settings.n_inputs)
        # Averaging does nothing against rounding, unless noise stirs it.
        deviation = self.deviation
        noise = np.maximum(deviation / math.sqrt(samples), deviation - self._noise)
        ratios = accelerations.std(axis=0) / (math.sqrt(6) * noise + 1e-200)
        ratios[np.equal(settings.output_weight, 0)] = AMPLE_MOVEMENT
        return ratios if self._p == settings.n_inputs else np.full(settings.n_inputs, ratios.min())

    def _nears_limit(self, settings: Settings) -> bool:
        """With output limits the signal starts smaller still, and shrinks when one comes near."""
        low = np.maximum(settings.output_min, settings.trip_min) - self._start
        high = np.minimum(settings.output_max, settings.trip_max) - self._start
        if np.isinf(low).all() and np.isinf(high).all():
            return False
        recent = self.log(self.probe.samples_per_level + 1)[:, : self._p] - self._start
        slope = recent[-1] - recent[0]
        ahead = recent[-1] + LOOK_AHEAD * slope
        margin = np.where(ahead > 0, high, -low)
        is_approaching = (ahead * slope > 0) & (margin > 0)
        used = np.where(is_approaching, abs(ahead) / margin.clip(1e-300), 0.0).max()
        self._used = max(float(used), self._used * MARGIN_MEMORY)
        if self.excited == QUIET_SAMPLES:
            self._ceiling = REDUCED_SHARE
        elif used > USABLE_MARGIN:
            self._ceiling = max(self._ceiling * SHRINKAGE, SMALLEST_SHARE)
        elif self._used < USABLE_MARGIN / 4 and not self.softened_at:
            self._ceiling = min(self._ceiling * GROWTH, 1.0)
        return self._used > USABLE_MARGIN / 4

    def state(self) -> State:
        return {**super().state(), "log": self.log(), "signals": np.array(self._signals)}

    def restore(self, state: State) -> None:
        super().restore(completed(state, super().state()))
        self._rows = list(state["log"].copy())
        unknown = np.zeros((len(self._rows), len(self.probe.signal)))
        self._signals = list(state.get("signals", unknown).copy())


def _finite_rows(rows: Array) -> Array:
    return rows[np.isfinite(rows).all(axis=1)]
