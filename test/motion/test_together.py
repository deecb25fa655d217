"""Settings and faults that each once worked alone, and let a command past the limits together."""

import numpy as np
import pytest

from fce_dpc_ros.loop.supervisor import Level
from fce_dpc_ros.motion.goal import Code, Tolerances
from fce_dpc_ros.motion.path import Trajectory
from fce_dpc_ros.paths import distances_from
from support.arm import PLANS, STATE, Arm, fastest, planned
from support.reuse import reused

LAGS, WAY = np.array([0.04, 0.1, 0.07]), np.array([1.0, -0.7, 0.4])
JTC = PLANS | STATE
WIRINGS = pytest.mark.parametrize("wiring", [{}, JTC], ids=["forward", "plans"])
STOP = Trajectory(0.0, np.empty(0), np.empty((0, 3)))
SLOW = {"input_max_move": 0.004}


def scale(arm, share):
    arm.jtc.scaling = share
    arm.loop.on_speed_scaling(arm.now, share)


@reused
def trained_at_full_speed(**parameters):
    arm = Arm(125, LAGS, lateness=(0.002, 0.002), speed_scaling_topic="scaling", **parameters)
    scale(arm, 1.0)
    for way in (-0.5 * WAY[::-1], 0.5 * WAY[::-1], -WAY):
        arm.submit(fastest(arm.pose, arm.pose + way))
        assert arm.finish_goal().code is Code.SUCCESSFUL
        arm.run(0.3)
    return arm


def trained(share=1.0, **parameters):
    arm = trained_at_full_speed(**parameters)
    scale(arm, share)
    arm.run(0.2)
    return arm


@reused
def moving(share=1.0, seconds=0.8, **parameters):
    """Some way into a goal at 1.5 rad/s. Also returns the index of its latest command."""
    arm = trained(share, **parameters)
    arm.move = fastest(arm.pose, arm.pose + 3 * WAY)
    arm.submit(arm.move)
    arm.run(seconds)
    return arm, len(arm.sent) - 1


def travel(arm, mark):
    return abs(np.array(arm.sent[mark:]) - arm.sent[mark]).max()


def largest(arm, mark, order):
    """Of the commands' speeds (order 1) or accelerations (order 2)."""
    return abs(np.diff(arm.sent[mark:], order, axis=0)).max() / arm.period**order


def from_path(arm, mark):
    return distances_from(arm.move.positions, np.array(arm.poses[mark:])).max()


@WIRINGS
def test_a_reused_arm_goes_on_exactly_as_a_new_one_and_shares_nothing(wiring):
    arms = [
        trained_at_full_speed.__wrapped__(**wiring),
        *(trained_at_full_speed(**wiring) for _ in "ab"),
    ]
    for arm in arms:
        arm.submit(fastest(arm.pose, arm.pose + 0.5 * WAY))
        arm.run(0.5)
        np.testing.assert_array_equal(arm.sent, arms[0].sent)


@WIRINGS
def test_a_reused_arm_in_the_middle_of_a_goal_ends_it_exactly_as_a_new_one(wiring):
    new, _ = moving.__wrapped__(**wiring)
    copy, _ = moving(**wiring)
    assert copy.finish_goal() == new.finish_goal()
    np.testing.assert_array_equal(copy.sent, new.sent)


# The sensor


def freeze(arm):
    last = arm.pose.copy()
    arm.sensor = lambda _: [last.copy()]


def test_a_frozen_sensor_stops_the_arm_and_it_is_not_sent_back():
    arm, mark = moving(max_velocity=3.14, **JTC)
    freeze(arm)
    assert "the sensor disagrees" in arm.finish_goal().text
    arm.run(3)
    assert (
        travel(arm, mark) < 0.4
        and travel(arm, mark) - abs(arm.command - arm.sent[mark]).max() < 0.01
    )
    assert "has not frozen" in arm.loop.refusal(planned(arm.pose, arm.pose - WAY), arm.now)
    assert arm.health.condition()[0] is Level.ERROR


def test_a_retreat_keeps_to_the_limits():
    arm, mark = moving(max_velocity=1.6, max_acceleration=5.0, **JTC)
    arm.blocked = True
    assert "ignores the commands" in arm.finish_goal().text
    assert travel(arm, mark) > 0.5 and arm.command == pytest.approx(arm.pose, abs=0.005)
    assert largest(arm, mark, 1) <= 1.6001 and largest(arm, mark, 2) <= 5.001


def blocked_on_a_topics_trajectory():
    arm = trained(**JTC)
    arm.loop.on_reference(arm.now, fastest(arm.pose, arm.pose + 3 * WAY))
    arm.run(0.8)
    arm.blocked = True
    return arm


def test_an_arm_that_comes_free_just_before_a_retreat_is_not_pulled_back():
    arm, cycles = blocked_on_a_topics_trajectory(), 0
    while not arm.loop.reference.is_retreating:
        arm.run(arm.period)
        cycles += 1
        assert cycles < 500
    arm = blocked_on_a_topics_trajectory()
    arm.run((cycles - 4) * arm.period)
    arm.blocked, mark = False, len(arm.sent) - 1
    arm.run(3)
    assert travel(arm, mark) < 0.005 and arm.loop.reference.timeline is None


@pytest.mark.parametrize("shadow", [True, False])
def test_another_arms_sensor_refuses_the_take_over_and_every_goal(shadow):
    arm = Arm(125, LAGS, shadow=shadow, **JTC)
    arm.sensor = lambda reading: [reading + 0.9]
    arm.run(0.2)
    move = planned(arm.pose, arm.pose + 0.05)
    refusal = arm.loop.take_over() if shadow else arm.loop.refusal(move, arm.now)
    assert "output_topic belongs to this arm" in refusal
    arm.loop.on_reference(arm.now, move)
    arm.run(1)
    assert arm.messages == 0


def test_a_sensor_that_is_late_or_sees_a_sag_is_no_fault():
    arm, readings = trained(**JTC), []

    def late(reading):
        readings.append(reading - 0.03)
        return [readings[-8:][0]]

    arm.sensor = late
    arm.submit(fastest(arm.pose, arm.pose + 3 * WAY, 3.0, 8.0))
    assert arm.finish_goal().code is Code.SUCCESSFUL


@pytest.mark.parametrize("limits", [{}, {"max_acceleration": 6.0}])
def test_after_one_nan_a_forward_command_does_not_step(limits):
    arm, mark = moving(sag=0.02, **limits)
    arm.loop.on_output(arm.now, np.full(3, np.nan))
    arm.run(2)
    assert arm.result.code is Code.INVALID_GOAL and largest(arm, mark, 1) < 1.6
    assert travel(arm, mark) < 0.08


def test_a_controllers_state_that_comes_seldom_is_no_fault_of_the_sensor():
    arm = trained(**JTC)
    hear = arm.loop.on_driver_report
    arm.loop.on_driver_report = lambda *news: len(arm.sent) % 10 == 0 and hear(*news)
    arm.submit(fastest(arm.pose, arm.pose + 3 * WAY, 3.0, 8.0))
    assert arm.finish_goal().code is Code.SUCCESSFUL

    arm.sensor = lambda reading: [reading + 0.9]
    arm.run(0.1)
    for _ in range(20):  # Nor does a wrong sensor pass between two states.
        arm.run(arm.period)
        assert "disagrees" in arm.loop.refusal(planned(arm.pose, arm.pose - WAY), arm.now)


def test_a_frozen_sensor_is_noticed_within_one_plan_more_if_measurements_come_in_batches():
    travels = []
    for batches in (False, True):
        arm, mark = moving(max_velocity=3.14, **JTC)
        arm.batches = batches
        freeze(arm)
        assert "the sensor disagrees" in arm.finish_goal().text
        travels.append(travel(arm, mark))
    assert travels[1] < travels[0] + 1.5 * 0.032


# Speed scaling


@pytest.mark.parametrize("share", [1.0, 0.99, 0.5])
def test_trip_error_holds_at_any_scaling(share):
    arm, mark = moving(share, 0.3, trip_error=0.2, trip_error_s=0.1, **JTC)
    arm.blocked = True
    assert "past trip_error" in arm.finish_goal().text and travel(arm, mark) < 0.6


@pytest.mark.parametrize("share", [1.0, 0.99, pytest.param(0.9, marks=pytest.mark.thorough)])
@WIRINGS
def test_input_max_move_holds_at_any_scaling_and_keeps_the_path(share, wiring):
    arm, mark = moving(share, 0.0, **SLOW, **wiring)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert largest(arm, mark, 1) <= 0.5001 and from_path(arm, mark) < (0.01 if share == 1 else 0.02)


@WIRINGS
def test_a_slow_goal_is_no_stale_reference(wiring):
    arm, _ = moving(0.3, reference_timeout_s=0.3, **wiring)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    arm.run(1)
    arm.submit(fastest(arm.pose, arm.pose - 0.1))
    assert arm.finish_goal().code is Code.SUCCESSFUL


@pytest.mark.parametrize("event", ["a stop", "a new goal", "a fault"])
def test_at_half_scaling_the_arm_stops_as_at_full(event):
    arm, mark = moving(0.5, 1.6, **JTC)
    first = arm.goal
    if event == "a stop":
        arm.loop.on_reference(arm.now, STOP)
    elif event == "a new goal":
        arm.submit(fastest(arm.pose, arm.pose - 0.05 * WAY))
    else:
        arm.loop.on_output(arm.now, np.full(3, np.nan))
    assert (arm.finish_goal().code is Code.SUCCESSFUL) == (event == "a new goal")
    assert first.result.code is Code.INVALID_GOAL and travel(arm, mark) < 0.15
    assert largest(arm, mark, 2) < 8


def test_a_goal_that_is_cancelled_in_a_pause_does_not_move_when_the_pause_ends():
    arm, _ = moving(**JTC)
    scale(arm, 0.0)
    arm.run(0.5)
    mark = len(arm.sent)
    arm.cancel()
    assert arm.finish_goal().text == "cancelled"
    scale(arm, 1.0)
    arm.run(1)
    assert np.ptp(arm.poses[mark:], axis=0).max() < 0.003


def test_a_goal_that_is_cancelled_before_its_stamp_never_sets_off_whatever_the_slider_does():
    arm = trained(0.5, max_correction=0.0, **JTC)
    arm.run(1)
    mark = len(arm.sent) - 1
    arm.submit(fastest(arm.command, arm.command + WAY)._replace(start=arm.now + 0.17))
    arm.run(0.03)
    scale(arm, 0.7)
    arm.run(0.02)
    arm.cancel()
    assert arm.finish_goal().text == "cancelled" and travel(arm, mark) < 1e-9


def test_a_scaled_goal_is_still_stopped_if_the_controllers_state_falls_silent():
    arm, _ = moving(0.5, 1.6, **JTC)
    arm.loop.on_driver_report = lambda *_: None
    arm.run(0.2)
    mark = len(arm.sent)
    arm.cancel()
    assert arm.finish_goal().text == "cancelled"
    assert travel(arm, mark) < 0.75 * 0.3 + 0.15 and largest(arm, mark, 2) < 8


@pytest.mark.parametrize("cycles", [10, 12, 14])
def test_a_slider_that_moves_in_a_short_stall_makes_the_command_skip_three_cycles_at_most(cycles):
    arm, mark = moving(**JTC)
    arm.stalled_until = arm.now + (cycles + 0.5) * arm.period
    arm.jtc.scaling = 0.8
    arm.run((cycles + 1) * arm.period)
    scale(arm, 0.8)
    arm.run(0.2)
    assert largest(arm, mark, 1) < 1.51 * (0.8 + 3 * 0.2)


@pytest.mark.parametrize("share", [1.0, 0.98, 0.5, 0.2])
@pytest.mark.parametrize("new_sag", [0.012, 0.03], ids=["the same load", "another load"])
def test_the_arm_lands_at_the_same_place_at_any_scaling(share, new_sag):
    arm = trained(share, sag=0.012, **JTC)
    arm.submit(fastest(arm.pose, end := arm.pose + WAY))
    arm.run(0.3)
    arm.sag = new_sag
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert share == 1 or abs(arm.pose - end).max() < 0.0015
    arm.run(1.5)
    assert abs(arm.pose - end).max() < (0.0007 if share == 1 and new_sag > 0.012 else 0.0004)


def test_a_long_goal_is_handed_over_in_pieces_that_are_quick_to_make():
    arm = Arm(500, np.full(6, 0.05), speed_scaling_topic="scaling", **JTC)
    scale(arm, 0.99)
    sizes, send = [], arm.send
    arm.send = lambda plan: (sizes.append(plan.positions.size), send(plan))
    arm.submit(fastest(arm.pose, arm.pose + 2, speed=0.02))
    arm.run(0.1)
    mark = len(arm.sent)
    arm.run(3.5)
    assert len(sizes) == 2 and max(sizes) < 11_000
    np.testing.assert_allclose(np.diff(arm.sent[mark:], axis=0) / arm.period, 0.0198, rtol=0.05)


# input_max_move


@pytest.mark.parametrize("event", ["cancel", "pause"])
@WIRINGS
def test_a_stop_is_as_short_while_input_max_move_slows_the_arm(event, wiring):
    arm, mark = moving(1.0, 1.5, **SLOW, **wiring)
    arm.cancel() if event == "cancel" else scale(arm, 0.0)
    arm.run(3)
    assert travel(arm, mark) < 0.05


@pytest.mark.parametrize(
    "change", [{"input_max_move": np.inf}, {"input_max_move": 0.002}, {"max_correction": 0.0}]
)
@WIRINGS
def test_a_limit_that_changes_in_motion_makes_no_step(change, wiring):
    arm, mark = moving(1.0, 1.5, sag=0.02, max_acceleration=6.0, input_max_move=0.008, **wiring)
    arm.controller.update_parameters(change)
    arm.run(0.5)
    top_speed = change.get("input_max_move", 0.008) / arm.period
    assert largest(arm, len(arm.sent) - 5, 1) <= top_speed + 1e-12
    arm.finish_goal(15)
    assert largest(arm, mark, 2) <= 6.01
    assert "max_correction" in change or from_path(arm, mark) < 0.05


# Stalls


@pytest.mark.parametrize(
    "seconds", [0.05, 0.14, 0.3, pytest.param(1.0, marks=pytest.mark.thorough), 1.9]
)
@WIRINGS
def test_a_stall_is_a_pause_along_the_path(seconds, wiring):
    arm, mark = moving(max_velocity=1.6, max_acceleration=8.0, **wiring)
    arm.stalled_until = arm.now + seconds
    arm.run(seconds)
    woke = len(arm.sent)
    assert travel(arm, mark) < 0.4
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert largest(arm, mark, 1) <= 1.6001 and largest(arm, mark if wiring else woke, 2) <= 8.01
    assert from_path(arm, mark) < (0.02 if wiring else 0.08)


@pytest.mark.parametrize("seconds", [0.04, 0.25, 1.2])
def test_a_plan_that_is_held_up_on_its_way_out_is_dropped(seconds):
    arm, mark = moving(max_velocity=1.6, max_acceleration=8.0, **JTC)
    arm.next_plan_is_held_up = seconds
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert largest(arm, mark, 1) <= 1.6001 and largest(arm, mark, 2) <= 8.01
    assert from_path(arm, mark) < 0.02


@pytest.mark.parametrize("share", [1.0, 0.7])
def test_time_that_jumps_ahead_does_not_take_the_path_with_it(share):
    arm = trained(share, **JTC)
    arm.submit(fastest(arm.pose, arm.pose + 2 * WAY), Tolerances(path=0.12))
    arm.run(0.8)
    arm.jump(0.14)
    assert arm.finish_goal().code is Code.SUCCESSFUL


@pytest.mark.parametrize("event", ["a cancel", "a fault"])
def test_a_goal_that_is_stopped_before_its_first_plan_is_out_sends_nothing(event):
    arm = Arm(125, LAGS, **JTC)
    arm.next_plan_is_held_up = 0.1
    arm.submit(fastest(arm.pose, arm.pose + WAY))
    arm.loop.on_output(arm.now, arm.pose, arm.now + arm.period)
    assert arm.next_plan_is_held_up == 0
    if event == "a cancel":
        arm.cancel()
    else:
        arm.loop.on_output(arm.now, np.full(3, np.nan))
    assert arm.finish_goal() and arm.messages == 0 and arm.loop.is_idle


@WIRINGS
def test_a_long_stall_aborts_the_goal_where_it_has_stopped(wiring):
    arm, mark = moving(**wiring)
    arm.stalled_until = arm.now + 2.2
    assert "held up for 2.2 s" in arm.finish_goal().text
    arm.run(1)
    assert travel(arm, mark) < 0.4


# Trajectories


@pytest.mark.parametrize(
    "form",
    [
        "unstamped",
        pytest.param("stamped now", marks=pytest.mark.thorough),
        "stamped earlier",
        "no velocities",
    ],
)
@pytest.mark.parametrize("is_moving", [False, True], ids=["at rest", "moving"])
@WIRINGS
def test_a_far_first_point_takes_the_arm_beyond_no_point_and_no_stop(form, is_moving, wiring):
    arm, mark = moving(1.0, 0.8 if is_moving else 3.5, max_acceleration=10.0, **wiring)
    move = planned(arm.pose - WAY, arm.pose + 0.1 * WAY, 0.9)
    starts = {"stamped now": arm.now, "stamped earlier": arm.now - 0.02}
    move = move._replace(start=starts.get(form, 0.0))
    place = arm.loop.reference.present(arm.now)[0] if is_moving else arm.command
    stop = place + WAY * is_moving * (1.5**2 / (2 * 8) + 1.5 * 0.04)
    arm.submit(move._replace(velocities=None) if form == "no velocities" else move)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    places, poses = np.vstack([move.positions, stop]), np.array(arm.poses[mark:])
    assert np.maximum(poses - places.max(0), places.min(0) - poses).max() < 0.02


@WIRINGS
def test_a_goal_beyond_the_range_is_rejected_unless_it_is_on_its_way_back(wiring):
    arm = Arm(125, LAGS, max_acceleration=6.0, **wiring)
    move = fastest(arm.pose, arm.pose + 3.5 * WAY)
    assert "output 0 to 3.5" in arm.loop.refusal(move, arm.now)
    arm.loop.on_reference(arm.now, move)
    arm.run(0.5)
    assert "beyond its input_max of 3" in arm.health.condition()[1] and travel(arm, 0) < 1e-3
    arm.controller.update_parameters({"input_max": 0.2})
    arm.submit(fastest(arm.pose, np.zeros(3)))
    assert arm.finish_goal().code is Code.SUCCESSFUL and largest(arm, 0, 2) < 6.01


@WIRINGS
def test_a_goal_is_stopped_if_the_range_is_narrowed_across_it(wiring):
    arm, mark = moving(**wiring)
    arm.controller.update_parameters({"input_max": 1.5})
    assert "the limits changed" in arm.finish_goal().text and travel(arm, mark) < 0.2


@WIRINGS
def test_a_trajectory_that_ends_at_speed_is_braked_on_to_its_last_point(wiring):
    arm = trained(max_acceleration=6.0, **wiring)
    mark, whole = len(arm.sent), fastest(arm.pose, arm.pose + 2 * WAY)
    arm.move = Trajectory(0.0, *(part[:-1] for part in whole[1:4]))
    arm.submit(arm.move)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    arm.run(0.5)
    assert arm.pose == pytest.approx(arm.move.positions[-1], abs=1e-3)
    assert largest(arm, mark, 2) <= 6.01 and from_path(arm, mark) < 0.01


def test_a_small_move_that_the_arm_did_not_follow_is_not_held_against_the_next_goal():
    arm = Arm(125, LAGS, sag=0.01, max_correction=0.02, **JTC)
    arm.blocked = True
    arm.move_directly(arm.command + 0.02, 0.3)
    arm.run(2)
    arm.blocked = False
    arm.submit(fastest(arm.pose, arm.pose + 0.3 * WAY))
    assert arm.finish_goal().code is Code.SUCCESSFUL


@pytest.mark.parametrize("place, value", [(5, np.nan), (-1, np.nan), (-1, np.inf), (None, np.nan)])
def test_times_that_are_not_finite_are_rejected(place, value):
    arm = Arm(125, LAGS, **JTC)
    move = planned(arm.pose, arm.pose + WAY)
    if place is None:
        move = move._replace(start=value)
    else:
        move.times[place] = value
    assert "not finite" in arm.loop.refusal(move, arm.now)


@WIRINGS
def test_limits_that_equal_the_trajectorys_own_hold(wiring):
    arm = trained(max_velocity=1.5, max_acceleration=4.0, sag=0.01, **wiring)
    mark = len(arm.sent)
    for way in (2.0, -0.3, 0.05, -1.5):
        arm.submit(fastest(arm.pose, arm.pose + way * WAY))
        assert arm.finish_goal().code is Code.SUCCESSFUL
    assert largest(arm, mark, 1) <= 1.5001 and largest(arm, mark, 2) <= 4.001


@WIRINGS
def test_with_a_bound_of_zero_the_command_is_the_trajectory(wiring):
    arm = Arm(125, LAGS, max_correction=0.0, **wiring)
    for way in (1.0, -1.5):
        mark, start = len(arm.sent), arm.command
        arm.move = fastest(start, start + way * WAY)
        arm.submit(arm.move, Tolerances(goal=0.002))
        assert arm.finish_goal().code is Code.SUCCESSFUL
        arm.run(1)
        assert distances_from(arm.move.positions, np.array(arm.sent[mark:])).max() < 1e-9
        assert largest(arm, mark, 1) == pytest.approx(1.5) == largest(arm, mark, 2) * 1.5 / 4


@pytest.mark.parametrize("points", [1, 8], ids=["single points", "windows"])
@WIRINGS
def test_a_stream_that_jumps_stalls_and_passes_the_range_keeps_the_hard_limits(points, wiring):
    limits = {"input_max_move": 0.01, "input_max": [3, 1.05, 3], "max_acceleration": 8.0}
    arm, times = trained(**limits, **wiring), 0.016 * np.arange(1, points + 1)
    mark, start, centre = len(arm.sent), arm.now, arm.pose
    while (elapsed := arm.now - start) < 6:
        wave = np.sin(1.5 * (elapsed + times)) + 0.3 * (elapsed > 4)
        arm.loop.on_reference(arm.now, Trajectory(0.0, times, centre + np.outer(0.5 * wave, WAY)))
        if 2 < elapsed < 2.02:
            arm.stalled_until = arm.now + 0.3
        arm.run(max(arm.stalled_until - arm.now, 0.016))
    sent = np.array(arm.sent[mark:])
    assert largest(arm, mark, 1) <= 1.2501 and np.ptp(sent[:, 0]) > 0.9
    assert sent[:, 1].max() == pytest.approx(1.05, abs=1e-9)
