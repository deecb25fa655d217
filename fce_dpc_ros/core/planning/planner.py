"""One FCE problem per sample: from the model and the reference to a plan of inputs."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...arrays import Array, magnitude
from ...settings.parameters import Settings
from ..estimation.identification import LONGEST_CHOSEN_HORIZON
from ..model import LARGEST_SIGNAL, Model
from .fce import FceCost, Weights
from .predictor import Prediction, Predictor
from .qp import OutputLimits, Solver

SIZEABLE_MOVE = 0.2  # of the input range


class Plan(NamedTuple):
    """The solution, in the model's units, with what is needed to explain it afterwards."""

    inputs: Array  # (T·m,)
    prediction: Prediction
    covariance: Array
    past: Array
    extra_move: Array | float
    centre: Array  # of the outputs, which may since have moved


class Outlook(NamedTuple):
    """What a plan expects. The costs are in the model's units, the rest in the outputs' own."""

    cost: float  # J
    regulariser: float  # r
    outputs: Array  # (T, p)
    deviation: Array  # (T, p), from the model's uncertainty and from future noise


def _horizon_for(settings: Settings, model: Model) -> int:
    """Long enough, too, for a driver that limits its input's change to make a sizeable one."""
    slewing = SIZEABLE_MOVE * (settings.input_range / model.slew).max() / model.stride
    longest = min(LONGEST_CHOSEN_HORIZON, settings.longest_horizon)
    return int(min(max(model.suitable_horizon(), slewing), longest))


class Planner:
    """Holds the weights and limits in the model's units. A change of settings makes a new one."""

    def __init__(self, settings: Settings, model: Model, horizon: int | None = None) -> None:
        """`horizon` is one chosen earlier; without it or a setting, one is chosen for the model."""
        horizon = settings.horizon or horizon or _horizon_for(settings, model)
        self._model, self.horizon = model, horizon
        self._lead = int(settings.use_latest_output)
        self._predictor = Predictor(model.structure, horizon, self._lead)
        weights = Weights(
            np.array(settings.output_weight),
            np.array(settings.input_weight),
            np.array(settings.move_weight or np.zeros(settings.n_inputs)),
            self._scaled_input(settings.input_reference or settings.initial),
            settings.fce_weight,
        )
        self._cost = FceCost(self._predictor, weights)
        self._noise_weights = weights.output / len(weights.output)
        self._noise_factor = settings.move_noise_weight

        self._lower = np.tile(self._scaled_input(settings.input_min), horizon)
        self._upper = np.tile(self._scaled_input(settings.input_max), horizon)
        self._max_move = (
            model.stride * np.minimum(settings.input_max_move, model.slew) / model.input_scale
        )
        self._rate_limited = bool(np.isfinite(self._max_move).any())
        self._solver = Solver(horizon, self._max_move, settings.has_limits or self._rate_limited)

        self._output_range = np.array([settings.output_min, settings.output_max])
        self._limited = np.flatnonzero(
            np.tile(np.isfinite(self._output_range).any(axis=0), horizon)
        )
        self._deviations = float(ndtri(settings.output_confidence))
        self._rows = np.arange(horizon) + self._lead

    def _scaled_input(self, values: Array | tuple[float, ...]) -> Array:
        return (values - self._model.input_centre) / self._model.input_scale

    def plan(
        self, preview: Array, last_command: Array, reach: Array | None, calm: Array | None = None
    ) -> Plan | None:
        """Solve for the next inputs, or return None.

        `reach`, of shape (T, m), bounds how far each may be from `last_command`. `calm`
        replaces `move_noise_weight`, input by input.
        """
        model = self._model
        reference = model.scaled(preview)
        reference = reference.take(self._rows, 0, None, "clip")
        if len(self._limited) or not magnitude(reference) < LARGEST_SIGNAL:
            reference = reference.clip(
                *model.scaled(self._output_range).clip(-LARGEST_SIGNAL, LARGEST_SIGNAL)
            )

        # Algorithm 1 learns after it plans, so there the plan needs moments of its own.
        mean, covariance = model.estimator.present() if self._lead else model.estimator.moments()
        past = model.history.window.copy()
        factor = self._noise_factor if calm is None else calm
        extra_move = factor * self._noise_weights.dot(model.noise)
        prediction = self._predictor.predict(
            mean, past, reference, model.estimator.offsets(self.horizon)
        )
        hessian, gradient = self._cost.quadratic(
            prediction, covariance, model.history.last_input, extra_move
        )
        lower, upper = self._bounds(last_command, reach)
        outputs = self._output_limits(prediction, covariance, past) if len(self._limited) else None
        inputs = self._solver.solve(hessian, gradient, lower, upper, outputs)
        return (
            None
            if inputs is None
            else Plan(inputs, prediction, covariance, past, extra_move, model.output_centre.copy())
        )

    def first_input(self, plan: Plan) -> Array:
        """The input to apply now, in its own units."""
        return self._model.unscaled_input(plan.inputs[: self._model.structure.n_inputs])

    def later_inputs(self, plan: Plan) -> Array:
        """The inputs after the first, up to half the horizon: those near its end are myopic."""
        rows = plan.inputs.reshape(self.horizon, -1)
        return self._model.unscaled_input(rows[1 : 1 + self.horizon // 2])

    def _bounds(self, last_command: Array, reach: Array | None) -> tuple[Array, Array]:
        if reach is None and not self._rate_limited:
            return self._lower, self._upper
        m = len(last_command)
        room = np.full((self.horizon, m), np.inf) if reach is None else reach
        room = room / self._model.input_scale
        room[0] = np.minimum(room[0], self._max_move)
        # Limits that changed under a running controller may exclude its last command.
        last = self._scaled_input(last_command).clip(self._lower[:m], self._upper[:m])
        lower, upper = (last - room).ravel(), (last + room).ravel()
        return np.maximum(lower, self._lower), np.minimum(upper, self._upper)

    def _output_limits(
        self, prediction: Prediction, covariance: Array, past: Array
    ) -> OutputLimits:
        """Tighten each limit by the deviation that the outputs would have with the input held.

        The deviation under the plan itself would make the problem no longer a QP.
        """
        held = np.tile(self._model.history.last_input, self.horizon)
        _, variance = self._predictor.forecast(
            prediction, covariance, self._model.noise, past, held
        )
        lowest, highest = np.tile(self._model.scaled(self._output_range), self.horizon)
        margin = self._deviations * np.sqrt(variance.ravel())
        margin = np.minimum(margin, 0.499 * (highest - lowest))
        free = prediction.reference.ravel() + prediction.effect[:, -1]
        weight = self._cost.weights.output.max()
        return OutputLimits(
            prediction.effect[:, :-1], lowest + margin - free, highest - margin - free, weight
        )

    def outlook(self, plan: Plan) -> Outlook:
        model, predictor, prediction = self._model, self._predictor, plan.prediction
        inputs = plan.inputs.reshape(self.horizon, -1)
        last_input = plan.past[-1, model.structure.n_outputs :]
        regressors = predictor.regressors(plan.past, prediction.reference, inputs)
        uncertain = predictor.model_variance(prediction.propagation, regressors, plan.covariance)
        outputs, variance = predictor.forecast(
            prediction, plan.covariance, model.noise, plan.past, plan.inputs
        )
        return Outlook(
            self._cost.certain_cost(prediction, inputs, last_input, plan.extra_move),
            self._cost.regulariser(uncertain),
            outputs * model.output_scale + plan.centre,
            np.sqrt(variance) * model.output_scale,
        )
