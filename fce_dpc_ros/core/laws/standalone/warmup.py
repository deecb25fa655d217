"""The gentle start with no baseline, in which a hold against drift takes the baseline's place."""

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ...estimation.stride import strided
from ...learner import Learner
from ...startup.drift import MOST_ROWS, OWN_UNKNOWNS, fit_drift
from ...startup.gentle import GentleWarmup
from ...startup.probe import QUIET_SAMPLES
from .hold import Holder
from .runaway import PUSHED_LEVELS, WINDOWS, gathers_speed, grows_exponentially

REFIT_LEVELS, FITTED_LEVELS = 5, 120
ROWS_PER_UNKNOWN = 3
UNSTABLE_GROWTH = 3.5  # the logarithm of what an unstable mode has grown by
RAN_AWAY = (
    "the plant ran away in the warm-up; give it a baseline (baseline_p, baseline_i, "
    "baseline_d), or correct input_initial"
)


class HeldWarmup(GentleWarmup):
    SAVED = (*GentleWarmup.SAVED, "ran_away", "_holder", "_correction", "_pushed")

    def __init__(self, settings: Settings, may_slow: bool) -> None:
        super().__init__(settings, may_slow)
        self._holder, self._correction = Holder(settings), np.zeros(settings.n_inputs)
        self.ran_away, self._pushed = False, 0

    def signal(self, settings: Settings, random: np.random.Generator) -> Array:
        centre, test = self.centre(settings), self.test_signal(settings, random)
        levels, rest = divmod(self.excited - QUIET_SAMPLES, self.probe.samples_per_level)
        if levels > 0 and not rest and not levels % REFIT_LEVELS:
            rows, stride = self._recent_rows(centre)
            self._holder.refit(rows, stride, self.probe.samples_per_level, self.deviation)
        correction = self._holder.step(self._rows[-1][: self._p] - self._start)
        if levels > 0 and not rest:  # an input that holds for whole levels fits a strided model
            self._correction = correction
            self._pushed = (self._pushed + 1) * self._holder.is_at_limit(correction)
            distances = self._means(8 * WINDOWS[-1], self.probe.samples_per_level) - self._start
            falls = grows_exponentially(distances, self.deviation) and self._is_unstable(centre)
            outruns = self._pushed > PUSHED_LEVELS and gathers_speed(distances, self.deviation)
            self.ran_away = falls or outruns
        return centre + test + self._correction

    def _recent_rows(self, centre: Array) -> tuple[Array, int]:
        """Deviations from the start, with any gaps filled; and how many samples each row is."""
        log = self.log(min(self.excited, FITTED_LEVELS * self.probe.samples_per_level))
        stride = 1 + len(log) // MOST_ROWS
        rows = strided(log - np.append(self._start, centre), self._p, stride)
        index = np.flatnonzero(np.isfinite(rows).all(axis=1))
        if 2 * len(index) <= len(rows):
            return rows[:0], stride
        filled = [np.interp(np.arange(len(rows)), index, column[index]) for column in rows.T]
        return np.column_stack(filled), stride

    def _is_unstable(self, centre: Array) -> bool:
        """Whether the growth is the plant's own, and not the test signal's."""
        rows = self._recent_rows(centre)[0]
        drift = fit_drift(rows[:, : self._p], rows[:, self._p :])
        # With many inputs and few rows, the fit would find an unstable mode in anything.
        if drift is None or len(rows) < ROWS_PER_UNKNOWN * (len(centre) + OWN_UNKNOWNS):
            return False
        rates = np.sqrt(drift.damping**2 / 4 - drift.stiffness.clip(max=0)) - drift.damping / 2
        return bool((rates * len(rows) > UNSTABLE_GROWTH).any())


class StandaloneLearner(Learner):
    GENTLE_WARMUP = HeldWarmup
