"""The terms for torques: their way through the response, and the static correction."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fce_dpc_ros import Controller
from fce_dpc_ros.core.laws.over_drive import estimator
from fce_dpc_ros.core.laws.over_drive.model import DriveModel
from fce_dpc_ros.core.laws.over_drive.path import SharedPath
from fce_dpc_ros.core.laws.over_drive.terms import Inertia
from fce_dpc_ros.settings.validation import resolve
from support.field import ARM
from support.joints import Joints, follow, path_through, random_poses

TWO = ARM | {"n_inputs": 2, "n_outputs": 2}


@pytest.mark.parametrize("rate", [50, 125, 500])
def test_a_regressor_is_its_torque_convolved_with_the_joints_own_pulse_response(rate):
    settings = resolve(TWO | {"rate_hz": rate})
    model = DriveModel(settings, np.zeros(2))
    stride, shapes = model.stride, model.structure.n_shapes
    model.mean[:, :shapes] = np.random.default_rng(rate).standard_normal((2, shapes))
    rows = np.sin(np.arange(3 * rate)[:, None] / rate * [2, 3])
    now = 2 * rate - 2 * rate % stride
    path = SharedPath(settings)
    for row in rows[: now + 1]:
        path.record(row)
    line = path.line(rows[now:], rate, np.ones((2, 3)), np.zeros(2))
    _, regressors = path.aims(line, stride * np.arange(20.0), model, is_smooth=True)

    steps = model.structure.step_response(model.mean, model.structure.order + 1).diagonal(0, 1, 2)
    sine_of_the_second = 3  # after the backlash, the friction, and the sine of the first joint
    for k in range(2):
        pulses = np.diff(steps[:, k], prepend=0)
        expected = lfilter(pulses, 1, np.sin(rows[::stride, 1]))[now // stride :][:20]
        np.testing.assert_allclose(regressors[k, :, sine_of_the_second], expected, atol=1e-3)


def test_the_static_correction_follows_the_pose_before_the_arm_has_rested_there():
    sags = np.array([0.03, 0.02])
    poses = np.vstack([3 * random_poses(2, 9, 2), [0, 0], [1.4, -1.4]])
    path = path_through(poses, 50)
    controller = Controller.from_parameters(TWO | {"rate_hz": 50, "max_correction": 0.2})
    arrival = len(path) - 50
    follow(controller, Joints(50, [0.05, 0.08], sags, friction=0.0), path, range(arrival))
    assert controller.static_correction == pytest.approx(sags * np.cos(1.4), abs=0.005)


def test_a_friction_that_is_far_above_its_prior_is_learnt_as_friction_and_not_as_lag():
    path = path_through(random_poses(0, 14, 2), 50)
    controller = Controller.from_parameters(TWO | {"rate_hz": 50, "max_delay_s": 0})
    follow(controller, Joints(50, [0.06, 0.06], friction=0.025), path, range(len(path)))
    assert controller.model.friction == pytest.approx([0.025] * 2, rel=0.15)


def test_a_slow_sensor_is_not_taken_for_a_joint_that_sticks():
    path = 0.3 * path_through(random_poses(0, 8, 2), 50)
    controller = Controller.from_parameters(TWO | {"rate_hz": 50, "max_delay_s": 0})
    joints = Joints(50, [0.12, 0.12], friction=0.0)
    for k in range(len(path)):
        if k % 5 == 0:
            reading = joints.position + 1e-6 * k % 1e-5
        joints.advance(controller.step(reading, path[k : k + 30]))
    assert controller.model.lags == pytest.approx([0.14] * 2, abs=0.02)


def test_the_inertia_alone_fades_as_samples_of_the_papers_drift_do():
    model = DriveModel(resolve(TWO), np.zeros(2))
    inertia = model.structure.blocks[Inertia]
    prior = model.estimator.prior.covariance[0]
    deviations = np.sqrt(prior.diagonal())
    random = np.random.default_rng(0)
    size = len(prior)
    mixing = random.standard_normal((size, size)) / size**0.5
    draws = (1 + random.standard_normal((100_000, size)) @ mixing) * deviations
    mean, covariance = draws.mean(axis=0), np.cov(draws.T)

    estimator._fade_inertia(mean, covariance, prior, model.structure.n_inertias, sample_s=1.0)

    alpha = np.exp(-1.0 / estimator.INERTIA_MEMORY_S)
    news = random.standard_normal((len(draws), 2)) * deviations[inertia]
    draws[:, inertia] = alpha * draws[:, inertia] + np.sqrt(1 - alpha**2) * news
    scale = np.outer(deviations, deviations)
    np.testing.assert_allclose(mean / deviations, draws.mean(axis=0) / deviations, atol=0.02)
    np.testing.assert_allclose(covariance / scale, np.cov(draws.T) / scale, atol=0.02)
