"""The planner of the law for drives, against a formulation that shares no code with it.

That formulation draws coefficients from the posterior, simulates each draw by convolution, builds
the spline by smoothing a staircase, and solves by Lawson and Hanson's least-distance method.
"""

import numpy as np
import pytest
from scipy.optimize import nnls

from fce_dpc_ros.core.laws.over_drive import cost
from fce_dpc_ros.core.laws.over_drive.model import DriveModel
from fce_dpc_ros.core.laws.over_drive.planner import CorrectionPlanner
from fce_dpc_ros.core.laws.over_drive.problem import Posterior, Problem, Task
from fce_dpc_ros.records import table
from fce_dpc_ros.settings.validation import resolve
from support.field import ARM

RATES = {1: 50, 2: 100, 8: 500}  # that give each stride
NO_LIMITS = {"bound": 9.0, "speed": np.inf, "acceleration": np.inf}
# In rad, rad/s and rad/s². The baseline itself reaches 0.3 rad/s and 1.2 rad/s².
LIMITS = {
    "bound": {**NO_LIMITS, "bound": 0.012},
    "speed": {**NO_LIMITS, "speed": 0.36},
    "acceleration": {**NO_LIMITS, "acceleration": 1.8},
    "all": {"bound": 0.02, "speed": 0.36, "acceleration": 2.5},
}


class Case:
    """One joint with a drawn posterior, on a sine. Measurement 0 has the first free command."""

    def __init__(self, seed, stride, limits, tightness=0.5, fce_weight=1.0):
        random = np.random.default_rng([seed, stride])
        self.rate, self.stride, self.fce_weight = RATES[stride], stride, fce_weight
        self.effort_scale = 10 ** (1 - 2 * tightness)
        given = {"rate_hz": self.rate, "tightness": tightness, "fce_weight": fce_weight}
        settings = resolve(ARM | given)
        self.model, self.planner = DriveModel(settings, np.zeros(1)), CorrectionPlanner(settings)
        assert self.planner.stride == stride
        self.horizon, size = self.planner.horizon, self.model.structure.size
        self.root = 0.03 * random.standard_normal((size, size))
        self.root[self.model.structure.n_shapes + 1 :] *= 0.03  # These terms are in radians.
        self.model.mean[0] = self.root @ random.standard_normal(size)
        self.model.covariance[0] = self.root @ self.root.T

        phase = random.uniform(-0.3, 0.3)
        self.path = lambda measurements: 0.075 * np.sin(4 * measurements / self.rate + phase)
        self.count = self.horizon * stride
        self.past = self.path(-1.0 - np.arange(self.model.commands.shape[1]))
        self.baseline = self.path(np.arange(-2.0, self.count + 2 * stride))
        self.earlier = 0.003 + np.array([0.0, 0.01 / self.rate])  # the last two corrections
        self.ends = stride * np.arange(1, self.horizon + 1) - 1  # each sample's last measurement
        self.aims = self.path(self.ends + 1.0) + 0.03
        self.regressors = random.uniform(-1, 1, (self.horizon, 2))
        self.limits = np.array(list(limits.values())) / self.rate ** np.arange(3)

    def problem(self):
        tasks = table(Task, 1)
        tasks["is_planned"], tasks["load"] = True, self.model.mean[0, -1]
        return Problem(
            past=self.past[None],
            baseline=self.baseline[None],
            corrections=self.earlier[:, None],
            aims=self.aims[None],
            path_regressors=self.regressors[None],
            tasks=tasks,
            limits=self.limits[None],
        )

    def planned(self):
        return self.planner.plan(self.model, self.problem())[:, 0]

    def _smoothed(self, points):
        """The spline from measurement −2 on: a staircase, averaged twice over a sample."""
        box = np.ones(self.stride) / self.stride
        stairs = np.repeat(np.r_[2 * points[0] - points[1], points], self.stride)
        curve = np.convolve(np.convolve(stairs, box), box)
        return curve[3 * self.stride - 2 :][: 2 + self.count]

    def points(self, free):
        """Two points come before the free ones, so that the spline starts with `earlier`."""
        start = [self._smoothed(np.r_[each, 0 * free])[:2] for each in np.eye(2)]
        return np.r_[np.linalg.solve(np.transpose(start), self.earlier), free]

    def corrections(self, free):
        return self._smoothed(self.points(free))[2:]

    def errors(self, coefficients, free):
        structure, stride = self.model.structure, self.stride
        future = (self.baseline[2 : 2 + self.count] + self.corrections(free))[self.ends]
        commands = np.r_[self.past[::stride][::-1], future]
        shapes, (slip, *friction, offset, load) = np.split(coefficients, [structure.n_shapes])
        pending = structure.usual + shapes @ structure.shapes[0]
        late = np.convolve(np.diff(commands, prepend=0), pending)[: len(commands)]
        outputs = ((1 + slip) * commands - late)[-self.horizon :]
        return outputs + self.regressors @ friction + offset + load - self.aims

    def residuals(self, free):
        """Their squares sum to the cost. The error is linear in θ, so these draws are exact."""
        mean = self.model.mean[0]
        expected = self.errors(mean, free)
        spread = [self.errors(mean + column, free) - expected for column in self.root.T]
        points, per_s = self.points(free), self.rate / self.stride
        rates = cost.RATE_WEIGHT_S * per_s * np.diff(points[1:])
        accelerations = cost.ACCELERATION_WEIGHT_S2 * per_s**2 * np.diff(points, 2)
        effort = np.sqrt(self.effort_scale) * np.r_[rates, accelerations]
        return np.r_[expected, np.sqrt(self.fce_weight) * np.ravel(spread), effort]

    def slacks(self, free):
        """Of every finite constraint. Each point must suit every measurement that it affects."""
        points, stride = self.points(free), self.stride
        bound, speed, acceleration = self.limits
        moves, changes = np.diff(self.baseline)[1:], np.diff(self.baseline, 2)
        rates, bends = np.diff(points)[1:] / stride, np.diff(points, 2) / stride**2
        slacks = []
        for side in (1, -1):
            slacks += list(bound - side * free)
            for t in range(self.horizon):
                if t < self.horizon - 1:
                    own = moves[t * stride : (t + 2) * stride - 1]
                    slacks.append(min(speed - side * (own + rates[t])))
                own = changes[t * stride : (t + 1) * stride]
                slacks.append(min(acceleration - side * (own + bends[t])))
        return np.array([each for each in slacks if each < np.inf])

    def optimum(self, is_constrained):
        """The free points. A constrained plan ends at rest, so its last two are equal."""
        basis = np.eye(self.horizon)
        if is_constrained:
            basis = np.vstack([basis[:-1, :-1], basis[-2, :-1]])
        matrix, offset = affine(self.residuals, basis)
        orthogonal, triangle = np.linalg.qr(matrix)
        best = np.linalg.solve(triangle, -orthogonal.T @ offset)
        if is_constrained:  # Find the shortest z with G z ≥ h, where z = triangle (x − best).
            rows, slack = affine(self.slacks, basis)
            system = np.c_[rows @ np.linalg.inv(triangle), -slack - rows @ best]
            system /= np.linalg.norm(system[:, :-1], axis=1, keepdims=True)
            target = np.eye(system.shape[1])[-1]
            residual = system.T @ nnls(system.T, target, maxiter=10_000)[0] - target
            best += np.linalg.solve(triangle, -residual[:-1] / residual[-1])
        return basis @ best


def affine(function, basis):
    offset = function(0 * basis[:, 0])
    return np.transpose([function(column) - offset for column in basis.T]), offset


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("stride", RATES)
def test_the_plan_minimises_the_expected_error_over_the_posterior_plus_its_effort(stride, seed):
    weights = {"tightness": 0.5 + 0.15 * seed, "fce_weight": 1 + seed}
    case = Case(seed, stride, NO_LIMITS, **weights)
    expected = case.corrections(case.optimum(is_constrained=False))
    np.testing.assert_allclose(case.planned(), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("binding", LIMITS)
@pytest.mark.parametrize("stride", RATES)
def test_under_limits_that_bind_the_plan_is_the_constrained_minimum(stride, binding, seed):
    case = Case(seed, stride, LIMITS[binding])
    planned = case.planned()
    best, free = (case.optimum(is_constrained) for is_constrained in (True, False))
    assert abs(case.corrections(best) - case.corrections(free))[: case.count // 2].max() > 0.002
    np.testing.assert_allclose(planned, case.corrections(best), atol=2e-5, rtol=0)

    commands = case.baseline[: 2 + case.count] + np.r_[case.earlier, planned]
    peaks = [abs(each).max() for each in (planned, np.diff(commands), np.diff(commands, 2))]
    assert 0.97 < max(peaks / case.limits) < 1.001


@pytest.mark.parametrize("stride", RATES)
def test_the_cost_of_shaking_is_the_square_of_the_outputs_second_difference(stride):
    """The output is simulated by convolution, from commands that have only just set out."""
    case = Case(0, stride, NO_LIMITS)
    case.past[4 * stride :] = case.past[4 * stride]
    structure, weight = case.model.structure, 3.0
    pending = structure.usual + case.model.mean[0, : structure.n_shapes] @ structure.shapes[0]
    gain = 1 + case.model.mean[0, structure.n_shapes]
    response = np.diff(gain - np.pad(pending, (0, case.horizon)), prepend=0)[: case.horizon]

    def whole(added):
        commands = np.r_[case.past[::stride][::-1], case.baseline[2 + case.ends] + added]
        outputs = np.convolve(commands, response)[: len(commands)]
        return ((weight * np.diff(outputs, 2)[-case.horizon :]) ** 2).sum() / 2

    posterior = Posterior(case.model.mean, case.model.covariance, structure.usual, structure.shapes)
    points = np.zeros(2 + case.horizon)
    hessian, gradient = cost.shaking(posterior, case.problem(), 0, stride, weight, points)
    for added in 0.01 * np.random.default_rng(stride).standard_normal((5, case.horizon)):
        quadratic = added @ hessian[:-1, :-1] @ added / 2 + gradient[:-1] @ added
        assert quadratic == pytest.approx(whole(added) - whole(0 * added), rel=1e-6)
