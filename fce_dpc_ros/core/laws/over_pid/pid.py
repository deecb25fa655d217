"""The user's own controller. Its integral is its own, and never takes in the correction."""

import numpy as np

from ....arrays import Array
from ....compiled import Matrix, Vector, kernel
from ....settings.parameters import Settings
from ....storage.stateful import Stateful

DERIVATIVE_FILTER = 0.1  # its time constant, as a share of d/p
# The rows of `Pid.gains` and of `Pid.terms`, which have a column per channel.
GAIN_P, GAIN_I, GAIN_D, FILTER_GAIN, FEEDFORWARD, INITIAL, LOW, HIGH = range(8)
INTEGRAL, SLOPE, ERROR = range(3)


@kernel
def _step(gains: Matrix, terms: Matrix, error: Vector, reference: Vector, period: float) -> Vector:
    command = np.empty(len(error))
    for k in range(len(error)):
        gain, term = gains[:, k], terms[:, k]
        if not np.isnan(term[ERROR]):
            term[SLOPE] += gain[FILTER_GAIN] * ((error[k] - term[ERROR]) / period - term[SLOPE])
        term[ERROR], growth = error[k], gain[GAIN_I] * period * error[k]
        wanted = gain[INITIAL] + gain[FEEDFORWARD] * reference[k] + gain[GAIN_P] * error[k]
        wanted += term[INTEGRAL] + growth + gain[GAIN_D] * term[SLOPE]
        command[k] = min(max(wanted, gain[LOW]), gain[HIGH])
        if np.sign(wanted - command[k]) * growth <= 0:  # it does not wind up
            term[INTEGRAL] += growth
    return command


class Pid(Stateful):
    """u = `input_initial` + feedforward × r + p e + i ∫e dt + d de/dt, for input k and output k."""

    SAVED = ("terms",)

    def __init__(self, settings: Settings, period: float) -> None:
        self.period, self.terms = period, np.zeros((3, settings.n_inputs))
        self.use(settings)
        self.interrupt()

    def set_period(self, period: float) -> None:
        self.period = period
        self.use(self._settings)

    def use(self, settings: Settings) -> None:
        p, i, d = np.array(settings.baseline)
        lead = abs(d) / np.where(p != 0, abs(p), np.inf)
        # A long filter would undo a large derivative gain, so it is two samples at most.
        smoothing = np.minimum(DERIVATIVE_FILTER * lead, 2 * settings.period)
        limits = settings.input_min, settings.input_max
        filter_gain = self.period / (self.period + smoothing)
        self.gains = np.array(
            [p, i, d, filter_gain, settings.feedforward, settings.initial, *limits]
        )
        self._settings = settings

    def step(self, settings: Settings, error: Array, reference: Array | None = None) -> Array:
        if settings is not self._settings:
            self.use(settings)
        reference = 0 * error if reference is None else reference
        return _step(self.gains, self.terms, error, reference, self.period)

    def follow(self, command: Array, reference: Array, rate: float) -> None:
        """While another controller commands, get ready to go on from its slow mean."""
        gains = self.gains
        # A weak integrator would take for ever to unwind what it was given.
        pace = 4 * abs(gains[GAIN_I]) * self.period / (abs(gains[GAIN_P]) + 1e-300)
        rest = gains[INITIAL] + gains[FEEDFORWARD] * reference + self.terms[INTEGRAL]
        self.terms[INTEGRAL] += np.minimum(rate, pace) * (command - rest)
        self.interrupt()

    def interrupt(self) -> None:
        self.terms[SLOPE], self.terms[ERROR] = 0.0, np.nan
