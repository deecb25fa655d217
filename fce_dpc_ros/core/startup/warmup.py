"""The warm-up: a bounded test signal, and the log of what the plant did."""

import numpy as np

from ...arrays import Array, State
from ...settings.parameters import Settings
from ...storage.checkpoint import fill_arrays

# Mixed hold times excite fast and slow dynamics alike, and alternating keeps the mean near zero.
HOLD_TIMES = (1, 2, 3, 5, 8)
OVERTIME_STRETCH = 6  # a response too faint to see so far may be a slow one
# With output limits the signal starts small and grows, and shrinks when an output nears one.
SMALLEST_SHARE, GROWTH, SHRINKAGE = 0.03, 1.1, 0.6
USABLE_MARGIN, LOOK_AHEAD, RETREAT_SAMPLES = 0.6, 4, 5
LONGEST_LOG = 5  # in warm-up lengths


class Warmup:
    """Collects rows [y, u], from this controller's signal or from another controller's inputs."""

    def __init__(self, settings: Settings) -> None:
        self._p, m = settings.n_outputs, settings.n_inputs
        self._rows: list[Array] = []
        self.samples = 0  # measured rows so far
        self.excited = 0  # how many of them this controller's signal drove
        self._signs, self._holds = np.ones(m), np.zeros(m)
        self._share, self._ceiling, self._retreat = SMALLEST_SHARE, 1.0, 0
        self._capacity = LONGEST_LOG * max(settings.warmup_length, 1)

    def log(self, latest: int | None = None) -> Array:
        return np.array(self._rows[-latest:] if latest else self._rows)

    def add(self, output: Array, held_input: Array) -> None:
        self._rows.append(np.append(output, held_input))
        self.samples += 1
        del self._rows[: -self._capacity]

    def add_gap(self) -> None:
        if self._rows and not np.isnan(self._rows[-1][0]):
            self._rows.append(self._rows[-1] * np.nan)

    def set_input(self, applied: Array) -> None:
        if self._rows:
            self._rows[-1][self._p :] = applied

    def shift(self, change: Array) -> None:
        self._rows = [row + change for row in self._rows]

    @staticmethod
    def centre(settings: Settings) -> Array:
        """Next to a limit the centre moves inwards, so that both levels fit."""
        span = np.subtract(settings.input_max, settings.input_min)
        margin = np.minimum(settings.amplitude, span / 2)
        return np.clip(settings.initial, settings.input_min + margin, settings.input_max - margin)

    def signal(self, settings: Settings, random: np.random.Generator) -> Array:
        """The next input, for the output that was just added."""
        self.excited += 1
        amplitude = np.array(settings.amplitude)
        centre = self.centre(settings)
        amplitude = amplitude * self._allowed_share(settings, centre)
        if settings.warmup_signal == "white":
            return centre + amplitude * random.standard_normal(len(centre))
        due = self._holds <= 0
        flips = due if self.excited > 1 else random.random(len(centre)) < 0.5
        self._signs[flips] *= -1
        stretch = OVERTIME_STRETCH if self.samples > settings.warmup_length else 1
        self._holds[due] = stretch * random.choice(HOLD_TIMES, np.count_nonzero(due))
        self._holds -= 1
        return centre + amplitude * self._signs

    def _allowed_share(self, settings: Settings, centre: Array) -> float:
        low = np.maximum(settings.output_min, settings.trip_min)
        high = np.minimum(settings.output_max, settings.trip_max)
        if np.isinf(low).all() and np.isinf(high).all():
            return 1.0
        recent = self.log(2 * RETREAT_SAMPLES)
        recent = recent[np.isfinite(recent[:, 0])]
        start, output = self._rows[0][: self._p], recent[-1, : self._p]
        slope = output - recent[max(len(recent) - 2, 0), : self._p]
        ahead = output + LOOK_AHEAD * slope - start
        rising = (slope > 0) & (high > start) & (ahead > USABLE_MARGIN * (high - start))
        falling = (slope < 0) & (low < start) & (ahead < USABLE_MARGIN * (low - start))

        self._retreat -= 1
        if (rising | falling).any() and self._retreat <= 0:
            # The plant's sign is unknown, so undo whatever the inputs have lately been doing.
            self._signs[:] = np.where((recent[:, self._p :] - centre).sum(axis=0) > 0, -1, 1)
            self._holds[:] = self._retreat = RETREAT_SAMPLES
            self._ceiling = max(self._share * SHRINKAGE, SMALLEST_SHARE)
        self._share = min(self._share * GROWTH, self._ceiling)
        return self._share

    def state(self) -> State:
        return {
            "log": self.log(),
            "signs": self._signs.copy(),
            "holds": self._holds.copy(),
            "counts": [self.samples, self.excited, self._retreat],
            "shares": [self._share, self._ceiling],
        }

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "Warmup":
        warmup = cls(settings)
        warmup._rows = list(state["log"].reshape(-1, settings.n_outputs + settings.n_inputs).copy())
        fill_arrays({"signs": warmup._signs, "holds": warmup._holds}, state)
        warmup.samples, warmup.excited, warmup._retreat = state["counts"]
        warmup._share, warmup._ceiling = state["shares"]
        return warmup
