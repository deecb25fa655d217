"""Learns a drive's step response with a bank of invariant Kalman filters."""

import numpy as np

from ....arrays import Array, State
from ....compiled import Array3, Array4, Matrix, Vector, compile_now, dot, kernel
from ....settings.parameters import Settings
from ....storage.checkpoint import fill_arrays
from ...estimation import kernels
from ...estimation.adaptation import BankEstimator
from ...estimation.prior import Prior
from ...model import Memory, Model
from .prior import MEMORY_S, StepStructure, output_bounds, prior_for, structure_for

compile_now(kernels.weigh, kernels.merge)

FORGETTING = (1e-5, 1e-3, 1e-1)  # 1 − α² of each filter, per second of motion
EVIDENCE_S = 5.0  # over which the filters' likelihoods count
HANDICAP = 40.0  # the most by which a filter's loss trails the best, so that it can catch up soon
FIRST_DEVIATION, LEAST_DEVIATION = 0.1, 1e-3  # σ, in `max_correction`s
NOISE_S, CORRELATED_S = 0.5, 0.03  # over which σ² is averaged; within which errors are alike
LOAD_S, LOAD_LAGS = 0.02, 0.5  # The load is followed in this time, plus so much of the lag.
LOAD_SURPRISE = 3.0  # deviations; any more of an innovation is taken for a sudden load
UNKNOWN_PAST_S = 0.25  # for which nothing is learnt after a break, as it may have been moving
KNOWN_LAG_S = 0.02  # the deviation of a lag that counts as learnt
LONGEST_HOLD_S = 0.25  # for which a sensor may repeat a reading, and only then renew it
NOTHING, LOAD, EVERYTHING = 0.0, 1.0, 2.0  # what a sample may teach
LATEST, AGE, HOLD, COUNT, TARGET = range(5)  # the rows of the sensor's state
INNOVATION, VARIANCE, LAG, LOAD_CHANGE, LAG_DOUBT = range(5)  # and of the figures of a sample


@kernel
def _gather(
    output: Vector,
    commands: Matrix,
    usual: Vector,
    shapes: Matrix,
    stride: int,
    longest_hold: float,
    sensor: Matrix,
    sums: Matrix,
) -> None:
    """Add each new reading, and its regressors, to the sums for this sample of the model. Then
    move the commands on by one measurement. NaN is no reading.
    """
    moves = np.empty(len(usual))
    for k in range(len(output)):
        for i in range(commands.shape[1] - 1, 0, -1):
            commands[k, i] = commands[k, i - 1]
        sensor[AGE, k] += 1
        if np.isnan(output[k]):
            continue
        if output[k] != sensor[LATEST, k]:
            sensor[HOLD, k] = min(sensor[AGE, k], 1.1 * sensor[HOLD, k], longest_hold)
            sensor[LATEST, k], sensor[AGE, k] = output[k], 0.0
        elif sensor[AGE, k] < 2 * sensor[HOLD, k]:
            continue  # A slow sensor is repeating itself, and its age would be taken for lag.
        past = commands[k, 1:]
        for i in range(len(moves)):
            moves[i] = past[i * stride] - past[(i + 1) * stride]
        for j in range(len(shapes)):
            sums[k, j] -= dot(shapes[j], moves)
        sums[k, len(shapes)] += past[0]
        sensor[TARGET, k] += output[k] - past[0] + dot(usual, moves)
        sensor[COUNT, k] += 1


@kernel
def _learn(
    mean: Array3,
    covariance: Array4,
    prior_mean: Matrix,
    prior_covariance: Array3,
    scores: Array3,
    hypotheses: Matrix,
    rows: Matrix,
    sensor: Matrix,
    teaches: Vector,
    noises: Matrix,
    period: float,
    figures: Matrix,
) -> None:
    """One step of each output's bank, on the mean of its readings."""
    filters, outputs, _ = mean.shape
    direction, steps = np.empty(mean.shape), np.empty((filters, outputs, 3))
    projections, before = np.empty((2, filters, outputs)), scores.copy()
    predicted, spread, targets = projections[0], projections[1], sensor[TARGET] / sensor[COUNT]
    kernels.project(mean, covariance, rows, scores[kernels.WEIGHT], direction, projections, figures)
    variances = noises[0] * max(CORRELATED_S / period, 1.0)
    for k in range(outputs):
        error = figures[INNOVATION, k] = targets[k] - figures[INNOVATION, k]
        figures[VARIANCE, k] += variances[k]
        longest_lag = figures[LAG, k] + 2 * figures[LAG_DOUBT, k]
        pull = period / max(LOAD_S + LOAD_LAGS * longest_lag, period)
        if not sensor[COUNT, k]:
            teaches[k], targets[k] = NOTHING, 0.0
        for f in range(filters * (teaches[k] == LOAD)):  # An update with a fixed gain.
            mean[f, k, -1] += pull * (targets[k] - predicted[f, k])
            for j in range(mean.shape[2]):
                covariance[f, k, -1, j] -= pull * direction[f, k, j]
                covariance[f, k, j, -1] -= pull * direction[f, k, j]
            covariance[f, k, -1, -1] += pull * pull * (spread[f, k] + variances[k])
        if teaches[k] == EVERYTHING:
            square = error * error * variances[k] / figures[VARIANCE, k]
            noise = noises[0, k] + (square - noises[0, k]) * min(period / NOISE_S, 0.2)
            noises[0, k] = max(noise, noises[1, k])
            for f in range(filters):
                sudden = ((targets[k] - predicted[f, k]) / LOAD_SURPRISE) ** 2 - spread[f, k]
                added = pull * pull * variances[k] + max(sudden - variances[k], 0.0)
                covariance[f, k, -1, -1] += added
                direction[f, k, -1] += added
                spread[f, k] += added
    discount, none = 1 - period / EVIDENCE_S, np.zeros(outputs)
    kernels.weigh(scores, projections, hypotheses, targets, variances, none, discount, 0.0, steps)
    for k in range(outputs):
        if teaches[k] < EVERYTHING:  # A rest forgets nothing, and shows nothing of α.
            scores[:, :, k], steps[:, k, 1], steps[:, k, 2] = before[:, :, k], np.inf, 1.0
    kernels.update(mean, covariance, direction, prior_mean, prior_covariance, steps)


@kernel
def _regressors(sums: Matrix, sensor: Matrix, context: Matrix, rows: Matrix) -> None:
    own = rows.shape[1] - context.shape[1] - 1
    for k in range(len(rows)):
        rows[k, :own] = sums[k, :own] / max(sensor[COUNT, k], 1.0)
        rows[k, own:-1] = context[k]


@kernel
def _merge(
    means: Array3,
    covariances: Array4,
    weights: Matrix,
    rows: Matrix,
    lag_terms: Vector,
    mean: Matrix,
    covariance: Array3,
    figures: Matrix,
) -> None:
    """The load and the other static terms can stand in for one another, so the change that counts
    is that of their sum. `lag_terms` has each shape's share of the lag, and then the prior's lag.
    """
    shapes = len(lag_terms) - 1
    for k in range(len(mean)):
        figures[LOAD_CHANGE, k] = -dot(rows[k, shapes:], mean[k, shapes:])
    kernels.merge(means, covariances, weights, mean, covariance)
    for k in range(len(mean)):
        figures[LOAD_CHANGE, k] += dot(rows[k, shapes:], mean[k, shapes:])
        figures[LAG, k] = min(max(lag_terms[-1] + dot(lag_terms[:-1], mean[k]), 0.0), MEMORY_S)
        variance = 0.0
        for j in range(shapes):
            variance += lag_terms[j] * dot(lag_terms[:-1], covariance[k, j])
        figures[LAG_DOUBT, k] = np.sqrt(max(variance, 0.0))


class DriveModel(Model):
    """It is in the outputs' own units, measured from `centre`. The law sets `context`, the
    regressors that follow from the path, and what each output's next sample `teaches`.
    """

    KIND = "step response"
    learns_steps = False  # They saturate many drives, but a log may hold nothing else.
    structure: StepStructure
    estimator: BankEstimator

    def __init__(self, settings: Settings, output: Array, known: int | None = None) -> None:
        """At the prior, for a drive that has been holding `output`."""
        n, stride, gain = settings.n_outputs, settings.drive_stride, np.array(settings.feedforward)
        structure, self._period = structure_for(settings, stride, known), stride * settings.period
        centre = np.r_[output, settings.initial + gain * output]
        scale = np.r_[np.ones(n), abs(gain)]
        super().__init__(settings, 1, centre, scale, prior_for(settings, structure), structure)
        self.averager.stride, bounds = stride, output_bounds(settings)
        self._noises = np.outer([FIRST_DEVIATION, LEAST_DEVIATION], bounds) ** 2
        self.noise, self.least_noise = self._noises
        self.commands = np.zeros((n, structure.order * stride + 2))  # newest first
        self.context, self.teaches = np.zeros((n, 2 + structure.known)), np.full(n, LOAD)
        self._sums, self._rows = np.zeros((n, structure.size)), np.ones((n, structure.size))
        self._sensor, self._figures = np.zeros((5, n)), np.zeros((5, n))
        self._sensor[HOLD] = self._longest_hold = LONGEST_HOLD_S * settings.rate_hz
        self.lags, self.load_change = self._figures[LAG:LAG_DOUBT]  # the former in seconds
        self._lag_terms = self._period * np.vstack([structure.shapes, structure.usual]).sum(axis=1)
        self._lag_terms[-1] += settings.period
        self._per_input, self._unknown = 1 / gain, np.full(n, np.nan)
        self.mean, self.covariance = self.estimator.moments()  # of the whole bank
        self._merge()

    def _new_estimator(self, prior: Prior) -> BankEstimator:
        forgetting = tuple(min(each * self._period, 0.5) for each in FORGETTING)
        bank = BankEstimator(prior, forgetting, 1.0)
        bank.hypotheses[:, kernels.HANDICAP] = HANDICAP
        return bank

    def _merge(self) -> None:
        own, results = self.estimator.filter, (self.mean, self.covariance, self._figures)
        _merge(own.mean, own.covariance, own.weights, self._rows, self._lag_terms, *results)

    @property
    def latest_innovation(self) -> Array:
        return self._figures[INNOVATION]

    @property
    def knows_lags(self) -> list[bool]:
        return (self._figures[LAG_DOUBT] < KNOWN_LAG_S).tolist()

    @property
    def friction(self) -> Array:
        """How far it holds each output back."""
        return -self.mean[:, len(self.structure.shapes) + 1 :][:, :2].sum(axis=1)

    @property
    def load(self) -> Array:
        """How far it displaces each output here, with gravity's share."""
        first = len(self.structure.shapes) + 3
        return (self.mean[:, first:] * self._rows[:, first:]).sum(axis=1)

    @property
    def slip(self) -> Array:
        return self.mean[:, len(self.structure.shapes)]

    def in_own_units(self, commands: Array) -> Array:
        return (commands - self.input_centre) * self._per_input

    def set_input(self, applied: Array) -> None:
        self.commands[:, 0], self.history.real = self.in_own_units(applied), 1

    def follow(self, output: Array) -> None:
        """It learns from moves, so its centre can stay."""

    def measure(self, output: Array, learn: bool = True, resting: list[bool] | None = None) -> None:
        history = self.history
        if history.cleared:  # It is taken to have rested at its command, if that is known.
            self.commands[:] = self.commands[:, :1] if history.real else output[:, None]
            unsure = 0 if history.real else round(UNKNOWN_PAST_S * self._settings.rate_hz)
            history.cleared, history.guessed = False, unsure
        self.latest_output = output + self.output_centre
        self._advance(self._unknown if history.guessed else output, learn)

    def miss(self) -> None:
        self._advance(self._unknown, False)

    def _advance(self, output: Array, learn: bool) -> None:
        shapes = self.structure.usual, self.structure.shapes
        sensor, history = self._sensor, self.history
        _gather(output, self.commands, *shapes, self.stride, self._longest_hold, sensor, self._sums)
        self.averager.count = (self.averager.count + 1) % self.stride
        history.guessed, self.innovation = max(history.guessed - 1, 0), self._unknown
        if self.averager.count:
            return
        own, teaches = self.estimator.filter, self.teaches * learn
        _regressors(self._sums, sensor, self.context, self._rows)
        _learn(
            *(own.mean, own.covariance, *own.prior, own.scores, self.estimator.hypotheses),
            *(self._rows, sensor, teaches, self._noises, self._period, self._figures),
        )
        self.innovation, self.innovation_variance = self._figures[:LAG].copy()
        self.samples += 1
        self.learnt += self.stride * any(teaches.tolist())
        self._sums[:], sensor[COUNT:] = 0.0, 0.0
        self._merge()

    def distrust_input(self) -> None:
        self.history.guessed = self.commands.shape[1]

    def clear_history(self) -> None:
        self.history.cleared, self.history.real, self.averager.count = True, 0, 0
        self._sums[:], self._sensor[COUNT:] = 0.0, 0.0

    def forget_load(self) -> None:
        """A drive's own loop hides a payload's inertia, so only the offset is in doubt."""
        self.estimator.filter.covariance[:, :, -1, -1] += self.estimator.prior.covariance[:, -1, -1]

    def restore_output(self, k: int, mean: Array, covariance: Array) -> None:
        """Put back an earlier estimate for one output."""
        own = self.estimator.filter
        own.mean[:, k], own.covariance[:, k] = mean, covariance
        own.losses[:, k], own.weights[:, k] = 0.0, 1 / len(own.weights)
        self._merge()

    def recall(self, memory: Memory) -> None:
        self.estimator.set_moments(memory.mean, memory.covariance)
        self.noise[:] = memory.noise
        self._merge()

    def repair(self) -> None:
        super().repair()
        self._merge()

    def _arrays(self) -> dict[str, Array]:
        own = {"centre": self.centre, "noises": self._noises, "commands": self.commands}
        own |= {"context": self.context, "teaches": self.teaches, "sensor": self._sensor}
        return {**self.estimator.arrays(), **own, "sums": self._sums, "rows": self._rows}

    def state(self) -> State:
        history = self.history
        counts = [self.samples, self.learnt, self.averager.count, history.real, history.guessed]
        return {name: array.copy() for name, array in self._arrays().items()} | {
            "kind": self.KIND,
            "known": self.structure.known,
            "counts": [*counts, history.cleared],
        }

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "DriveModel":
        model = cls(settings, state["centre"][: settings.n_outputs], state["known"])
        arrays = model._arrays()
        if state["commands"].shape != model.commands.shape:  # The rate is a little different.
            model.commands[:] = arrays.pop("commands")[:, :1] + state["commands"][:, :1]
        fill_arrays(arrays, state)
        history = model.history
        model.samples, model.learnt, model.averager.count, *rest = state["counts"]
        history.real, history.guessed, history.cleared = rest
        model.averager.count %= model.stride
        model._merge()
        return model
