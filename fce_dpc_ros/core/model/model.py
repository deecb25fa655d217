"""Passes each measurement through the stride, the history and the estimator."""

import dataclasses

import numpy as np

from ...arrays import Array, State, magnitude
from ...settings.parameters import MAX_MAGNITUDE, Settings
from ..estimation import kernels
from ..estimation.estimator import batch_posterior
from ..estimation.identification import USUAL_HORIZON, choose_horizon, explodes
from ..estimation.prior import build_prior
from . import saving
from .memory import Memory
from .parts import Parts
from .units import LARGEST_SIGNAL

LARGEST_COEFFICIENT = 1e8  # past this, the estimate is beyond repair
LONGEST_EXTRAPOLATION = 5  # samples; through a longer gap the last output is held
FAILED_PREDICTION = 25.0  # ε²/σ²
# In the model's units: an output that varies less is at rest, and one that goes further from the
# centre takes the centre along.
LEAST_MOTION = FURTHEST_FROM_CENTRE = 0.3


class Model(Parts):
    """After `measure`, `innovation` and `innovation_variance` describe the error of the prediction
    made before that sample was seen.
    """

    def start_from(self, log: Array, learn: bool) -> None:
        """Take the history from the end of `log` and, if `learn`, its posterior at α = 1."""
        window = (log - self.centre) / self.scale
        if learn:
            regressors, outputs = self.structure.regression(window)
            each = np.broadcast_to(regressors, (len(self.noise), *regressors.shape[-2:]))
            problems = zip(*self.estimator.prior, each, outputs.T, self.noise, strict=True)
            posteriors = [batch_posterior(*problem) for problem in problems]
            self.estimator.set_moments(*map(np.array, zip(*posteriors, strict=True)))
            self.learnt = len(outputs)
        tail = window[-self.structure.order :]
        if np.isfinite(tail).all():
            self.history.window[:] = tail
        else:
            self.history.clear()

    def add_known_signals(self, count: int) -> None:
        """Give each output `count` further regressors, whose coefficients start at their prior."""
        moments = self.estimator.moments()
        self.structure = new = dataclasses.replace(self.structure, known=count)
        kept = np.delete(np.arange(new.size), new.known_block)
        prior, present = (build_prior(self._settings, new, self.scale) for _ in range(2))
        for larger, (mean, covariance) in ((prior, self.estimator.prior), (present, moments)):
            larger.mean[:, kept], larger.covariance[:, kept[:, None], kept] = mean, covariance
        self.estimator = self._new_estimator(prior)
        self.estimator.set_moments(*present)
        self.history = self.history.with_structure(new)
        self.gate.restart(new)

    def step_response(self, length: int) -> Array:
        """In the model's units and samples: (length, outputs, inputs)."""
        return self.structure.step_response(self.estimator.coefficients(), length)

    def suitable_horizon(self) -> int:
        response = self.step_response(60)
        # An unstable plant's slow start would pass for dead time, and a long horizon would make
        # its plan singular.
        if self._settings.splits_forgetting and explodes(response):
            return USUAL_HORIZON
        return choose_horizon(response)

    def set_input(self, applied: Array) -> None:
        """Record the input that acts from the latest measurement to the next."""
        applied = self.scaled_input(applied)
        self.averager.acting[...] = applied
        if not self.averager.count:
            self.history.last_input[...] = applied

    def distrust_input(self) -> None:
        self.history.real = 0

    def follow(self, output: Array) -> None:
        """Move the centre to the outputs, so that forgetting does not grow with their distance."""
        last = self.history.last_output
        if not self._settings.moves_centre or max(map(abs, last.tolist())) <= FURTHEST_FROM_CENTRE:
            return
        if self.history.whole and not self.gate.is_pending and magnitude(output) < MAX_MAGNITUDE:
            shift = self.history.window[-1] * self._travels
            self.estimator.shift(self.structure.per_regressor(shift), shift[: len(last)])
            self._move_centre(shift)

    def measure(self, output: Array, learn: bool = True, resting: list[bool] | None = None) -> None:
        """Take the next output, in the model's units.

        An output that is meant to be `resting`, and hardly moves, updates only its offset. It may
        be held by friction, and the model would otherwise learn that the inputs do nothing.
        """
        if self.averager.stride == 1 or self.history.cleared:
            self._take_sample(output, learn, resting)
        else:
            self._average(output, learn, resting)

    def miss(self) -> None:
        """Pass one period for which there is no measurement."""
        if self.stride == 1:
            self._guess_sample()
        else:
            self._average(None, False, None)

    def repair(self) -> None:
        """Mend what rounding on absurd signals broke; past mending, fall back on the prior."""
        finite = all(np.isfinite(array).all() for array in self.estimator.arrays().values())
        if finite and abs(self.estimator.filter.mean).max() < LARGEST_COEFFICIENT:
            self.estimator.filter.repair()
        else:
            self.estimator = self._new_estimator(self.estimator.prior)

    def clear_history(self) -> None:
        self.gate.is_pending = False
        self.history.clear()
        if self.stride > 1:
            self.averager.take()
            self.history.last_input[...] = self.averager.acting

    def forget_load(self) -> None:
        """Keep the dynamics, but add covariance to what a payload changes: offset and gain."""
        (mean, covariance), inputs = self.estimator.moments(), self.structure.input_block
        if self.structure.constant:
            covariance[:, -1, -1] += self.estimator.prior.covariance[:, -1, -1]
        covariance[:, inputs, inputs] += mean[:, inputs, None] * mean[:, None, inputs]
        self.estimator.set_moments(mean, covariance)

    def remember(self) -> Memory:
        return Memory(self)

    def recall(self, memory: Memory) -> None:
        """Undo all learning since `memory`, unless that is from before the friction terms."""
        if memory.mean.shape == self.estimator.prior.mean.shape:
            self._move_centre((memory.centre - self.centre) / self.scale)
            self.estimator.set_moments(memory.mean, memory.covariance)
            self.noise = memory.noise.copy()

    def mask(self, output: int, channel: int, memory: Memory) -> None:
        """Stop learning, and keep one output and its input in the history as they were in `memory`.

        The other outputs can then be planned for while that one does not respond.
        """
        columns = [output, len(self.noise) + channel]
        means = (memory.window.mean(axis=0) - self.centre) / self.scale
        self.history.window[:, columns] = means[columns]
        self.gate.is_pending, self.masked[output] = False, channel

    def unmask(self, output: int) -> None:
        channel = self.masked.pop(output)
        self.history.outputs[:, output] = np.nan_to_num(self.scaled(self.latest_output)[output])
        self.history.inputs[:, channel] = self.averager.acting[channel]
        self.history.real = 0

    def state(self) -> State:
        return saving.saved(self)

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "Model":
        return saving.restored(cls, settings, state)

    def _move_centre(self, shift: Array) -> None:
        self.history.window -= shift
        self.averager.shift(-shift)
        self.centre += shift * self.scale

    def _average(self, output: Array | None, learn: bool, resting: list[bool] | None) -> None:
        if not self.averager.add(output):
            self.innovation = self.innovation * np.nan
            return
        mean, self.history.last_input[...] = self.averager.take()
        if mean is None:
            self._guess_sample()
        else:
            self._take_sample(mean, learn, resting)
        self.history.last_input[...] = self.averager.acting

    def _take_sample(self, output: Array, learn: bool, resting: list[bool] | None) -> None:
        history, gate, compare = self.history, self.gate, self.estimator.filter.compare
        self.samples += 1
        self.latest_output = self.unscaled(output)
        self.latest_input = self.unscaled_input(history.last_input.copy())
        restarted = history.cleared
        if restarted:
            history.refill(output)
            gate.calm = 0
        if self.masked:
            output, learn, inputs = output.copy(), False, list(self.masked.values())
            output[list(self.masked)] = history.last_output[list(self.masked)]
            history.last_input[inputs] = history.inputs[0, inputs]
        innovation, variance, surprise = compare(history.regressor(), output, self.noise)
        self.innovation = innovation * np.nan if restarted else innovation
        self.innovation_variance = variance
        self.predicted = restarted or surprise < FAILED_PREDICTION
        if gate.is_pending and gate.restores(history, self.estimator, output, innovation, variance):
            if learn and history.real > self.structure.order:
                self._learn(
                    gate.output, *compare(gate.regressor, gate.output, self.noise)[:2], resting
                )
            innovation, variance, surprise = compare(history.regressor(), output, self.noise)

        if not surprise < np.inf:
            self.repair()
            history.push_guess(output)
        elif not (gate.is_on and gate.sets_aside(history, output, output - innovation, variance)):
            if history.guessed:
                history.mend(innovation.clip(-LARGEST_SIGNAL, LARGEST_SIGNAL))
            elif learn and history.whole:
                self._learn(output, innovation, variance, resting)
            history.push(output)

    def _guess_sample(self) -> None:
        history = self.history
        self.samples += 1
        self.gate.is_pending = False
        self.innovation, self.latest_output = self.innovation * np.nan, self.latest_output * np.nan
        if history.guessed < LONGEST_EXTRAPOLATION:
            guess = self.estimator.project(history.regressor())[0]
            history.push_guess(np.nan_to_num(guess).clip(-LARGEST_SIGNAL, LARGEST_SIGNAL))
        else:
            history.push_guess(history.last_output.copy())

    def _learn(
        self, output: Array, innovation: Array, variance: Array, resting: list[bool] | None
    ) -> None:
        if self._settings.splits_forgetting:
            self.estimator.still[...] = resting or 0.0
            if resting and any(resting):
                kernels.keep_still(self.history.window, output, LEAST_MOTION, self.estimator.still)
        self.estimator.learn(output, self.noise)
        self.learnt += 1
        if rate := self._settings.noise_adaptation:
            kernels.track_noise(self.noise, innovation, variance, self.least_noise, rate)
