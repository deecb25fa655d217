"""The clock, against integrals and finite differences."""

import numpy as np
import pytest

from fce_dpc_ros.motion.clock import KEPT_S, Clock, DriverClock, quickest_ramp
from fce_dpc_ros.motion.curve import Curve
from fce_dpc_ros.motion.path import Trajectory
from fce_dpc_ros.motion.reference import Schedule

STEP = 0.01


def test_path_time_is_the_integral_of_the_pace_and_the_past_stays_as_it_was():
    times = np.arange(0, 3, 1e-3)
    paces = np.interp(times, [1, 1.2, 1.3, 2, 2.4], [1, 0.6, 0.8, 0.8, 0])
    falling = Clock.running(0.0).ramped(1.0, np.linspace(1, 0, 51), STEP)
    rising = falling.ramped(1.2, np.linspace(0.6, 0.8, 11), STEP)
    clock = rising.ramped(2.0, np.linspace(0.8, 0, 41), STEP)
    np.testing.assert_allclose(clock.at(times), paces.cumsum() / 1e3, atol=2e-3)
    np.testing.assert_allclose(clock.at(times[:1200]), falling.at(times[:1200]), atol=1e-12)
    assert [clock.time(each) for each in times[::250]] == pytest.approx(clock.at(times[::250]))
    assert clock.pace_before(1.1, STEP) == pytest.approx(0.81) and clock.pace_before(9, STEP) == 0
    assert clock.steady_from == pytest.approx(2.4)


def test_a_sudden_change_of_pace_makes_no_jump_in_time():
    clock = Clock.running(5.0).ramped(6.0, np.array([0.0])).ramped(7.0, np.array([0.5]))
    assert clock.at(np.array([5.5, 6.0, 6.5, 7.0, 8.0])).tolist() == [5.5, 6.0, 6.0, 6.0, 6.5]


def test_a_clock_that_is_changed_for_ever_does_not_grow():
    clock = Clock.running(0.0)
    for start in np.arange(0, 100, 0.1):
        whole = clock.ramped(start, np.array([0.5, 0.6]), STEP)
        clock = whole.without_past(start)
    recent = start + np.linspace(-KEPT_S, 1, 99)
    assert len(clock.times) < 50 and clock.at(recent).tolist() == whole.at(recent).tolist()


def test_nor_does_the_clock_of_a_reference_whose_scaling_changes_for_ever():
    schedule = Schedule((0.0,))
    schedule.accept(Trajectory(0.0, np.array([500.0]), np.ones((1, 1))), 0.0, np.zeros(1))
    for k in range(1, 1000):
        schedule.set_scaling(0.1 * k, own=0.5 + 0.01 * (k % 2), driver=1.0)
    assert 30 < len(schedule.timeline.clock.times) < 70


def test_a_change_that_lies_far_ahead_leaves_the_time_before_it_alone():
    times = np.arange(-1.0, 100.0)
    clock = Clock.running(0.0).ramped(100.0, np.linspace(1, 0, 11), STEP).without_past(0.0)
    np.testing.assert_allclose(clock.at(times), times, atol=1e-12)


def test_driver_time_changes_its_pace_and_can_be_set():
    driver = DriverClock(100.0, 0.0).with_pace(0.5, 102.0)
    assert [driver.time(now) for now in (101.0, 102.0, 104.0)] == [1.0, 2.0, 3.0]
    assert driver.set_to(2.5, 104.0).time(106.0) == 3.5


def test_on_a_straight_line_a_stop_is_the_textbook_one():
    line = Curve.through(
        np.array([0.0, 9.0]), np.array([[0, 0], [13.5, 4.5]]), np.full((2, 2), np.nan)
    )
    paces = quickest_ramp(line.at, 1.0, 0.0, np.array([6.0, 1.0]), STEP)
    np.testing.assert_allclose(paces[:51], np.linspace(1, 0, 51), atol=1e-9)  # The second binds.


@pytest.mark.parametrize("seed", range(30))
def test_a_ramp_on_a_curved_path_keeps_the_limit_and_uses_it(seed):
    random = np.random.default_rng(seed)
    times = np.arange(0, 40, 0.05)[:, None]
    rates, phases = random.uniform(1, 4, 3), random.uniform(0, 7, 3)
    angles = rates * times + phases
    path = Curve.through(times[:, 0], 0.5 * np.sin(angles), 0.5 * rates * np.cos(angles))
    limit = 0.5 * rates**2 * random.uniform(1.05, 3, 3)
    pace, target = random.permutation([random.choice([0, 0.3]), random.choice([0.8, 1])])
    paces = quickest_ramp(lambda ahead, k: path.at(1 + ahead, k), pace, target, limit, STEP)

    clock = Clock.running(1.0).ramped(1.0, paces, STEP)
    poses = path.at(clock.at(1 + STEP * np.arange(len(paces) + 5)))
    shares = (abs(np.diff(poses, 2, axis=0)) / STEP**2 / limit).max(axis=1)
    assert paces[-1] == target and shares.max() < 1.02
    assert np.median(shares[: len(paces) - 2]) > 0.8
