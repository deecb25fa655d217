"""The estimator and the FCE of the law for drives, against independent calculations."""

import numpy as np
import pytest

from fce_dpc_ros.core.laws.over_drive import planner
from fce_dpc_ros.core.laws.over_drive.model import DriveModel
from fce_dpc_ros.settings.validation import resolve
from support.field import ARM
from support.servo import Servo, follow
from support.surprises import path


@pytest.mark.parametrize("seed", range(3))
def test_the_plan_minimises_the_expected_error_over_the_posterior_plus_its_effort(seed):
    random, settings = np.random.default_rng(seed), resolve(ARM | {"rate_hz": 30})
    model, solver = DriveModel(settings, np.zeros(1)), planner.CorrectionPlanner(settings)
    structure, horizon, size = model.structure, solver.horizon, model.structure.size
    root = 0.03 * random.standard_normal((size, size))
    model.mean[0], model.covariance[0] = 0.1 * random.standard_normal(size), root @ root.T
    past, baseline = 0.01 * random.standard_normal((2, 1, 40))
    aims, sent = 0.01 * random.standard_normal((1, horizon + 1)), np.array([[0.002], [0.003]])
    context, terms = random.standard_normal((1, horizon + 1, 2)), np.zeros((6, 1))
    terms[planner.TRUST], terms[planner.LOAD] = 1.0, model.mean[0, -1]
    limits = np.array([[9, np.inf, np.inf]])
    plan = solver.plan(model, (past, baseline, sent), aims, context, terms, limits)[:, 0]
    # The error is quadratic in the coefficients, so its mean over these draws is exact.
    draws = model.mean + np.sqrt(size) * np.vstack([root.T, -root.T])

    def cost(corrections):
        commands = np.append(past[0, ::-1], baseline[0, 2 : 2 + horizon] + corrections)
        moves, errors = np.diff(commands, prepend=0), []
        for draw in draws:
            slip, *friction, load = draw[len(structure.shapes) :]
            outputs = (1 + slip) * commands - np.convolve(moves, structure.pending(draw))[
                : len(moves)
            ]
            errors.append(outputs[-horizon:] + context[0, 1:] @ friction + load - aims[0, 1:])
        points = np.append(sent, corrections)
        effort = np.sum((planner.RATE_S * 30 * np.diff(points[1:])) ** 2)
        effort += np.sum((planner.ACCELERATION_S2 * 900 * np.diff(points, 2)) ** 2)
        return np.square(errors).sum(axis=1).mean() + effort

    slopes = [
        [cost(at + h) - cost(at - h) for h in 1e-3 * np.eye(horizon)] for at in (plan, 0 * plan)
    ]
    assert np.abs(slopes[0]).max() < 1e-8 * np.abs(slopes[1]).max()


@pytest.mark.parametrize("traits", [{}, {"dead_s": 0.2}, {"frequency": 20, "damping": 0.5}])
def test_it_learns_the_step_response_that_a_step_gives(traits):
    servo, random = Servo(rate=50, **traits), np.random.default_rng(0)
    time, hertz = np.arange(1000)[:, None] / 50, random.uniform(0.2, 4, 12)
    reference = (0.01 / hertz * (1 - np.cos(2 * np.pi * hertz * time))).sum(axis=1)
    controller = follow(servo, reference, servo.controller()).controller
    true = follow(Servo(rate=50, **traits), np.ones(31)).value[1:]
    np.testing.assert_allclose(controller.model.step_response(30).ravel(), true, atol=0.06)


def test_a_rest_forgets_nothing_and_a_change_lowers_alpha():
    servo = Servo()
    controller = follow(servo, path(21), servo.controller()).controller
    model, shapes = controller.model, len(controller.model.structure.shapes)
    before = model.mean[0, :shapes].copy(), model.covariance[0, :shapes, :shapes].copy()
    follow(servo, np.zeros(3000), controller)
    np.testing.assert_allclose(model.mean[0, :shapes], before[0])
    np.testing.assert_allclose(model.covariance[0, :shapes, :shapes], before[1], atol=1e-15)
    settled, servo.frequency = 1 - controller.report(outlook=False).alpha, 20
    follow(servo, path(1.2), controller)
    assert 1 - controller.report(outlook=False).alpha > 10 * settled
    assert model.lags == pytest.approx(0.115, abs=0.015)


def test_it_reports_the_lag_and_the_load_that_a_joint_has():
    servo = Servo(sag=0.01)
    figures = follow(servo, path(21), servo.controller()).controller.correction()
    assert figures["lag_ms"] == pytest.approx([65], abs=5)
    assert figures["load"] == pytest.approx([-0.01], abs=0.002)
