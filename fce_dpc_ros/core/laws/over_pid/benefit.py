"""Decides whether the correction is helping, and when it may try again if it is not."""

import numpy as np

from ....arrays import Array, State
from ....compiled import Array3, Matrix, Vector, helper, kernel
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...model import Model
from ...supervision.benefit import Benefit
from .pid import Pid

# Times count in samples of the model here. In the shared check, each stands for so many seconds
# of scoring, or of waiting.
SCORED_S, WAITED_S = 0.01, 0.02
WORSE_RATIO = 1.15  # of mean square errors. On steps that saturate, no correction can do better.
RESTING_SAMPLES, SLIGHT = 300, 0.1  # It rests after this long within this share of the bound.
LONGER_WAIT = 4  # times as long, if the simulation says that the correction helps a lot
# A ratio of mean square errors, the PID's to ours, at which it corrects again, and their window.
WORTHWHILE, RECENT_ERROR_SAMPLES = 3.0, 60
NOISE_FLOOR = 2.0  # σ²; a smaller mean square error is no evidence of harm
# After harm it has this share of `max_correction`, which grows by e in so many useful samples.
TRIAL_SHARE, TRIAL_SAMPLES = 0.05, 150

LARGE_CORRECTION = 0.5  # of what it may use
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
    """`fade_reason` says why the correction has faded. One that has little to add `is_resting`,
    with a `weight` that falls to zero, until the PID's error grows. It may use a `share` of its
    bound.

    Our error is compared with what the PID alone would have made of the same disturbances,
    simulated on the model. A model that is wrong enough to do harm also hides that harm, so a
    second test uses none: a large correction must not keep pushing against the error, nor swing
    with an error that the reference's moves do not explain.
    """

    SAVED = (
        *("fade_reason", "handbacks", "is_resting", "share", "weight", "_check", "_shares"),
        *("_setpoint", "_travel", "_rival", "_lags", "_command", "_recent", "_samples"),
        "_slight_for",
    )

    def __init__(self, settings: Settings) -> None:
        p = settings.n_outputs
        self.fade_reason, self.handbacks, self.is_resting = "", 0, False
        self.share = self.weight = 1.0
        self._shares = np.zeros((3, p))  # of recent samples: opposing, far up, and far down
        self._setpoint, self._travel = np.full(p, np.nan), np.zeros(p)  # the reference's, lately
        self._rival, self._command = Pid(settings, settings.period), np.zeros(p)
        self._check, self._lags, self._samples = Benefit(1, WORSE_RATIO), np.zeros((2, 1, p)), 0
        self._recent, self._slight_for = np.zeros(2), 0  # recent errors: ours, and the PID's

    def interrupt(self) -> None:
        self._samples, self.is_resting, self.weight = 0, False, 1.0

    def clear_alarm(self) -> None:
        """The output was blocked, which explains any harm that was scored."""
        self.fade_reason = ""
        self._check.restart()

    def fade_out(self, fade_reason: str) -> None:
        if not self._check.waits[0]:
            self._check.fade_out()
        self.fade_reason, self.handbacks, self._samples = fade_reason, self.handbacks + 1, 0
        self._shares[:], self._recent[:] = 0.0, self._recent.min()

    def review(
        self, settings: Settings, model: Model, pid: Pid, setpoint: Array, correction: Array
    ) -> None:
        """Call for each sample of the model."""
        weights = np.sqrt(settings.output_weight) / model.output_scale
        error = weights * (setpoint - model.latest_output)
        square, noise = float(error @ error), float(model.noise.dot(settings.output_weight))
        if not square < np.inf:
            return
        if self.fade_reason or self.is_resting:
            self._watch_the_pid(error, square)
        elif harm := self._harm(settings, model, setpoint, correction):
            self.fade_out(harm)
            self.share = TRIAL_SHARE
        else:
            effect = weights * self._effect(settings, model, pid, setpoint)
            self._check.record(error, effect, np.sqrt([NOISE_FLOOR * noise]), SCORED_S)
            is_slight = (abs(correction) < SLIGHT * np.array(settings.correction_bound)).all()
            self._slight_for = (self._slight_for + 1) * bool(is_slight)
            self._decide(square, float((error + effect) @ (error + effect)))

    def _watch_the_pid(self, error: Array, square: float) -> None:
        """Its error is now measured, and no model is needed."""
        self._recent[1] += (square - self._recent[1]) / RECENT_ERROR_SAMPLES
        if self.fade_reason:
            self._check.record(error, error, np.zeros(1), WAITED_S)
        is_needed = self._recent[1] > WORTHWHILE * self._recent[0]
        if is_needed or not self._check.waits[0]:
            self.fade_reason, self.is_resting = "", self.is_resting and not is_needed
        # An abrupt fade would be a step of load for the PID.
        self.weight = max(self.weight - 1 / RESTING_SAMPLES, 0.0) if self.is_resting else 1.0

    def _decide(self, *squares: float) -> None:
        self._recent += (squares - self._recent) / min(self._samples, RECENT_ERROR_SAMPLES)
        ours, theirs = self._recent.tolist()
        # Backlash can fool the simulation, so in the end the PID is tried alone whatever that says.
        samples_until_rest = RESTING_SAMPLES * (1 if theirs < WORTHWHILE * ours else LONGER_WAIT)
        if self._slight_for >= samples_until_rest:
            self.is_resting, self._samples, self._slight_for = True, 0, 0
            self._recent[1] = ours
        elif self._check.waits[0]:
            self.fade_out("the correction has faded: it did not help")
        elif ours < theirs:
            self.share = min(self.share * (1 + 1 / TRIAL_SAMPLES), 1.0)

    def _harm(self, settings: Settings, model: Model, setpoint: Array, correction: Array) -> str:
        error = (setpoint - model.latest_output) * settings.baseline_sign
        self._travel += (
            np.nan_to_num(abs(setpoint - self._setpoint)) - self._travel / RECENT_SAMPLES
        )
        self._setpoint = setpoint
        large = LARGE_CORRECTION * self.share * np.array(settings.correction_bound)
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

    def _effect(self, settings: Settings, model: Model, pid: Pid, setpoint: Array) -> Array:
        """How far the outputs are from where the PID alone would have them. The model is linear,
        so only the difference between the two commands is simulated.
        """
        structure, error = model.structure, setpoint - model.latest_output
        if not self._samples:
            self._check.restart()
            self._rival = Pid(settings, settings.period * model.measurements)
            self._rival.restore(pid.state())
            self._lags = np.zeros((2, structure.order, len(error)))
            self._command = model.latest_input
        moved = (self._command - model.latest_input) / model.input_scale
        mean = model.estimator.present()[0]
        effect = -_next_difference(mean, self._lags, moved, structure.separate) * model.output_scale
        self._command = self._rival.step(settings, error + effect, setpoint)
        self._samples += 1
        return effect

    def state(self) -> State:
        return super().state() | {"period": self._rival.period}

    def restore(self, state: State) -> None:
        self._rival.set_period(state["period"])
        super().restore(state)
