"""The estimator of the law for drives, against the drives that it is given."""

import numpy as np
import pytest

from support.servo import Servo, follow
from support.surprises import path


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
    model, shapes = controller.model, controller.model.structure.n_shapes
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
