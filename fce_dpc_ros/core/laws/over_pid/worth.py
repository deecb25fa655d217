"""Whether the correction is helping, and when it may try again if it is not."""

import numpy as np

from ....arrays import Array, magnitude
from ....compiled import Array3, Matrix, Vector, helper, kernel
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...model import Model
from .conduct import Conduct
from .pid import Pid

SCORE_SAMPLES, LEAST_SCORED = 300, 60  # over which errors are compared
WORSE = 1.15  # ratio of mean square errors at which the correction gives way
NEGLIGIBLE = 0.3  # of σ²: a smaller difference may be chance
FIRST_WAIT, LONGEST_WAIT = 150, 5000  # samples before another try; it doubles each time
HARDER = 3.0  # ratio of the baseline's mean square error to ours when we gave way
AT_BOUND = 0.98  # of `max_correction`
LIMITING = 0.5  # share of the recent squared error that came while at the bound
OFTEN = 0.1  # share of the recent samples at the bound


@helper
def _push(lags: Matrix, newest: Vector) -> None:
    for lag in range(len(lags) - 1, -1, -1):
        for k in range(len(newest)):
            lags[lag, k] = lags[lag - 1, k] if lag else newest[k]


@kernel
def _next_difference(mean: Matrix, lags: Array3, newest_input: Vector, separate: bool) -> Vector:
    """One step of the model, on `lags` [outputs or inputs, lag, channel], which it moves on."""
    order, channels = lags.shape[1:]
    own, output = 1 if separate else channels, np.zeros(channels)
    _push(lags[1], newest_input)
    for k in range(channels):
        for i in range(2 * order * own):
            side, lag, source = i // (order * own), i // own % order, k if separate else i % own
            output[k] += mean[k, i] * lags[side, lag, source]
        output[k] = min(max(output[k], -1e6), 1e6)
    _push(lags[0], output)
    return output


class Worth(Stateful):
    """Compares our error with what the baseline alone would have made of the same disturbances.

    The model is linear, so only the difference that the baseline's commands make is simulated.
    """

    SAVED = (
        *("handbacks", "reason", "at_bound", "_wait", "_bound_error", "_error", "_rival"),
        *("_lags", "_command", "_squares", "_samples", "_conduct"),
    )

    def __init__(self, settings: Settings) -> None:
        p = settings.n_outputs
        self.handbacks, self._wait, self._samples, self.reason = 0, 0, 0, ""
        self.at_bound, self._bound_error, self._error = ([0.0] * p for _ in range(3))
        self._rival, self._command = Pid(settings, settings.period), np.zeros(p)
        self._lags, self._squares = np.zeros((2, 1, p)), [0.0, 0.0]
        self._conduct = [Conduct() for _ in range(p)]

    @property
    def limited_input(self) -> int | None:
        """One whose bound is what limits the tracking."""
        shares = zip(self._bound_error, self._error, self.at_bound, strict=True)
        limited = (part > LIMITING * whole and time > OFTEN for part, whole, time in shares)
        return next((k for k, is_limited in enumerate(limited) if is_limited), None)

    def note_correction(self, settings: Settings, correction: Array, error: Array) -> None:
        for k, (part, size) in enumerate(zip(correction.tolist(), error.tolist(), strict=True)):
            bound = abs(part) >= AT_BOUND * settings.correction_bound[k]
            self._conduct[k].share = part / (settings.correction_bound[k] or np.inf)
            self.at_bound[k] += (bound - self.at_bound[k]) / SCORE_SAMPLES
            self._error[k] += (size * size - self._error[k]) / SCORE_SAMPLES
            self._bound_error[k] += (bound * size * size - self._bound_error[k]) / SCORE_SAMPLES

    def restart(self) -> None:
        self._samples = 0

    def give_way(self, reason: str) -> None:
        self._wait = min(FIRST_WAIT << min(self.handbacks, 10), LONGEST_WAIT)
        self.reason, self.handbacks, self._samples = reason, self.handbacks + 1, 0
        self._conduct = [Conduct() for _ in self._conduct]
        self._squares[1] = min(self._squares)  # from here on it is measured, not simulated

    def has_rested(self, settings: Settings, model: Model, setpoint: Array) -> bool:
        """Call for each sample of the model. A harder task than the one it lost ends the wait."""
        square = np.dot(
            settings.output_weight, ((setpoint - model.latest_output) / model.output_scale) ** 2
        )
        self._squares[1] += (float(np.nan_to_num(square)) - self._squares[1]) / LEAST_SCORED
        self._wait = max(self._wait - 1, 0)
        return not self._wait or 0 < HARDER * self._squares[0] < self._squares[1]

    def objection(self, settings: Settings, model: Model, pid: Pid, setpoint: Array) -> str:
        """Call for each sample of the model. Why the correction should give way, if it should."""
        errors = (setpoint - model.latest_output) * settings.baseline_sign
        reach = model.output_scale / model.input_scale * settings.correction_bound
        signals = errors, setpoint, model.deviation, reach
        for conduct, *figures in zip(self._conduct, *map(np.ndarray.tolist, signals), strict=True):
            if fault := conduct.fault(*figures):
                return fault
        if self._baseline_is_better(settings, model, pid, setpoint):
            return "it tracks better than it did with the correction"
        return ""

    def _baseline_is_better(
        self, settings: Settings, model: Model, pid: Pid, setpoint: Array
    ) -> bool:
        structure, error = model.structure, setpoint - model.latest_output
        if not magnitude(error) < np.inf:
            return False
        if not self._samples:
            self.use_period(settings, model)
            self._rival.restore(pid.state())
            self._lags, self._command = (
                np.zeros((2, structure.order, len(error))),
                model.latest_input,
            )
        moved = (self._command - model.latest_input) / model.input_scale
        extra = _next_difference(
            model.estimator.present()[0], self._lags, moved, structure.separate
        )
        rival_error = error - extra * model.output_scale
        self._command = self._rival.step(settings, rival_error, setpoint)
        self._samples += 1
        weights = settings.output_weight / model.output_scale**2
        for who, each in enumerate((error, rival_error)):
            change = float(weights.dot(each * each)) - self._squares[who]
            self._squares[who] += change / min(self._samples, SCORE_SAMPLES)
        # Both errors hold the sensor's noise, which is no controller's doing.
        noise = float(model.noise.dot(settings.output_weight))
        ours, theirs = (each - min(noise, *self._squares) / 2 for each in self._squares)
        return self._samples > LEAST_SCORED and ours > WORSE * theirs + NEGLIGIBLE * noise

    def use_period(self, settings: Settings, model: Model) -> None:
        saved, self._rival = (
            self._rival.state(),
            Pid(settings, settings.period * model.measurements),
        )
        self._rival.restore(saved)
