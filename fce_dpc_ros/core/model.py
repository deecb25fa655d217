"""The model that learns as samples arrive. It is given signals in their own units."""

import numpy as np

from ..arrays import Array, State, magnitude
from ..settings.parameters import Settings
from ..storage.checkpoint import fill_arrays
from .estimation.adaptation import BankEstimator, Estimator, NewtonEstimator
from .estimation.arx import Structure
from .estimation.estimator import batch_posterior
from .estimation.history import History
from .estimation.identification import NOISE_FLOOR, choose_horizon
from .estimation.prior import Prior, build_prior
from .guards.outliers import OutlierGate

LARGEST_SIGNAL = 1e9  # in the model's units; a value past this cannot be a measurement
LARGEST_COEFFICIENT = 1e8
LARGEST_NOISE_STEP = 9.0  # ε²/Λ is clipped here, so that one sample barely moves σ²
LONGEST_EXTRAPOLATION = 5


class Model:
    """Scaling, history, estimator and σ².

    After `measure`, `innovation` and `innovation_variance` describe the error of the prediction
    made before that sample was seen, in the model's units.
    """

    def __init__(
        self,
        settings: Settings,
        order: int,
        centre: Array,
        scale: Array,
        prior: Prior | None = None,
    ) -> None:
        p = settings.n_outputs
        self._settings = settings
        self.structure = Structure(p, settings.n_inputs, order, settings.offset_variance > 0)
        self.centre, self.scale = centre, scale
        self.output_centre, self.input_centre = centre[:p], centre[p:]
        self.output_scale, self.input_scale = scale[:p], scale[p:]
        self._rescales = bool(centre.any() or (scale != 1).any())
        self.history = History(self.structure)
        self.estimator = _estimator(settings, prior or build_prior(settings, self.structure, scale))
        self.noise = np.ones(p)
        self.innovation, self.innovation_variance = np.full(p, np.nan), np.full(p, np.nan)
        self.learnt = 0
        self._gate = OutlierGate(self.structure, settings.outlier_threshold)

    @property
    def outliers(self) -> int:
        return self._gate.rejected

    def scaled(self, output: Array) -> Array:
        return (output - self.output_centre) / self.output_scale if self._rescales else output

    def unscaled_input(self, scaled: Array) -> Array:
        return scaled * self.input_scale + self.input_centre if self._rescales else scaled

    def start_from(self, log: Array, learn: bool) -> None:
        """Take the history from the end of `log` and, if `learn`, its posterior at α = 1."""
        window = (log - self.centre) / self.scale
        if learn:
            regressors, outputs = self.structure.regression(window)
            bank = self.estimator.filter
            for channel, prior in enumerate(zip(*bank.prior, strict=True)):
                bank.mean[:, channel], bank.covariance[:, channel] = batch_posterior(
                    *prior, regressors, outputs[:, channel], self.noise[channel]
                )
            self.learnt = len(outputs)
        tail = window[-self.structure.order :]
        if np.isfinite(tail).all():
            self.history.window[:] = tail
        else:
            self.history.clear()

    def suitable_horizon(self) -> int:
        mean, _ = self.estimator.moments()
        return choose_horizon(self.structure.step_response(mean, 60))

    def set_input(self, applied: Array) -> None:
        """Record the input that acts from the latest sample to the next."""
        if self._rescales:
            applied = (applied - self.input_centre) / self.input_scale
        self.history.last_input[...] = applied

    def measure(self, output: Array, learn: bool = True) -> None:
        """Take the next output, in the model's units."""
        history, gate = self.history, self._gate
        restarted = history.cleared
        if restarted:
            history.refill(output)
            gate.calm = 0
        predicted, spread = self.estimator.project(history.regressor())
        innovation, variance = output - predicted, spread + self.noise
        self.innovation = innovation * np.nan if restarted else innovation
        self.innovation_variance = variance
        if gate.doubting and gate.restores(history, self.estimator, output, innovation, variance):
            if learn and history.real > self.structure.order:
                predicted, spread = self.estimator.project(gate.regressor)
                self._learn(gate.output, gate.output - predicted, spread + self.noise)
            predicted, spread = self.estimator.project(history.regressor())
            innovation, variance = output - predicted, spread + self.noise

        if not magnitude(innovation * innovation / variance) < np.inf:
            self.repair()
            history.push_guess(output)
            return
        if gate.doubts(history, output, predicted, variance):
            return
        if history.guessed:
            history.mend(innovation.clip(-LARGEST_SIGNAL, LARGEST_SIGNAL))
        elif learn and history.whole:
            self._learn(output, innovation, variance)
        history.push(output)

    def miss(self) -> None:
        """Pass one sample for which there is no measurement."""
        history = self.history
        self._gate.doubting = False
        self.innovation = self.innovation * np.nan
        if history.guessed < LONGEST_EXTRAPOLATION:
            guess = self.estimator.project(history.regressor())[0]
            history.push_guess(np.nan_to_num(guess).clip(-LARGEST_SIGNAL, LARGEST_SIGNAL))
        else:
            history.push_guess(history.last_output.copy())

    def repair(self) -> None:
        """Mend what rounding on absurd signals broke; past mending, fall back on the prior."""
        finite = all(np.isfinite(array).all() for array in self.estimator.arrays().values())
        if finite and abs(self.estimator.filter.mean).max() < LARGEST_COEFFICIENT:
            self.estimator.filter.repair()
        else:
            self.estimator = _estimator(self._settings, self.estimator.filter.prior)

    def clear_history(self) -> None:
        self._gate.doubting = False
        self.history.clear()

    def _learn(self, output: Array, innovation: Array, variance: Array) -> None:
        self.estimator.learn(output, self.noise)
        self.learnt += 1
        if rate := self._settings.noise_adaptation:
            # Fast forgetting can pass off any noise as drift, and would then learn from it.
            # Capping the model's share of Λ makes σ² rise instead.
            surprise = innovation * innovation / np.minimum(variance, 2 * self.noise)
            factor = np.minimum(surprise, LARGEST_NOISE_STEP) * rate + (1 - rate)
            self.noise = np.maximum(self.noise * factor, NOISE_FLOOR)

    def _arrays(self) -> dict[str, Array]:
        return {
            **self.estimator.arrays(),
            "history": self.history.window,
            "noise": self.noise,
            "doubted_output": self._gate.output,
            "doubted_regressor": self._gate.regressor,
        }

    def state(self) -> State:
        history, prior = self.history, self.estimator.filter.prior
        return {
            **{name: array.copy() for name, array in self._arrays().items()},
            "order": self.structure.order,
            "centre": self.centre,
            "scale": self.scale,
            "prior_mean": prior.mean,
            "prior_covariance": prior.covariance,
            "rows": [history.real, history.guessed, history.cleared],
            "counts": [self.learnt, self.outliers, self._gate.calm, self._gate.doubting],
        }

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> "Model":
        prior = Prior(state["prior_mean"], state["prior_covariance"])
        model = cls(settings, state["order"], state["centre"], state["scale"], prior)
        fill_arrays(model._arrays(), state)
        model.history.real, model.history.guessed, model.history.cleared = state["rows"]
        gate = model._gate
        model.learnt, gate.rejected, gate.calm, gate.doubting = state["counts"]
        return model


def _estimator(settings: Settings, prior: Prior) -> Estimator:
    if settings.adaptation == "bank":
        return BankEstimator(
            prior, settings.bank_forgetting, settings.bank_discount, settings.innovation_limit
        )
    return NewtonEstimator(prior, settings.alpha_initial, settings.alpha_min, settings.beta)
