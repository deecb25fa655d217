"""The compiled loops on random shapes, with friction terms and separate models."""

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.core.estimation.arx import Structure
from fce_dpc_ros.core.estimation.prior import Prior
from fce_dpc_ros.core.estimation.split_bank import SplitBank
from fce_dpc_ros.core.planning import kernels
from fce_dpc_ros.core.planning.fce import FceCost, Weights
from fce_dpc_ros.core.planning.predictor import Predictor
from fce_dpc_ros.core.planning.qp import Solver
from support.plants import Lag, run

SEEDS = pytest.mark.parametrize("seed", range(12))


def rolled(structure, mean, past, inputs, known, fed=None):
    """Step by step, feeding back the predictions or `fed`."""
    p, ys, us, outputs = (
        structure.n_outputs,
        [*past[:, : structure.n_outputs]],
        [*past[:-1, structure.n_outputs :], *inputs],
        [],
    )
    for t in range(len(inputs)):
        lags, row = range(structure.order + t - 1, t - 1, -1), []
        for k in range(p):
            own = slice(k, k + 1) if structure.separate else slice(None)
            signals = known[t].reshape(p, -1)[own].ravel()
            regressor = [
                *(ys[at][own] for at in lags),
                *(us[at][own] for at in lags),
                signals,
                [1.0],
            ]
            row.append(mean[k] @ np.concatenate(regressor))
        outputs.append(row)
        ys.append(np.array(row) if fed is None else fed[t])
    return np.array(outputs)


@SEEDS
def test_the_quadratic_is_the_expected_error_on_any_shape(seed):
    random, separate = np.random.default_rng(seed), bool(seed % 2)
    p, m, order, horizon, signals = random.integers([1, 1, 1, 1, 1], [4, 4, 6, 8, 3]).tolist()
    structure = Structure(p, m := p if separate else m, order, True, signals, separate)
    mean = random.standard_normal((p, structure.size)) / structure.size
    roots = random.standard_normal((p, structure.size, structure.size)) / structure.size
    past, reference, known = (
        random.standard_normal(shape)
        for shape in ((order, p + m), (horizon, p), (horizon, p * signals))
    )
    weights, predictor = 0.1 + random.random(p), Predictor(structure, horizon, 1)
    cost = FceCost(predictor, Weights(weights, np.zeros(m), np.zeros(m), np.zeros(m), 1.0))
    prediction = predictor.predict(mean, past, reference, None, known)
    hessian, gradient = cost.quadratic(prediction, roots @ roots.swapaxes(1, 2), np.zeros(m))

    def expected(inputs):
        total = ((rolled(structure, mean, past, inputs, known) - reference) ** 2 @ weights).sum()
        for k, column in np.ndindex(p, structure.size):
            error = np.zeros_like(mean)
            error[k] = roots[k, :, column]
            pushes, spread = (
                rolled(structure, error, past, inputs, known, reference),
                np.zeros((order + horizon, p)),
            )
            lags = mean[:, structure.output_block].reshape(p, order, -1) * (
                np.eye(p)[:, None] if separate else 1
            )
            for t in range(horizon):
                spread[order + t] = pushes[t] + np.einsum(
                    "kls,ls->k", lags, spread[t : order + t][::-1]
                )
            total += (spread**2 @ weights).sum()
        return total

    inputs = random.standard_normal((horizon, m))
    plans = structure.stacked(inputs).reshape(structure.models, -1)
    quadratic = np.einsum(
        "mi,mij,mj", plans, hessian.reshape(len(plans), -1, plans.shape[1]), plans
    )
    assert quadratic + 2 * gradient @ plans.ravel() == pytest.approx(
        expected(inputs) - expected(0 * inputs), rel=1e-9
    )


@SEEDS
def test_smoothing_keeps_every_move_in_the_region_at_the_weight_that_it_reports(seed):
    random = np.random.default_rng(seed)
    m, size = (m := 1 + seed % 2), 6 * m
    root, last = random.standard_normal((size, size)), random.standard_normal(m)
    hessian, gradient = root @ root.T + np.eye(size), 10 * random.standard_normal(size)
    smoothed, weights, region = (hessian.copy(), gradient.copy()), np.ones(m), np.full(m, 0.1)
    kernels.smooth(*smoothed, np.eye(size, size + 1), last, weights, region)
    difference, start = np.eye(size) - np.eye(size, k=-m), np.pad(last, (0, size - m))
    weighted = difference.T * np.tile(weights, 6)
    plan = np.linalg.solve(hessian + weighted @ difference, weighted @ start - gradient)
    np.testing.assert_allclose(np.linalg.solve(smoothed[0], -smoothed[1]), plan, atol=1e-8)
    assert 0.02 < abs(difference @ plan - start).max() <= 0.1


def test_a_still_output_changes_its_prediction_as_usual_but_not_its_dynamics():
    random, predictions, dynamics = np.random.default_rng(0), [], []
    regressor = np.append(random.standard_normal(4), 1.0)
    for still in (0.0, 1.0):
        bank = SplitBank(Prior(np.zeros((1, 5)), np.eye(5)[None]), 0.97)
        bank.still[:] = still
        bank.project(regressor)
        bank.learn(np.array([0.7]), np.array([0.01]))
        mean, covariance = bank.moments()
        predictions.append([mean[0] @ regressor, regressor @ covariance[0] @ regressor])
        dynamics.append(abs(mean[0, :4]).max())
    np.testing.assert_allclose(*predictions, rtol=1e-6)
    assert dynamics[1] == 0 < dynamics[0]


@pytest.mark.parametrize("fault", [np.nan, np.inf, -1.0])
def test_a_broken_hessian_gives_no_plan(fault):
    hessian, limit = np.diag([1.0, fault, 1.0]), np.ones(3)
    assert Solver(3, np.array([np.inf]), True).solve(hessian, limit, -limit, limit) is None


@pytest.mark.parametrize("options", [{"output_weight": 1e11}, {"horizon": 100}])
def test_limits_hold_in_the_plan_at_extreme_settings(options):
    limits = {"input_min": -1, "input_max": 1, "input_max_move": 0.1, "output_max": 1.2}
    controller = Controller.from_parameters({**limits, **options})
    states, commands = run(controller, Lag(), [1.5], 350)
    assert controller.status == "controlling" and 1.1 < states[-20:].mean() < 1.2
    assert abs(np.diff(commands[:, 0])).max() <= 0.1 + 1e-12
