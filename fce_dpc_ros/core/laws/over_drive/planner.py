"""Plans each joint's correction over `HORIZON_S`, as a quadratic programme (QP) of its own.

    minimise the `cost` over the free points of a `spline`, subject to the `constraints`

1. Solve it without the constraints, by Cholesky's method. That is usually the answer.
2. If the first half of that plan breaks a constraint, solve the whole QP with DAQP. The second half
   is not checked, since a later plan replaces it. The QP also makes the correction end at rest, so
   that the next plan can follow on within the limits.
3. Evaluate the spline at each measurement, and hold the result to the rate limits once more. That
   matters where the baseline was not foreseen, and the QP has no solution.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....compiled import Array3, IntegerVector, Matrix, Vector, kernel
from ....errors import require
from ....settings.parameters import Settings
from ...limits import keep_rates
from ...planning.kernels import solve_free
from ...status import Outlook
from . import constraints, cost, spline
from .model import DriveModel
from .problem import Posterior, Problem
from .spline import FIXED_POINTS

HORIZON_S = 0.5
LEAST_HORIZON = 6  # samples
AT_REST = 1e-7  # bounds per sample; the last rate of a constrained plan
NO_LIMIT = 1e9  # bounds; what DAQP gets in place of infinity


class Outcome(IntEnum):
    """Of the solve without constraints."""

    FAILED = 0  # H is not positive, or a number is not finite
    BREAKS_CONSTRAINTS = 1
    SOLVED = 2


class Weights(NamedTuple):
    fce: float  # on the regulariser r
    effort: Matrix
    samples_per_s: float


class Programmes(NamedTuple):
    """Each joint's QP and its solution. The first index is the joint."""

    hessian: Array3
    gradient: Matrix
    lower: Array3
    upper: Array3
    points: Matrix
    outcome: IntegerVector
    errors: Matrix  # that are predicted with every free point at zero
    regulariser: Vector


@kernel
def _pose_and_solve(
    posterior: Posterior, problem: Problem, weights: Weights, stride: int, qp: Programmes
) -> None:
    """Fill `qp`, with `points` at the minimum without constraints."""
    horizon = qp.gradient.shape[1]
    for k in range(len(problem.tasks)):
        task = problem.tasks[k]
        points = qp.points[k]
        hessian = qp.hessian[k]
        gradient = qp.gradient[k]
        spline.carry_on(points, problem.corrections[0, k], problem.corrections[1, k], stride)

        fce_hessian, fce_gradient, qp.regulariser[k] = cost.fce(
            posterior, problem, k, stride, weights.fce, points, qp.errors[k]
        )
        cost.set_effort(weights.effort, points, hessian, gradient)
        baseline = problem.baseline[k]
        if task.smoothing > 0:
            weight = task.smoothing * weights.samples_per_s**2
            cost.add_smoothing(weight, baseline, stride, points, hessian, gradient)
        if task.shaking > 0:
            weight = task.shaking * weights.samples_per_s**2
            own_hessian, own_gradient = cost.shaking(posterior, problem, k, stride, weight, points)
            cost.add_through_spline(own_hessian, own_gradient, stride, hessian, gradient)
        if task.is_planned:
            cost.add_through_spline(fce_hessian, fce_gradient, stride, hessian, gradient)
        else:
            cost.add_distance_from(task.static, hessian, gradient)

        constraints.set_limits(baseline, problem.limits[k], stride, qp.lower[k], qp.upper[k])
        if task.is_clamped:
            constraints.add_path_range(task, baseline, stride, qp.lower[k], qp.upper[k])

        # A model that is not finite must fail, and so be repaired, even while it is not in use.
        is_finite = np.isfinite(fce_gradient.sum())
        if not (is_finite and solve_free(hessian, gradient, points[FIXED_POINTS:])):
            qp.outcome[k] = Outcome.FAILED
        elif constraints.are_kept(points, (horizon + 1) // 2, qp.lower[k], qp.upper[k]):
            qp.outcome[k] = Outcome.SOLVED
        else:
            qp.outcome[k] = Outcome.BREAKS_CONSTRAINTS


@kernel
def _evaluate(problem: Problem, points: Matrix, stride: int, corrections: Matrix) -> None:
    for k in range(len(points)):
        task = problem.tasks[k]
        if task.is_clamped:
            constraints.clamp_to_path_range(task, problem.baseline[k], stride, points[k])
        spline.evaluate(points[k], stride, corrections[:, k])


class CorrectionPlanner:
    """`horizon` counts samples of the model, each of which is `stride` measurements long."""

    def __init__(self, settings: Settings) -> None:
        self._daqp = require("daqp", "Control with limits")
        self.stride = settings.drive_stride
        samples_per_s = settings.rate_hz / self.stride
        self.horizon = horizon = max(round(HORIZON_S * samples_per_s), LEAST_HORIZON)
        effort = cost.effort_matrix(horizon, samples_per_s, settings.tightness)
        self._weights = Weights(settings.fce_weight, effort, samples_per_s)

        differences = constraints.difference_matrix(horizon)
        self._differences_of_fixed = differences[:, :FIXED_POINTS]
        self._differences_of_free = np.ascontiguousarray(differences[:, FIXED_POINTS:])
        n = settings.n_inputs
        self._aims = np.zeros((n, horizon))
        self._qp = Programmes(
            hessian=np.zeros((n, horizon, horizon)),
            gradient=np.zeros((n, horizon)),
            lower=np.zeros((n, constraints.KINDS, horizon)),
            upper=np.zeros((n, constraints.KINDS, horizon)),
            points=np.zeros((n, FIXED_POINTS + horizon)),
            outcome=np.zeros(n, np.int64),
            errors=np.zeros((n, horizon)),
            regulariser=np.zeros(n),
        )

    def plan(self, model: DriveModel, problem: Problem) -> Array | None:
        """The corrections from the first free command on, or None if the solver has failed.

        They are in the outputs' units, with shape (horizon × stride, joints).
        """
        structure = model.structure
        posterior = Posterior(model.mean, model.covariance, structure.usual, structure.shapes)
        _pose_and_solve(posterior, problem, self._weights, self.stride, self._qp)
        outcomes = self._qp.outcome.tolist()
        if Outcome.FAILED in outcomes:
            return None
        for k, outcome in enumerate(outcomes):
            if outcome == Outcome.BREAKS_CONSTRAINTS:
                self._solve_with_constraints(k, bound=problem.limits[k, 0])
        self._aims = problem.aims

        past = constraints.PAST
        corrections = np.empty((past + self.horizon * self.stride, len(outcomes)))
        corrections[:past] = problem.corrections
        _evaluate(problem, self._qp.points, self.stride, corrections[past:])
        keep_rates(corrections, problem.baseline.T.copy(), problem.limits)
        return corrections[past:]

    def _solve_with_constraints(self, k: int, bound: float) -> None:
        qp = self._qp
        points = qp.points[k]
        # The fixed points' share of each difference moves to the other side of its inequality.
        offsets = np.zeros(qp.lower[k].size)
        offsets[self.horizon :] = self._differences_of_fixed @ points[:FIXED_POINTS]
        # DAQP's tolerances are absolute, so the points are counted in bounds, and H[0, 0] is 1.
        unit = bound or 1.0
        scale = qp.hessian[k, 0, 0]
        lower = np.maximum((qp.lower[k].ravel() - offsets) / unit, -NO_LIMIT)
        upper = np.minimum((qp.upper[k].ravel() - offsets) / unit, NO_LIMIT)
        last_rate = (constraints.RATE + 1) * self.horizon - 1
        lower[last_rate] = -AT_REST
        upper[last_rate] = AT_REST

        hessian = qp.hessian[k] / scale
        gradient = qp.gradient[k] / (scale * unit)
        # DAQP takes the leading entries of `upper` and `lower` for bounds on the variables.
        solution, _, flag, _ = self._daqp.solve(
            hessian, gradient, self._differences_of_free, upper, lower
        )
        # Its flag also says "optimal" for a solution that is NaN.
        if flag > 0 and np.isfinite(solution).all():
            points[FIXED_POINTS:] = solution * unit
        else:
            points[FIXED_POINTS:] = points[FIXED_POINTS:].clip(-unit, unit)

    def outlook(self, model: DriveModel) -> Outlook:
        """What the latest plan expects. Its deviation leaves out what the correction adds to r."""
        qp = self._qp
        free = qp.points[:, FIXED_POINTS:]
        weight = spline.end_weight(self.stride)
        added = weight * free
        added[:, 1:] += (1 - weight) * free[:, :-1]

        steps = model.structure.step_response(model.mean, self.horizon).diagonal(0, 1, 2).T
        pulses = np.diff(steps * model.structure.signs[:, None], prepend=0.0)
        effects = [np.convolve(*pair)[: self.horizon] for pair in zip(added, pulses, strict=True)]
        errors = qp.errors + effects
        effort = np.einsum("ki,ij,kj", qp.points, self._weights.effort, qp.points)

        outputs = (errors + self._aims).T + model.output_centre
        variance = qp.regulariser / (self.horizon * (self._weights.fce or 1.0)) + model.noise
        deviation = np.tile(np.sqrt(variance), (self.horizon, 1))
        return Outlook((errors**2).sum() + effort, qp.regulariser.sum(), outputs, deviation)
