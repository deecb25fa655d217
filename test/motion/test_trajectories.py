"""Interpolation, against SciPy's, and the rules of `joint_trajectory_controller`."""

import numpy as np
import pytest
from scipy.interpolate import BPoly

from fce_dpc_ros.motion.path import Trajectory
from fce_dpc_ros.motion.reference import Schedule


def line(start, times, positions):
    return Trajectory(start, np.array(times, float), np.array(positions, float)[:, None])


@pytest.mark.parametrize("given", [1, 2, 3], ids=["linear", "cubic", "quintic"])
def test_velocities_and_accelerations_shape_the_curve(given):
    random, schedule = np.random.default_rng(given), Schedule()
    times, knots = np.cumsum(random.uniform(0.3, 1, 4)), random.standard_normal((given, 4, 2))
    schedule.accept(Trajectory(0, times, *knots), 10.0, np.array([0.5, -0.5]))
    origin = np.zeros((given, 1, 2))
    origin[0] = 0.5, -0.5
    expected = BPoly.from_derivatives(
        np.append(0, times), np.hstack([origin, knots]).swapaxes(0, 1)
    )
    at = np.minimum(0.05 * np.arange(100), times[-1])
    np.testing.assert_allclose(schedule.preview(10.0, 0.05, 0, 100), expected(at), atol=1e-9)


def test_an_expired_trajectory_is_refused_and_a_late_one_is_joined():
    schedule = Schedule()
    schedule.accept(np.array([[1.0]]), 0.0, None)
    schedule.accept(line(5, [1, 2], [7, 8]), 10.0, None)
    assert "ended 3 s ago" in schedule.problem and schedule.preview(10.0, 1, 0, 3).tolist() == [[1]]
    schedule.accept(line(5, [1, 9], [0, 8]), 10.0, None)
    assert schedule.preview(10.0, 1, 0, 2)[:, 0].tolist() == [4, 5]


def test_the_present_trajectory_runs_on_until_a_future_one_starts():
    schedule = Schedule()
    schedule.accept(line(0, [10], [10]), 100.0, np.zeros(1))
    schedule.accept(line(103, [1], [0]), 101.0, None)
    assert schedule.preview(101.0, 1, 0, 5)[:, 0].tolist() == [1, 2, 3, 0, 0]
    assert schedule.starts_in(101.0) == 2


def test_a_trajectory_of_angles_takes_the_short_way_round():
    schedule = Schedule((360.0,))
    schedule.accept(line(0, [2, 4], [-170, 170]), 1.0, np.array([170.0]))
    assert schedule.preview(1.0, 1, 0, 5)[:, 0].tolist() == [170, 180, 190, 180, 170]
