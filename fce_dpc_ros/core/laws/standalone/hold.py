"""Holds a plant that drifts during the warm-up, with a PD that is tuned on a rough model."""

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...startup.drift import Drift, fit_drift

TIME_CONSTANT_LEVELS, DELAY_MARGIN = 6, 4  # the hold's time constant, in levels and in dead times
MAX_HOLD = 0.25  # of the input range
CLEAR_DISTANCE = 15.0  # deviations of the noise


def holding_gains(drift: Drift, bandwidth: float) -> tuple[Array, Array, Array]:
    """u = bias − P y − D y′ adds only the stiffness and damping that the plant lacks."""
    stiffness = np.maximum(bandwidth**2, drift.damping * bandwidth / 2)
    spring = np.maximum(stiffness - 2 * np.maximum(drift.stiffness, 0), 0.0)
    lacking = spring / stiffness
    spring += np.maximum(-drift.stiffness, 0)
    damper = lacking * np.maximum(1.8 * bandwidth - drift.damping, 0.0)
    # Weak couplings are mostly noise at this stage, and inverting them would kick other outputs.
    gain = drift.gain * (2 * abs(drift.gain) >= abs(drift.gain).max(axis=1, keepdims=True))
    sizes = np.linalg.norm(gain, axis=1)
    sizes[sizes == 0] = 1.0
    inverse = np.linalg.pinv(gain / sizes[:, None], 0.1) / sizes
    return -inverse @ (lacking * drift.push), inverse * spring, inverse * damper


class Holder(Stateful):
    """Steers the outputs back to where they started, once they have clearly left it."""

    SAVED = ("_gains", "_bias", "_level", "_slope", "_filter_gain", "_engaged")

    def __init__(self, settings: Settings) -> None:
        p, m = settings.n_outputs, settings.n_inputs
        self._reach = MAX_HOLD * np.array(settings.input_range)
        self._gains, self._bias = np.zeros((m, 2 * p)), np.zeros(m)
        self._level, self._slope = np.zeros(p), np.zeros(p)
        self._filter_gain, self._engaged = 0.3, False

    def refit(self, rows: Array, stride: int, samples_per_level: int, noise: Array) -> None:
        """Each row [y, u] is the mean of `stride` samples."""
        p = len(self._level)
        self._engaged |= bool((abs(self._level) > CLEAR_DISTANCE * noise).any())
        if self._engaged and (drift := fit_drift(rows[:, :p], rows[:, p:])) and drift.gain.any():
            bandwidth = 1 / (
                TIME_CONSTANT_LEVELS * samples_per_level / stride + DELAY_MARGIN * drift.delay
            )
            self._bias, spring, damper = holding_gains(drift, bandwidth)
            self._gains = np.hstack([spring, damper * stride])
            self._filter_gain = min(3 * bandwidth / stride, 0.6)

    def is_at_limit(self, correction: Array) -> bool:
        return bool((abs(correction) >= self._reach).any())

    def step(self, deviation: Array) -> Array:
        """The correction to the input."""
        error, gain = deviation - self._level - self._slope, self._filter_gain
        self._level = self._level + self._slope + gain * (2 - gain) * error
        self._slope = self._slope + gain * gain * error
        wanted = self._bias - self._gains @ np.append(self._level, self._slope)
        return wanted.clip(-self._reach, self._reach)
