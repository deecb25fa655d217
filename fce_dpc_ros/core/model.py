"""The model that learns as samples arrive. It is given signals in their own units."""

import copy
import dataclasses

import numpy as np

from ..arrays import Array, State, magnitude
from ..settings.parameters import MAX_MAGNITUDE, Settings
from ..settings.validation import FIRST_BANK
from ..storage.checkpoint import fill_arrays
from ..storage.stateful import Stateful
from .estimation import kernels
from .estimation.adaptation import BankEstimator, Estimator, NewtonEstimator
from .estimation.arx import Structure
from .estimation.estimator import batch_posterior, covariance_root
from .estimation.history import History
from .estimation.identification import NOISE_FLOOR, USUAL_HORIZON, choose_horizon, explodes
from .estimation.outliers import OutlierGate
from .estimation.prior import Prior, build_prior
from .estimation.split_bank import SplitBank
from .estimation.stride import Averager

LARGEST_SIGNAL = 1e9  # in the model's units; a value past this cannot be a measurement
LARGEST_COEFFICIENT = 1e8
LONGEST_EXTRAPOLATION = 5
DRAWS = 24
DOUBT_AFTER_RESCALING = 1e-3  # share of the prior
SURPRISE = 25.0  # ε²/σ² of a prediction that has failed
LEAST_MOTION = 0.3  # over a window, in the model's units
FURTHEST_FROM_CENTRE = 0.3  # in the model's units


class Model:
    """Scaling, history, estimator and σ².

    After `measure`, `innovation` and `innovation_variance` describe the error of the prediction
    made before that sample was seen, in the model's units. `latest_output` and `latest_input` are
    that sample and the input before it, in their own.
    """

    def __init__(
        self,
        settings: Settings,
        order: int,
        centre: Array,
        scale: Array,
        prior: Prior | None = None,
        structure: Structure | None = None,
    ) -> None:
        p, m = settings.n_outputs, settings.n_inputs
        self._settings = settings
        self.structure = structure = structure or Structure(
            p, m, order, settings.offset_variance > 0, separate=settings.separates_channels
        )
        self.centre, self.scale = np.array(centre, float), np.array(scale, float)
        self.output_centre, self.input_centre = self.centre[:p], self.centre[p:]
        self.output_scale, self.input_scale = self.scale[:p], self.scale[p:]
        self._splits, self._roams = settings.splits_forgetting, settings.moves_centre
        self._rescales = bool(centre.any() or (scale != 1).any() or self._roams)
        # Under a feedforward, the input roams with the output.
        self._roaming = np.append(np.ones(p), np.not_equal(settings.feedforward, 0))
        self._note_structure()
        self.history = History(structure)
        prior = prior or build_prior(settings, structure, scale)
        self.estimator = self._new_estimator(prior)
        self.noise, self.least_noise = np.ones(p), np.full(p, NOISE_FLOOR)
        self.innovation, self.innovation_variance = np.full(p, np.nan), np.full(p, np.nan)
        self.latest_output, self.latest_input = self.output_centre.copy(), self.input_centre.copy()
        self.slew = np.full(m, np.inf)  # a driver's own limit on the change of each input
        self.learnt = self.samples = 0
        self._resting: list[bool] | None = None
        self.hold = 1  # measurements that repeat each reading of a slow sensor
        self.predicted = True  # whether the latest sample came as no surprise
        self._gate = OutlierGate(structure, settings.outlier_threshold or 0.0)
        self._averager = Averager(1, p, m)
        self._blind: dict[int, int] = {}  # a silent output, and its input

    @property
    def outliers(self) -> int:
        return self._gate.rejected

    @property
    def stride(self) -> int:
        """How many readings make one of the model's samples."""
        return self._averager.stride

    @property
    def measurements(self) -> int:
        """Per sample of the model."""
        return self._averager.stride * self.hold

    @property
    def has_slew(self) -> bool:
        return min(self.slew.tolist()) < np.inf

    @property
    def present_output(self) -> Array:
        """The latest sample, or what stands in for it."""
        return self.history.last_output * self.output_scale + self.output_centre

    @property
    def phase(self) -> int:
        """Measurements since its latest sample."""
        return self._averager.count

    @property
    def deviation(self) -> Array:
        """σ, in each output's own units."""
        return np.sqrt(self.noise) * self.output_scale

    @property
    def is_blind(self) -> bool:
        return bool(self._blind)

    def set_stride(self, stride: int) -> None:
        self._averager.stride, self._averager.acting[:] = stride, self.history.last_input

    def scaled(self, output: Array) -> Array:
        return (output - self.output_centre) / self.output_scale if self._rescales else output

    def can_measure(self, output: Array) -> bool:
        return kernels.is_near(
            output, self.output_centre, self.output_scale, LARGEST_SIGNAL, MAX_MAGNITUDE
        )

    def can_apply(self, applied: Array) -> bool:
        return kernels.is_near(
            applied, self.input_centre, self.input_scale, LARGEST_SIGNAL, MAX_MAGNITUDE
        )

    def scaled_input(self, applied: Array) -> Array:
        return (applied - self.input_centre) / self.input_scale if self._rescales else applied

    def squared_error(self, reference: Array) -> float:
        """The largest of the outputs', in σ²."""
        units = self.output_centre, self.output_scale
        return kernels.largest_square(reference, *units, self.history.last_output, self.noise)

    def unscaled_input(self, scaled: Array) -> Array:
        return scaled * self.input_scale + self.input_centre if self._rescales else scaled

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
        old, history, moments = self.structure, self.history, self.estimator.moments()
        self.structure = new = dataclasses.replace(old, known=count)
        kept = np.delete(np.arange(new.size), new.known_block)
        prior, present = (build_prior(self._settings, new, self.scale) for _ in range(2))
        for larger, (mean, covariance) in ((prior, self.estimator.prior), (present, moments)):
            larger.mean[:, kept], larger.covariance[:, kept[:, None], kept] = mean, covariance
        self.estimator = self._new_estimator(prior)
        self.estimator.set_moments(*present)
        self.history = history.with_structure(new)
        self._gate.restart(new)
        self._note_structure()

    def step_response(self, length: int) -> Array:
        """In the model's units and samples: (length, outputs, inputs)."""
        return self.structure.step_response(self.estimator.coefficients(), length)

    def likely_responses(self, length: int) -> Array:
        """Step responses of models drawn from the posterior: (draws, length, outputs, inputs)."""
        mean, covariance = self.estimator.moments()
        noise = np.random.default_rng(0).standard_normal((DRAWS, *mean.shape, 1))
        return self.structure.step_response(
            mean + (covariance_root(covariance) @ noise)[..., 0], length
        )

    def suitable_horizon(self) -> int:
        response = self.step_response(60)
        # Its start would pass for dead time, and a long horizon would make the plan singular.
        return USUAL_HORIZON if self._splits and explodes(response) else choose_horizon(response)

    def dead_time(self) -> int:
        """Samples in which the slowest output shows nothing of a step."""
        rises = abs(self.step_response(self.structure.order + 2)).max(axis=2)
        level = np.minimum(rises.max(axis=0) / 2, 0.3)
        return int((rises >= level).argmax(axis=0).max())

    def largest_bends(self, moves: Array) -> Array:
        """Of each output, as its second difference, after the inputs make these moves."""
        steps = np.pad(self.step_response(self.structure.order + 2), ((2, 0), (0, 0), (0, 0)))
        sizes = abs(np.diff(steps, 2, axis=0)).max(axis=0) @ (moves / self.input_scale)
        return sizes * self.output_scale

    def own_lags(self) -> Array:
        """Each output's coefficients on its own past: (outputs, order)."""
        p, lags = (
            self.structure.n_outputs,
            self.estimator.present()[0][:, self.structure.output_block],
        )
        return lags if self.structure.separate else lags.reshape(p, -1, p).diagonal(0, 0, 2).T

    def disturbance(self) -> float:
        """The variance of the innovation that is no sensor's noise, roughly.

        Such noise is as large at the highest frequency as the innovation is. The more the model
        damps that frequency, the more of the innovation is a real disturbance.
        """
        damping = abs(1 + self.own_lags() @ (-1.0) ** np.arange(self.structure.order))
        return float((self.noise * np.maximum(damping - 2, 0) ** 2).mean())

    def set_input(self, applied: Array) -> None:
        """Record the input that acts from the latest measurement to the next."""
        applied = self.scaled_input(applied)
        self._averager.acting[...] = applied
        if not self._averager.count:
            self.history.last_input[...] = applied

    def follow(self, output: Array) -> None:
        """Move the centre to the outputs, so that forgetting does not grow with their distance."""
        last = self.history.last_output
        if not self._roams or max(map(abs, last.tolist())) <= FURTHEST_FROM_CENTRE:
            return
        if self.history.whole and not self._gate.doubting and magnitude(output) < MAX_MAGNITUDE:
            shift, p = self.history.window[-1] * self._roaming, len(last)
            self.estimator.shift(shift[self._lag_channels] * self._is_lag, shift[:p])
            self._move_centre(shift)

    def _note_structure(self) -> None:
        """Which channel of [y, u] each coefficient before the constant multiplies, if any."""
        structure = self.structure
        channels = structure.per_coefficient(np.arange(structure.width, dtype=float)).astype(int)
        known = [(0, 0)] * (channels.ndim - 1) + [(0, structure.known * structure.own[0])]
        self._lag_channels, self._is_lag = (
            np.pad(channels, known),
            np.pad(channels * 0 + 1.0, known),
        )

    def shift(self, change: Array) -> None:
        """The zero of each channel of [y, u] has moved by this, and the plant has not."""
        self.centre += change

    def measure(self, output: Array, learn: bool = True, resting: list[bool] | None = None) -> None:
        """Take the next output, in the model's units.

        An output that is meant to be `resting`, and hardly moves, teaches only its offset. It may
        be held by friction, and would otherwise teach that the inputs do nothing.
        """
        self._resting = resting
        if self.stride == 1 or self.history.cleared:
            self._take_sample(output, learn)
        else:
            self._average(output, learn)

    def miss(self) -> None:
        """Pass one period for which there is no measurement."""
        if self.stride == 1:
            self._guess_sample()
        else:
            self._average(None, False)

    def repair(self) -> None:
        """Mend what rounding on absurd signals broke; past mending, fall back on the prior."""
        finite = all(np.isfinite(array).all() for array in self.estimator.arrays().values())
        if finite and abs(self.estimator.filter.mean).max() < LARGEST_COEFFICIENT:
            self.estimator.filter.repair()
        else:
            self.estimator = self._new_estimator(self.estimator.prior)

    def clear_history(self) -> None:
        self._gate.doubting = False
        self.history.clear()
        if self.stride > 1:
            self._averager.take()
            self.history.last_input[...] = self._averager.acting

    def remember(self) -> "Memory":
        return Memory(self)

    def recall(self, memory: "Memory") -> None:
        """Undo all learning since `memory`."""
        if memory.mean.shape != self.estimator.prior.mean.shape:  # from before its known signals
            return
        self._move_centre((memory.centre - self.centre) / self.scale)
        self.estimator.set_moments(memory.mean, memory.covariance)
        self.noise = memory.noise.copy()

    def rescale_gain(self, memory: "Memory", output: int, factor: float) -> None:
        """Go back to `memory`, but with the inputs' effect on one output multiplied."""
        self.recall(memory)
        mean, covariance = self.estimator.moments()
        mean[output, self.structure.input_block] *= factor
        covariance[output] += DOUBT_AFTER_RESCALING * self.estimator.prior.covariance[output]
        self.estimator.set_moments(mean, covariance)

    def go_blind(self, output: int, channel: int, memory: "Memory") -> None:
        """Go back to `memory`, and from then take one output and its input to stay as in it."""
        if not self._blind:
            self.recall(memory)
        columns = [output, len(self.noise) + channel]
        means = (memory.window.mean(axis=0) - self.centre) / self.scale
        self.history.window[:, columns] = means[columns]
        self._gate.doubting = False
        self._blind[output] = channel

    def where_blind(self, reference: Array) -> Array:
        """The reference, but with no error for a silent output."""
        reference = reference.copy()
        reference[:, list(self._blind)] = self.present_output[list(self._blind)]
        return reference

    def see_again(self, output: int) -> None:
        channel = self._blind.pop(output)
        self.history.outputs[:, output] = np.nan_to_num(self.scaled(self.latest_output)[output])
        self.history.inputs[:, channel] = self._averager.acting[channel]
        self.history.real = 0

    def _move_centre(self, shift: Array) -> None:
        self.history.window -= shift
        self._averager.shift(-shift)
        self.centre += shift * self.scale

    def _average(self, output: Array | None, learn: bool) -> None:
        if not self._averager.add(output):
            self.innovation = self.innovation * np.nan
            return
        mean, self.history.last_input[...] = self._averager.take()
        if mean is None:
            self._guess_sample()
        else:
            self._take_sample(mean, learn)
        self.history.last_input[...] = self._averager.acting

    def _take_sample(self, output: Array, learn: bool) -> None:
        history, gate = self.history, self._gate
        self.samples += 1
        self.latest_output = output * self.output_scale + self.output_centre
        self.latest_input = self.unscaled_input(history.last_input.copy())
        restarted = history.cleared
        if restarted:
            history.refill(output)
            gate.calm = 0
        if self._blind:
            output, learn, inputs = output.copy(), False, list(self._blind.values())
            output[list(self._blind)] = history.last_output[list(self._blind)]
            history.last_input[inputs] = history.inputs[0, inputs]
        self.estimator.filter.project(history.regressor())
        innovation, variance, surprise = self._compare(output)
        self.innovation = innovation * np.nan if restarted else innovation
        self.innovation_variance, self.predicted = variance, restarted or surprise < SURPRISE
        if gate.doubting and gate.restores(history, self.estimator, output, innovation, variance):
            if learn and history.real > self.structure.order:
                self.estimator.project(gate.regressor)
                self._learn(gate.output, *self._compare(gate.output)[:2])
            self.estimator.project(history.regressor())
            innovation, variance, surprise = self._compare(output)

        if not surprise < np.inf:
            self.repair()
            history.push_guess(output)
        elif not (gate.is_on and gate.doubts(history, output, output - innovation, variance)):
            if history.guessed:
                history.mend(innovation.clip(-LARGEST_SIGNAL, LARGEST_SIGNAL))
            elif learn and history.whole:
                self._learn(output, innovation, variance)
            history.push(output)

    def _compare(self, output: Array) -> tuple[Array, Array, float]:
        """ε, Λ and the largest ε²/σ², against the latest projection."""
        return kernels.compare(output, self.estimator.filter.mixed, self.noise)

    def _guess_sample(self) -> None:
        history = self.history
        self.samples += 1
        self._gate.doubting = False
        self.innovation, self.latest_output = self.innovation * np.nan, self.latest_output * np.nan
        if history.guessed < LONGEST_EXTRAPOLATION:
            guess = self.estimator.project(history.regressor())[0]
            history.push_guess(np.nan_to_num(guess).clip(-LARGEST_SIGNAL, LARGEST_SIGNAL))
        else:
            history.push_guess(history.last_output.copy())

    def _learn(self, output: Array, innovation: Array, variance: Array) -> None:
        if self._splits:
            self.estimator.still[...] = self._resting or 0.0
            if self._resting and any(self._resting):
                kernels.keep_still(self.history.window, output, LEAST_MOTION, self.estimator.still)
        self.estimator.learn(output, self.noise)
        self.learnt += 1
        if rate := self._settings.noise_adaptation:
            kernels.track_noise(self.noise, innovation, variance, self.least_noise, rate)

    def _new_estimator(self, prior: Prior) -> Estimator:
        s = self._settings
        if s.adaptation == "newton":
            return NewtonEstimator(prior, s.alpha_initial, s.alpha_min, s.beta)
        if self._splits:
            return SplitBank(prior, s.bank_discount, s.innovation_limit)
        rates = s.bank_forgetting or FIRST_BANK
        return BankEstimator(prior, rates, s.bank_discount, s.innovation_limit)

    def _arrays(self) -> dict[str, Array]:
        return {
            "history": self.history.window,
            "noise": self.noise,
            "doubted_output": self._gate.output,
            "doubted_regressor": self._gate.regressor,
        }

    def state(self) -> State:
        history, gate = self.history, self._gate
        arrays = {**self.estimator.arrays(), **self._arrays(), "centre": self.centre}
        return {
            **{name: array.copy() for name, array in arrays.items()},
            "order": self.structure.order,
            "scale": self.scale,
            "prior_mean": self.estimator.prior.mean,
            "prior_covariance": self.estimator.prior.covariance,
            "rows": [history.real, history.guessed, history.cleared],
            "counts": [self.learnt, gate.rejected, gate.calm, gate.doubting],
            "averager": self._averager.state(),
            "samples": self.samples,
            "slew": self.slew,
            "least_noise": self.least_noise,
            "blind_inputs": [list(pair) for pair in self._blind.items()],
            "layout": [self.structure.known, self.structure.separate, self.hold],
            "predicted": self.predicted,
            "known": history.known.copy(),
        }

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "Model":
        prior, order = Prior(state["prior_mean"], state["prior_covariance"]), state["order"]
        known, separate, hold = state.get("layout", (0, False, 1))
        shape = settings.n_outputs, settings.n_inputs, order, settings.offset_variance > 0
        structure = Structure(*shape, known, separate)
        model = cls(settings, order, state["centre"], state["scale"], prior, structure)
        model.hold, model.history.known[:] = hold, state.get("known", 0.0)
        fill_arrays(model._arrays(), state)
        if model._splits and "merged_mean" not in state:
            earlier = BankEstimator(prior, FIRST_BANK, settings.bank_discount)
            earlier.restore(state)
            model.estimator.set_moments(*earlier.moments())
        else:
            model.estimator.restore(state)
        gate, history = model._gate, model.history
        history.real, history.guessed, history.cleared = state["rows"]
        model.learnt, gate.rejected, gate.calm, gate.doubting = state["counts"]
        model.set_stride(1)
        if "averager" in state:
            model._averager.restore(state["averager"])
            model.samples, model.slew = state["samples"], state["slew"]
            model.least_noise = state["least_noise"]
        model.predicted = state.get("predicted", True)
        model._blind = dict(state.get("blind_inputs", ()))
        return model


class Memory(Stateful):
    """The model as it was, with its history in the signals' own units."""

    SAVED = ("mean", "covariance", "noise", "centre", "window", "deviations")

    def __init__(self, model: Model) -> None:
        self.mean, self.covariance = model.estimator.moments()
        if (pending := model.estimator.offsets(1)) is not None:
            self.mean[:, -1] += pending[0]
        self.noise, self.centre = model.noise.copy(), model.centre.copy()
        self.window = model.history.window * model.scale + model.centre
        self.deviations = model.deviation.tolist()

    def shifted(self, change: Array) -> "Memory":
        memory = copy.copy(self)
        memory.centre, memory.window = self.centre + change, self.window + change
        return memory
