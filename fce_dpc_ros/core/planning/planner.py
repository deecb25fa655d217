"""One FCE problem per sample: from the model and the reference to a plan of inputs."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from ...settings.parameters import Settings
from ..estimation.identification import LONGEST_CHOSEN_HORIZON
from ..model import Model
from ..status import Outlook
from . import kernels
from .effort import MovePenalty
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
    centre: Array  # of [y, u], which may since have moved
    corrections: Array | None = None  # V, with v = V [u, 1]


class Baseline(Protocol):
    """A controller to which the plan adds a correction v. Moves of v are then what cost effort."""

    @property
    def latest(self) -> Array:
        """The present v, in the inputs' own units."""

    def corrections(self, model: Model, prediction: Prediction, lead: int) -> Array:
        """V, with v = V [u, 1] in the model's units."""


def _horizon_for(settings: Settings, model: Model) -> int:
    """Long enough, too, for a driver that limits its input's change to make a sizeable one."""
    slewing = SIZEABLE_MOVE * (settings.input_range / model.slew).max() / model.measurements
    longest = min(LONGEST_CHOSEN_HORIZON, settings.longest_horizon)
    return int(min(max(model.suitable_horizon(), slewing), longest))


class Planner:
    """Holds the weights and limits in the model's units. A change of settings makes a new one."""

    def __init__(self, settings: Settings, model: Model, horizon: int | None = None) -> None:
        """`horizon` is one chosen earlier; without it or a setting, one is chosen for the model."""
        horizon = settings.horizon or horizon or _horizon_for(settings, model)
        self._settings, self._model, self.horizon = settings, model, horizon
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

        structure, self._centre = model.structure, [np.nan]
        self._max_move = (
            model.stride
            * np.minimum(model.hold * np.array(settings.input_max_move), model.slew)
            / model.input_scale
        )
        self._rate_limited = bool(np.isfinite(self._max_move).any())
        limited = settings.has_limits or self._rate_limited or settings.has_baseline
        self._solver = Solver(horizon, self._max_move, limited, structure.models)
        self._correction_bound = self._along_horizon(settings.correction_bound / model.input_scale)
        self._first = np.arange(structure.n_inputs) * (horizon if structure.separate else 1)
        self._soft_weight, size = max(settings.output_weight), horizon * structure.own[1]
        self._inputs = np.tile(np.eye(size, size + 1), (structure.models, 1))

        self._output_range = np.array([settings.output_min, settings.output_max])
        self._limited = np.flatnonzero(
            np.tile(np.isfinite(self._output_range).any(axis=0), horizon)
        )
        self._deviations = float(ndtri(settings.output_confidence))

    def _scaled_input(self, values: Array | tuple[float, ...]) -> Array:
        return (values - self._model.input_centre) / self._model.input_scale

    def _along_horizon(self, row: Array) -> Array:
        return self._model.structure.stacked(np.tile(row, (self.horizon, 1)))

    def _recentre(self) -> None:
        settings, self._centre = self._settings, self._model.input_centre.tolist()
        self._range = self._scaled_input(np.array([settings.input_min, settings.input_max]))
        self._lower, self._upper = map(self._along_horizon, self._range)
        self._cost.set_input_reference(
            self._scaled_input(settings.input_reference or settings.initial)
        )

    def plan(
        self,
        preview: Array,
        last_command: Array,
        reach: Array | None,
        penalty: MovePenalty | None = None,
        known: Array | None = None,
        baseline: Baseline | None = None,
    ) -> Plan | None:
        """Solve for the next inputs, or return None.

        `reach`, of shape (T, m), bounds how far each may be from `last_command`. `penalty`
        replaces `move_noise_weight`. `known` has the friction terms, a row per predicted output.
        """
        if self._model.input_centre.tolist() != self._centre:
            self._recentre()
        model, estimator = self._model, self._model.estimator
        units = model.output_centre, model.output_scale
        reference = np.empty((self.horizon, len(model.noise)))
        kernels.scale_rows(
            np.ascontiguousarray(preview, float), *units, self._output_range, self._lead, reference
        )
        # Algorithm 1 learns after it plans, so there the plan needs moments of its own.
        moments = estimator.present() if self._lead else estimator.moments()
        covariance, past = moments[1], model.history.window.copy()
        noise = self._noise_weights.dot(model.noise) if penalty or self._noise_factor else 0.0
        fixed_move = 0.0 if penalty else self._noise_factor * noise
        prediction, hessian, gradient = self._cost.pose(
            moments, past, reference, estimator.offsets(self.horizon), known, fixed_move
        )
        extra_move: Array | float = fixed_move
        last = model.history.last_input
        soft = self._output_limits(prediction, covariance, past) if len(self._limited) else None
        parts = None
        if baseline:
            parts = baseline.corrections(model, prediction, self._lead)
            last, band = baseline.latest / model.input_scale, self._band(parts)
            soft = soft.joined(band, model.structure.models) if soft else band
        if penalty:
            noise = model.noise * self._cost.weights.output if model.structure.separate else noise
            weights, region = penalty.weights * noise, penalty.max_move / model.input_scale
            kernels.smooth(
                hessian, gradient, self._inputs if parts is None else parts, last, weights, region
            )
            extra_move = weights if parts is None else 0.0
        inputs = self._solver.solve(hessian, gradient, *self._bounds(last_command, reach), soft)
        if inputs is None:
            return None
        return Plan(inputs, prediction, covariance, past, extra_move, model.centre.copy(), parts)

    def _rows_of(self, plan: Plan) -> Array:
        """In the inputs' own units."""
        model, rows = self._model, self._model.structure.by_time(plan.inputs, self.horizon)
        return rows * model.input_scale + plan.centre[model.structure.n_outputs :]

    def first_input(self, plan: Plan) -> Array:
        """The input to apply now, in its own units."""
        return self._model.unscaled_input(plan.inputs[self._first])

    def first_correction(self, plan: Plan) -> Array:
        """What that input adds to the baseline's."""
        assert plan.corrections is not None
        return kernels.first_parts(plan.corrections, plan.inputs, self._model.input_scale)

    def later_inputs(self, plan: Plan) -> Array:
        """The inputs after the first, up to half the horizon: those near its end are myopic."""
        return self._rows_of(plan)[1 : 1 + self.horizon // 2]

    def _band(self, parts: Array) -> OutputLimits:
        """`max_correction` is soft here, so that a plan always exists. `Limits` makes it hard."""
        bound, free = self._correction_bound, parts[:, -1]
        return OutputLimits(parts[:, :-1], -bound - free, bound - free, self._soft_weight)

    def _bounds(self, last_command: Array, reach: Array | None) -> tuple[Array, Array]:
        if reach is None and not self._rate_limited:
            return self._lower, self._upper
        allowed = np.full((self.horizon, len(last_command)), np.inf) if reach is None else reach
        allowed, stacked = allowed / self._model.input_scale, self._model.structure.stacked
        allowed[0] = np.minimum(allowed[0], self._max_move)
        # Limits that changed under a running controller may exclude its last command.
        last = self._scaled_input(last_command).clip(*self._range)
        lower, upper = stacked(last - allowed), stacked(last + allowed)
        return np.maximum(lower, self._lower), np.minimum(upper, self._upper)

    def _output_limits(
        self, prediction: Prediction, covariance: Array, past: Array
    ) -> OutputLimits:
        """Tighten each limit by the deviation that the outputs would have with the input held.

        The deviation under the plan itself would make the problem no longer a QP.
        """
        held, stacked = (
            self._along_horizon(self._model.history.last_input),
            self._model.structure.stacked,
        )
        _, variance = self._predictor.forecast(
            prediction, covariance, self._model.noise, past, held
        )
        lowest, highest = map(self._along_horizon, self._model.scaled(self._output_range))
        margin = self._deviations * np.sqrt(stacked(variance))
        margin = np.minimum(margin, 0.499 * (highest - lowest))
        free = stacked(prediction.reference) + prediction.effect[:, -1]
        return OutputLimits(
            prediction.effect[:, :-1],
            lowest + margin - free,
            highest - margin - free,
            self._soft_weight,
        )

    def outlook(self, plan: Plan) -> Outlook:
        return outlook_of(plan, self._model, self._cost)


def outlook_of(plan: Plan, model: Model, cost: FceCost) -> Outlook:
    predictor, prediction = cost.predictor, plan.prediction
    inputs, p = model.structure.by_time(plan.inputs, predictor.horizon), model.structure.n_outputs
    last_input = plan.past[-1, p:]
    regressors = predictor.regressors(plan.past, prediction.reference, inputs)
    known = model.structure.known_block
    regressors[:, known] = prediction.regressors[:, known]
    uncertain = predictor.model_variance(prediction.propagation, regressors, plan.covariance)
    outputs, variance = predictor.forecast(
        prediction, plan.covariance, model.noise, plan.past, plan.inputs
    )
    return Outlook(
        cost.certain_cost(prediction, inputs, last_input, plan.extra_move),
        cost.regulariser(uncertain),
        outputs * model.output_scale + plan.centre[:p],
        np.sqrt(variance) * model.output_scale,
    )
