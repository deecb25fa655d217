"""The estimator of the motion behind a stream, and the cost of the whole command."""

import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag

from fce_dpc_ros.core.laws.over_drive import cost
from fce_dpc_ros.core.reference import stream_filter
from fce_dpc_ros.core.reference.stream_filter import StreamFilter
from support.field import rms

PERIOD = 0.01
TIME = np.arange(1500) * PERIOD
HAND = 4 * np.sin(2 * TIME)


def forecasts(stream, ahead, estimator=None):
    estimator = estimator or StreamFilter(np.ones(1), PERIOD)
    found = []
    for value in stream:
        estimator.take(np.array([value]))
        found.append(value + estimator.offset[0] + estimator.changes(ahead + 1)[-1, 0])
    return np.array(found)


@pytest.mark.parametrize("member", [2, 5, 10, 17])
def test_a_member_has_the_posterior_of_batch_least_squares(member):
    count = 40
    stream = np.append(0, 1e-3 * np.random.default_rng(member).standard_normal(count))
    estimator = StreamFilter(np.full(1, 100.0), PERIOD)  # At this scale, nothing is a jump.
    estimator.take(stream[:1])
    first = estimator._covariances[0, member].copy()
    for value in stream[1:]:
        estimator.take(np.array([value]))

    # Every state is linear in the first one and in the drifts since.
    transition = estimator._dynamics.transition[member]
    prior = block_diag(first, *[estimator._dynamics.drift[member]] * count)
    to_state = np.eye(3, len(prior))
    to_positions = []
    for k in range(1, count + 1):
        to_state = transition @ to_state + np.eye(3, len(prior), 3 * k)
        to_positions.append(to_state[0])
    seen = np.array(to_positions)
    gain = to_state @ prior @ seen.T @ np.linalg.inv(seen @ prior @ seen.T + np.eye(count))

    state = estimator._states[0, member] + [stream[-1], 0, 0]
    np.testing.assert_allclose(state, gain @ stream[1:], rtol=1e-6, atol=1e-10)
    covariance = (to_state - gain @ seen) @ prior @ to_state.T
    np.testing.assert_allclose(estimator._covariances[0, member], covariance, rtol=1e-6)


def test_the_forecast_looks_past_a_tremor_and_keeps_a_step_a_step():
    estimator = StreamFilter(np.ones(1), PERIOD)
    hand = HAND + 0.02 * np.sin(57 * TIME)
    ahead = forecasts(hand, 8, estimator)
    line = hand + 8 * np.diff(hand, prepend=0)
    assert rms((ahead[:-8] - hand[8:])[500:]) < 0.4 * rms((line[:-8] - hand[8:])[500:])
    estimator.restart()
    steps = list(itertools.chain([0.0] * 200, [1.0] * 200, [-0.5] * 5))
    np.testing.assert_allclose(forecasts(steps, 8, estimator), steps, atol=1e-12)


def test_the_forecast_of_moves_too_short_to_foresee_is_no_worse_than_holding():
    burst = np.r_[np.zeros(200), 0.3 * np.sin(np.linspace(0, np.pi, 20)) ** 2]
    stream = np.cumsum(np.tile(burst, 4) * np.random.default_rng(0).normal(1, 0.1, 880))
    ahead = forecasts(stream, 3)
    assert rms((ahead[:-3] - stream[3:])[220:]) < 1.05 * rms((stream[:-3] - stream[3:])[220:])


@pytest.mark.parametrize("every", [2, 3, 5])
def test_the_stairs_of_a_slower_stream_are_no_motion(every):
    stairs = HAND[np.arange(len(HAND)) // every * every]
    assert rms((forecasts(stairs, 0) - HAND)[500:]) < 0.1 * rms((stairs - HAND)[500:])


def test_the_roughness_rises_with_the_noise():
    found = []
    for noise in (0.0, 0.05, 0.5):
        estimator = StreamFilter(np.ones(1), PERIOD)
        forecasts(HAND + noise * np.random.default_rng(0).standard_normal(len(HAND)), 0, estimator)
        found.append(estimator.roughness.item())
    assert found[0] < 0.05 < found[1] < 0.4 < found[2] <= 1


def test_a_stream_that_has_stopped_is_not_forecast_to_go_on():
    stream = np.minimum(TIME, 5.0)
    waited = round(stream_filter.LONGEST_GAP_S / PERIOD) + 2
    assert (forecasts(stream, 20)[500 + waited :] == 5.0).all()


@pytest.mark.parametrize("stride", [1, 2, 8])
def test_the_smoothing_is_the_square_of_the_whole_commands_second_difference(stride):
    random = np.random.default_rng(stride)
    horizon, weight = 7, 3.0
    curvature = 0.01
    baseline = curvature * np.arange(horizon * stride + 3.0) ** 2
    points = np.append(random.standard_normal(2), np.zeros(horizon))

    def whole(free):
        commands = curvature * (stride * np.arange(horizon + 2)) ** 2 + np.append(points[:2], free)
        return ((weight * np.diff(commands, 2)) ** 2).sum() / 2

    hessian, gradient = np.zeros((horizon, horizon)), np.zeros(horizon)
    cost.add_smoothing(weight, baseline, stride, points, hessian, gradient)
    for free in random.standard_normal((5, horizon)):
        quadratic = free @ hessian @ free / 2 + gradient @ free
        assert quadratic == pytest.approx(whole(free) - whole(np.zeros(horizon)))
