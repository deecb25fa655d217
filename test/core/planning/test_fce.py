"""The predictor, the FCE and its solution, against a plain formulation that is slow but obvious."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from fce_dpc_ros.core.estimation.arx import Structure
from fce_dpc_ros.core.planning.fce import FceCost, Weights
from fce_dpc_ros.core.planning.predictor import Predictor
from fce_dpc_ros.core.planning.qp import SOFT_LIMIT_WEIGHT, OutputLimits, Solver

EXTRA_MOVE = 0.07


class Problem:
    def __init__(self, p, m, order, horizon, lead, constant):
        self.random = random = np.random.default_rng([p, m, order, horizon])
        self.p, self.m, self.order, self.horizon, self.lead = p, m, order, horizon, lead
        self.structure = Structure(p, m, order, constant)
        size = self.structure.size
        self.mean = random.standard_normal((p, size)) / np.sqrt(2 * size)
        self.roots = random.standard_normal((p, size, size)) / size
        self.covariance = self.roots @ self.roots.swapaxes(1, 2)
        self.past = random.standard_normal((order, p + m))
        self.reference, self.last = random.standard_normal((horizon, p)), random.standard_normal(m)
        self.weights = Weights(*(0.1 + random.random(n) for n in (p, m, m, m)), fce=0.7)
        self.predictor = Predictor(self.structure, horizon, lead)
        self.prediction = self.predictor.predict(self.mean, self.past, self.reference)
        self.cost = FceCost(self.predictor, self.weights)
        self.quadratic = self.cost.quadratic(
            self.prediction, self.covariance, self.last, EXTRA_MOVE
        )

    def roll(self, mean, inputs, outputs=None):
        """Regressors and predictions step by step, feeding back `outputs` or the predictions."""
        ys = list(self.past[:, : self.p])
        us = [*self.past[: self.order - self.lead, self.p :], *inputs.reshape(-1, self.m)]
        rows, predictions = [], []
        for step in range(self.horizon):
            lags = range(self.order + step - 1, step - 1, -1)
            parts = (
                [ys[k] for k in lags] + [us[k] for k in lags] + [[1.0]] * self.structure.constant
            )
            rows.append(np.concatenate(parts))
            predictions.append(mean @ rows[-1])
            ys.append(predictions[-1] if outputs is None else outputs[step])
        return np.array(rows), np.array(predictions)

    def sensitivity(self, inputs):
        """M = W⁻¹ Φ, for all the outputs' θ in a row."""
        p, w = self.p, np.eye(self.horizon * self.p)
        for step in range(self.horizon):
            for lag in range(1, min(step, self.order) + 1):
                columns = slice((step - lag) * p, (step - lag + 1) * p)
                w[step * p : (step + 1) * p, columns] -= self.mean[:, (lag - 1) * p : lag * p]
        rows = self.roll(self.mean, inputs, self.reference)[0]
        return np.linalg.solve(w, np.vstack([np.kron(np.eye(p), row) for row in rows]))

    def regulariser(self, inputs):
        blocks = np.split(self.sensitivity(inputs), self.p, axis=1)
        spread = sum(m @ sigma @ m.T for m, sigma in zip(blocks, self.covariance, strict=True))
        return np.tile(self.weights.output, self.horizon) @ np.diag(spread)

    def certain_cost(self, inputs):
        w, plan = self.weights, inputs.reshape(-1, self.m)
        errors = self.roll(self.mean, inputs)[1] - self.reference
        moves = np.diff(np.vstack([self.last, plan]), axis=0)
        effort = w.input * (plan - w.input_reference) ** 2 + (w.move + EXTRA_MOVE) * moves**2
        return (w.output * errors**2).sum() + effort.sum()

    def fce(self, inputs):
        return self.certain_cost(inputs) + self.weights.fce * self.regulariser(inputs)

    def some_inputs(self):
        return self.random.standard_normal(self.horizon * self.m)


SHAPES = [
    (1, 1, 10, 10, 0, False),
    (1, 1, 1, 1, 1, True),
    (2, 3, 2, 5, 1, True),
    (3, 2, 5, 3, 0, True),
]


@pytest.fixture(params=SHAPES, ids=str)
def problem(request):
    return Problem(*request.param)


def test_the_prediction_is_the_recursion(problem):
    inputs = problem.some_inputs()
    expected = problem.roll(problem.mean, inputs)[1]
    np.testing.assert_allclose(problem.prediction.outputs(inputs), expected.ravel(), atol=1e-12)


def test_the_quadratic_is_the_plain_cost(problem):
    (hessian, gradient), base = problem.quadratic, problem.fce(0 * problem.some_inputs())
    for inputs in (problem.some_inputs() for _ in range(4)):
        quadratic = inputs @ hessian @ inputs + 2 * gradient @ inputs
        assert quadratic == pytest.approx(problem.fce(inputs) - base)
        plan = inputs.reshape(-1, problem.m)
        certain = problem.cost.certain_cost(problem.prediction, plan, problem.last, EXTRA_MOVE)
        assert certain == pytest.approx(problem.certain_cost(inputs))


def test_r_is_the_sampled_variance_of_predictions_that_meet_the_reference(problem):
    inputs, smallness = problem.some_inputs(), 1e-4
    problem.reference = problem.roll(problem.mean, inputs)[1]
    normal = problem.random.standard_normal((2500, *problem.mean.shape, 1))
    draws = problem.mean + smallness * (problem.roots @ normal)[..., 0]
    variance = np.var([problem.roll(draw, inputs)[1] for draw in draws], axis=0) / smallness**2

    zero = np.zeros(problem.p)
    found = problem.predictor.forecast(
        problem.prediction, problem.covariance, zero, problem.past, inputs
    )[1]
    np.testing.assert_allclose(found, variance, rtol=0.12)
    sampled = (variance @ problem.weights.output).sum()
    assert problem.cost.regulariser(found.ravel()) == pytest.approx(sampled, rel=0.08)
    assert problem.regulariser(inputs) == pytest.approx(sampled, rel=0.08)


def test_the_free_solution_matches_a_general_minimiser(problem):
    free = np.full(problem.horizon * problem.m, np.inf)
    plan = Solver(problem.horizon, free[: problem.m], False).solve(*problem.quadratic, -free, free)
    np.testing.assert_allclose(plan, minimize(problem.fce, 0 * plan).x, atol=1e-4)


def test_the_limited_solution_matches_a_general_minimiser():
    problem = Problem(2, 2, 2, 4, 1, True)
    response, bound, move = problem.prediction.effect[:, :-1], np.full(8, 0.3), 0.05
    limits = OutputLimits(response, np.full(8, -np.inf), np.full(8, 0.01), 10 / SOFT_LIMIT_WEIGHT)
    plan = Solver(4, np.full(2, move), True).solve(*problem.quadratic, -bound, bound, limits)

    def softened(inputs):
        return problem.fce(inputs) + 10 * (np.maximum(response @ inputs - 0.01, 0) ** 2).sum()

    moves = LinearConstraint((np.eye(8) - np.eye(8, k=-2))[2:], -move, move)
    expected = minimize(
        softened, 0 * plan, bounds=[(-0.3, 0.3)] * 8, constraints=moves, tol=1e-12
    ).x
    assert abs(moves.A @ plan).max() == pytest.approx(move) and (response @ plan).max() > 0.01
    np.testing.assert_allclose(plan, expected, atol=1e-4)


def test_an_infeasible_or_indefinite_problem_has_no_solution():
    solver, one = Solver(2, np.array([0.1]), True), np.ones(2)
    assert solver.solve(np.eye(2), one, np.array([0.0, 1.0]), np.array([0.1, 2.0])) is None
    assert solver.solve(-np.eye(2), one, -one, one) is None
    assert solver.solve(np.eye(2), one * np.nan, -one, one) is None
