"""The filter that holds commands to their limits, and the spline that carries them to the arm."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from fce_dpc_ros import Controller
from fce_dpc_ros.core.limits import Envelope, follow
from fce_dpc_ros.motion.curve import Curve, Peaks
from fce_dpc_ros.motion.shaping import Shaped, Shaper
from support.field import ARM


def test_the_spline_of_samples_is_scipys_quadratic_b_spline():
    rows = np.random.default_rng(0).normal(size=(12, 2))
    expected = BSpline(3.0 + 0.1 * (np.arange(15) - 1.5), rows, 2)
    times = np.linspace(3.051, 4.049, 97)
    for derivative in range(3):
        found = Curve.spline(3.0, 0.1, rows).at(times, derivative)
        np.testing.assert_allclose(found, expected(times, derivative), atol=1e-8)


def baseline_at_its_limits(random, speed, acceleration):
    """Moves from rest to rest that use all of both limits, per sample."""
    rise = int(speed / acceleration)
    moves = [np.zeros(20)]
    for side in random.choice([-1, 1], 4):
        ramp = acceleration * np.arange(1, rise + 1)
        moves += [side * np.r_[ramp, np.full(random.integers(30), ramp[-1]), ramp[::-1]], [0, 0]]
    return np.cumsum(np.concatenate([*moves, np.zeros(200)]))[:, None]


@pytest.mark.parametrize("seed", range(60))
def test_any_wish_is_held_to_every_limit_at_once(seed):
    random = np.random.default_rng(seed)
    speed, acceleration, bound = random.uniform([0.005, 2e-4, 0.0], [0.03, 2e-3, 0.1])
    baseline = baseline_at_its_limits(random, speed, acceleration)
    limits = Envelope(
        baseline.min(0), baseline.max(0), *np.array([[speed], [acceleration], [bound]])
    )
    wishes = random.normal(0, 0.1, len(baseline)).repeat(random.integers(1, 30))[: len(baseline)]
    commands = follow(baseline + wishes[:, None], baseline[:2], baseline, limits, 0.2)
    assert baseline.min() - 1e-9 <= commands.min() and commands.max() <= baseline.max() + 1e-9
    assert abs(commands - baseline).max() <= bound + 1e-9
    assert abs(np.diff(commands, 1, axis=0)).max() <= speed + 1e-12
    assert abs(np.diff(commands, 2, axis=0)).max() <= acceleration + 1e-12


def test_a_wish_within_the_limits_is_left_as_it_is():
    baseline = np.sin(np.arange(300) / 100)[:, None]
    wanted = baseline + 0.03 * np.sin(np.arange(300) / 40)[:, None]
    limits = Envelope(*np.array([[-2], [2], [0.02], [5e-4], [0.08]]))
    np.testing.assert_allclose(
        follow(wanted, wanted[:2], baseline, limits, 0.2), wanted, atol=1e-12
    )


def test_a_path_that_passes_max_velocity_at_one_corner_does_not_keep_the_old_envelope_in_force():
    parameters = {**ARM, "n_inputs": 1, "n_outputs": 1, "max_velocity": 1.0}
    shaper = Shaper(Controller.from_parameters(parameters).settings, period=0.01)
    speeds = np.array([0.0, 0.0, 0.5, 0.5, 1.1, 0.9, 1.0, 1.0])
    path = 0.01 * np.cumsum(speeds)[:, None]
    at_rest = Shaped(path[:2], path[:2], shaper.setpoint_envelope)
    peaks = Peaks(speed=np.ones(1), acceleration=np.full(1, np.inf))

    shaped = shaper.shape(at_rest, path, np.zeros(path.shape), shaper.envelope(peaks, peaks))

    assert np.diff(shaped.commands[:, 0]).max() == pytest.approx(0.01)
    assert shaped.envelope.move == pytest.approx(0.01)
    assert shaped.commands[-1] == pytest.approx(path[-1])
