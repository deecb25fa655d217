"""Plans the correction through a drive: the FCE, plus a cost on the correction's moves.

The correction is a line between *knots*, one for each sample of the model, so it has no stairs.
Knot 1 is its latest value, and knot 0 the one before.
"""

import math

import numpy as np

from ....arrays import Array, Mask
from ....compiled import Matrix, Vector, dot, kernel
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...model import Model
from ...planning import kernels
from ...planning.fce import FceCost, Weights
from ...planning.planner import Plan, outlook_of
from ...planning.predictor import Predictor
from ...status import Outlook

HORIZON = 20  # samples of the model, and so 0.15 s or more
# The correction needs this long to go from zero to its bound, and at least so many measurements.
CROSSING_S, CROSSING_SAMPLES = 0.1, 5
# Weights against a squared error, at a `tightness` of a half. They are in s², on squared rates.
ACCELERATION_WEIGHT = 0.004
FIRST_MOVE_WEIGHT, MIN_MOVE_WEIGHT, MAX_MOVE_WEIGHT = 0.3, 3e-4, 0.05
TIGHTNESS_RANGE = 10.0  # at a `tightness` of 0 or 1, they are this many times larger or smaller
EASING_S = 0.35  # for the move weight to fall by e while the reference moves
TRAVEL_PENALTY = 0.7  # the rise of its logarithm as the correction travels its bound
RESTING_PACE = 0.1  # while the reference rests, the fall is multiplied by this and the rise divided
MOVING = 1e-4  # of the bound a sample, at which the reference counts as moving


def direction_of(changes: Array) -> Array:
    """The known signal for friction, from the reference's changes in the model's units."""
    return np.tanh(changes / MOVING)


@kernel
def _minimise(
    hessians: Matrix,
    gradients: Vector,
    baseline: Matrix,
    move_weights: Vector,
    acceleration_weight: float,
    carry: float,
    fixed: int,
    knots: Matrix,
) -> bool:
    """Set each channel's knots from `fixed` on. Returns whether every problem had a solution.

    The input over sample j is baseline[j] + `carry` knot[j + 1] + (1 − `carry`) knot[j + 2].
    """
    horizon, solved = len(baseline), True
    size, free = horizon + 2, horizon + 2 - fixed
    shares, second = np.array([carry, 1 - carry]), np.array([1.0, -2.0, 1.0])
    for k in range(len(knots)):
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        for i in range(horizon):
            row = hessians[k * horizon + i]
            slope = gradients[k * horizon + i] + dot(row, baseline[:, k])
            for a in range(2):
                gradient[i + 1 + a] += shares[a] * slope
                for j in range(horizon):
                    hessian[i + 1 + a, j + 1] += shares[a] * carry * row[j]
                    hessian[i + 1 + a, j + 2] += shares[a] * (1 - carry) * row[j]
            for a in range(3):
                for b in range(3):
                    hessian[i + a, i + b] += acceleration_weight * second[a] * second[b]
                    if a and b:
                        hessian[i + a, i + b] += move_weights[k] * (1.0 if a == b else -1.0)
        for i in range(fixed, size):
            gradient[i] += dot(knots[k, :fixed], hessian[i])
        plan = np.empty(free)
        solved &= kernels.solve_free(hessian[fixed:, fixed:].copy(), gradient[fixed:], plan)
        for i in range(free):
            knots[k, fixed + i] = plan[i]
    return solved


@kernel
def _limit(knots: Matrix, fixed: int, bound: Vector, max_move: Vector, fades: Vector) -> None:
    """Keep the knots from `fixed` on within both limits. Where it `fades`, head for zero."""
    for k in range(len(knots)):
        for j in range(fixed, knots.shape[1]):
            last, wanted = knots[k, j - 1], 0.0 if fades[k] else knots[k, j]
            moved = min(max(wanted, last - max_move[k]), last + max_move[k])
            knots[k, j] = min(max(moved, -bound[k]), bound[k])


class CorrectionPlanner(Stateful):
    """`knots` has a row per channel, in the inputs' own units."""

    SAVED = ("knots", "_log_weights")

    def __init__(self, settings: Settings) -> None:
        self.stride, self._rate = settings.drive_stride, settings.rate_hz / settings.drive_stride
        # A timed plan's first knots may already be on their way to the arm.
        committed = round(settings.committed_s * self._rate)
        self.horizon, self._fixed = HORIZON + committed, 2 + committed
        self.knots = np.zeros((settings.n_inputs, self.horizon + 2))
        self._cost: FceCost | None = None
        self._plan: Plan | None = None
        # At first moves are so costly that a wrong model can do little.
        self._log_weights = np.full(settings.n_inputs, math.log(FIRST_MOVE_WEIGHT))
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._settings, self._cost = settings, None
        self.bound = np.array(settings.correction_bound)
        self.max_move = (
            self.stride * self.bound / max(CROSSING_S * settings.rate_hz, CROSSING_SAMPLES)
        )
        self._calm = TIGHTNESS_RANGE ** (1 - 2 * settings.tightness) * self._rate**2

    def hold(self, correction: Array) -> None:
        """Drop the plan, and go on from this correction."""
        self.knots[:], self._plan = correction[:, None], None

    def advance(self, samples: int) -> None:
        """Move on by so many samples of the model."""
        self.knots = self.knots.take(samples + np.arange(self.horizon + 2), 1, mode="clip")

    def correction(self, phase: int) -> Array:
        """For the measurement that comes `phase` after the model's latest sample."""
        return self.knots[:, 1] + (phase + 1) / self.stride * (self.knots[:, 2] - self.knots[:, 1])

    def later_corrections(self, phase: int, count: int) -> Array:
        """A row for each of the measurements after that one."""
        places = 1 + (phase + 2 + np.arange(count)) / self.stride
        return np.transpose([np.interp(places, np.arange(len(row)), row) for row in self.knots])

    def plan(self, model: Model, path: Array, baseline: Array, idle: Mask) -> bool:
        """Set the knots, and return whether the solver succeeded.

        `path` is the reference and `baseline` its command, with a row per measurement. The
        correction of an `idle` channel heads for zero.
        """
        cost, stride = self._cost or self._build_cost(model), self.stride
        rows = (self.horizon, stride, len(self.knots))
        reference = model.scaled(path[1 : rows[0] * stride + 1].reshape(rows).sum(axis=1) / stride)
        inputs = model.scaled_input(baseline[: rows[0] * stride].reshape(rows).sum(axis=1) / stride)
        direction = direction_of((path[stride::stride] - path[:-1:stride]) / model.output_scale)
        model.history.known[...] = direction[0]
        moments, past = model.estimator.present(), model.history.window
        prediction, hessian, gradient = cost.pose(moments, past, reference, None, direction, 0.0)

        knots = self.knots / model.input_scale[:, None]
        self.adapt_weights(model)
        move_weights = self._calm * np.exp(self._log_weights)
        weights, carry = (move_weights, self._calm * ACCELERATION_WEIGHT), (1 - 1 / stride) / 2
        solved = _minimise(hessian, gradient, inputs, *weights, carry, self._fixed, knots)
        self.knots[:, self._fixed :] = knots[:, self._fixed :] * model.input_scale[:, None]
        # With `response_timeout_s: 0` the machine is meant to press, so that correction holds.
        max_move = (
            self.max_move * ~idle if self._settings.response_timeout_s == 0 else self.max_move
        )
        _limit(self.knots, self._fixed, self.bound, max_move, (idle | (not solved)).astype(float))
        self._plan = Plan(inputs, prediction, moments[1], past.copy(), 0.0, model.centre.copy())
        return solved

    def adapt_weights(self, model: Model) -> None:
        """The one rule for effort. A weight falls while the reference moves, since that is when
        the model learns. It rises as the correction travels, which calms any ringing.
        """
        pace = np.maximum(abs(model.history.known), RESTING_PACE)
        travel = abs(self.knots[:, 1] - self.knots[:, 0]) / model.input_scale
        changes = TRAVEL_PENALTY * travel / pace - pace / (EASING_S * self._rate)
        highest = np.maximum(self._log_weights, math.log(MAX_MOVE_WEIGHT))
        self._log_weights = (self._log_weights + changes).clip(math.log(MIN_MOVE_WEIGHT), highest)

    def _build_cost(self, model: Model) -> FceCost:
        settings, zeros = self._settings, np.zeros(len(self.knots))
        weights = Weights(
            np.array(settings.output_weight), zeros, zeros, zeros, settings.fce_weight
        )
        self._cost = FceCost(Predictor(model.structure, self.horizon, lead=1), weights)
        return self._cost

    def outlook(self, model: Model) -> Outlook | None:
        if not (self._plan and self._cost):
            return None
        carry = (1 - 1 / self.stride) / 2
        corrections = carry * self.knots[:, 1:-1] + (1 - carry) * self.knots[:, 2:]
        inputs = model.structure.stacked(self._plan.inputs + corrections.T / model.input_scale)
        return outlook_of(self._plan._replace(inputs=inputs), model, self._cost)
