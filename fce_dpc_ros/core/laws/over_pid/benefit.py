"""Decides whether the correction is helping, and when it may try again if it is not."""

import numpy as np

from ....arrays import Array, State, magnitude
from ....compiled import Array3, Matrix, Vector, helper, kernel
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...model import Model
from .pid import Pid

SCORE_SAMPLES, MIN_SCORE_SAMPLES = 300, 60  # over which errors are compared
WORSE_RATIO = 1.15  # of mean square errors, at which the correction gives way
NEGLIGIBLE_ERROR = 0.3  # of σ²: a smaller difference may be chance
FIRST_WAIT, LONGEST_WAIT = 150, 5000  # samples before another try; it doubles each time
HARDER_RATIO = 3.0  # growth of the baseline's mean square error that ends the wait

LARGE_CORRECTION = 0.5  # of `max_correction`
CLEAR_ERROR = 10.0  # deviations of the noise; a smaller error is no evidence
# Shares of the latest samples that a large correction may spend with a clear error: pushing against
# it, of which braking needs a little, and pushing each way in turn.
RECENT_SAMPLES, MAX_OPPOSING, MAX_SWINGING = 100, 0.3, 0.12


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


class BenefitMonitor(Stateful):
    """`objection` says why the correction has given way, and is empty while it may act.

    Our error is compared with what the PID alone would have made of the same disturbances,
    simulated on the model. A model that is wrong enough to do harm also hides that harm, so a
    second test uses none: a large correction must not keep pushing against the error, nor swing
    with an error that the reference's moves do not explain.
    """

    SAVED = (
        *("objection", "handbacks", "_wait", "_shares", "_setpoint", "_travel"),
        *("_rival", "_lags", "_command", "_squares", "_samples"),
    )

    def __init__(self, settings: Settings) -> None:
        p = settings.n_outputs
        self.objection, self.handbacks, self._wait = "", 0, 0
        self._shares = np.zeros((3, p))  # of recent samples: opposing, far up, and far down
        self._setpoint, self._travel = np.full(p, np.nan), np.zeros(p)  # the reference's, lately
        self._rival, self._command = Pid(settings, settings.period), np.zeros(p)
        self._lags, self._samples = np.zeros((2, 1, p)), 0
        self._squares = [0.0, 0.0]  # the mean square errors: ours, and the PID's alone

    def interrupt(self) -> None:
        self._samples = 0

    def give_way(self, objection: str) -> None:
        self._wait = min(FIRST_WAIT << min(self.handbacks, 10), LONGEST_WAIT)
        self.objection, self.handbacks, self._samples = objection, self.handbacks + 1, 0
        self._shares[:] = 0.0
        self._squares[1] = min(self._squares)  # From here on it is measured, not simulated.

    def review(
        self, settings: Settings, model: Model, pid: Pid, setpoint: Array, correction: Array
    ) -> None:
        """Call for each sample of the model."""
        error = setpoint - model.latest_output
        if not magnitude(error) < np.inf:
            return
        if self.objection:
            self._wait_to_retry(settings, model, error)
        elif harm := self._harm(settings, model, setpoint, correction):
            self.give_way(harm)
        elif self._baseline_is_better(settings, model, pid, setpoint):
            self.give_way("it tracks better than it did with the correction")

    def _wait_to_retry(self, settings: Settings, model: Model, error: Array) -> None:
        square = float(np.dot(settings.output_weight, (error / model.output_scale) ** 2))
        self._squares[1] += (square - self._squares[1]) / MIN_SCORE_SAMPLES
        self._wait -= 1
        if self._wait <= 0 or 0 < HARDER_RATIO * self._squares[0] < self._squares[1]:
            self.objection = ""

    def _harm(self, settings: Settings, model: Model, setpoint: Array, correction: Array) -> str:
        error = (setpoint - model.latest_output) * settings.baseline_sign
        self._travel += (
            np.nan_to_num(abs(setpoint - self._setpoint)) - self._travel / RECENT_SAMPLES
        )
        self._setpoint = setpoint
        large = LARGE_CORRECTION * np.array(settings.correction_bound)
        side = np.sign(correction) * (abs(correction) > large)
        # A correction that leaves less error than it would cause is only slightly overdone.
        clear = np.maximum(
            CLEAR_ERROR * model.deviation, large * model.output_scale / model.input_scale
        )
        unexplained = side * (abs(error) > clear + self._travel)
        states = np.array([side * error < -clear, unexplained > 0, unexplained < 0])
        self._shares += (states - self._shares) / RECENT_SAMPLES
        if self._shares[0].max() > MAX_OPPOSING:
            return "the correction kept pushing away from the reference"
        if self._shares[1:].min(axis=0).max() > MAX_SWINGING:
            return "the correction kept the loop swinging"
        return ""

    def _baseline_is_better(
        self, settings: Settings, model: Model, pid: Pid, setpoint: Array
    ) -> bool:
        """The model is linear, so only the difference between the two commands is simulated."""
        structure, error = model.structure, setpoint - model.latest_output
        if not self._samples:
            self._rival = Pid(settings, settings.period * model.measurements)
            self._rival.restore(pid.state())
            self._lags = np.zeros((2, structure.order, len(error)))
            self._command = model.latest_input
        moved = (self._command - model.latest_input) / model.input_scale
        mean = model.estimator.present()[0]
        extra = _next_difference(mean, self._lags, moved, structure.separate)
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
        worse = ours > WORSE_RATIO * theirs + NEGLIGIBLE_ERROR * noise
        return self._samples > MIN_SCORE_SAMPLES and worse

    def state(self) -> State:
        return super().state() | {"period": self._rival.period}

    def restore(self, state: State) -> None:
        self._rival.set_period(state["period"])
        super().restore(state)
