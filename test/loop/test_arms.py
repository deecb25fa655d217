"""Arms under ros2_control: timed plans, smooth stops, and no return to an old pose."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, ParameterError
from fce_dpc_ros.core.laws.over_drive.planner import CorrectionPlanner
from fce_dpc_ros.loop.graph import Graph, Link, Peer
from fce_dpc_ros.loop.machine import Loop
from fce_dpc_ros.motion.goal import Code
from fce_dpc_ros.motion.path import Trajectory
from fce_dpc_ros.settings.parameters import STATE_TYPE
from support.arm import PLANS, STATE, Arm, planned
from support.field import ARM
from support.reuse import reused

WIRINGS = pytest.mark.parametrize("wiring", [{}, PLANS], ids=["forward", "plans"])
POSES = (0.9, 0.2, 0.8, 0.1)


def figures_of_moves(arm, poses=POSES, ours=True):
    """Those of the last."""
    for pose in poses:
        mark = len(arm.sent)
        arm.start_goal(pose) if ours else arm.move_directly(pose)
        arm.run(3)
        assert not ours or arm.result.code is Code.SUCCESSFUL
    return arm.since(mark)


@reused
def trained(poses=POSES[:2], **options):
    arm = Arm(**options)
    figures_of_moves(arm, poses)
    return arm


@pytest.mark.parametrize(
    "hz, rate",
    [(100, 100), (125, 125), pytest.param(500, 500, marks=pytest.mark.thorough), (500, 100)],
)
def test_late_plans_remove_the_lag_and_are_as_smooth_as_the_controller_alone(hz, rate):
    alone = figures_of_moves(Arm(hz, rate_hz=rate, **PLANS), ours=False)
    ours = figures_of_moves(Arm(hz, rate_hz=rate, lateness=(0.01, 0.02), **PLANS))
    assert ours[0] < 0.1 * alone[0] and ours[1] < 3 * alone[1]


def test_lateness_and_a_stalled_node_change_nothing_that_the_arm_feels():
    prompt, late = trained(**PLANS), trained(**PLANS)
    late.lateness = 0.005, 0.02
    for arm in (prompt, late):
        arm.submit(planned(arm.pose, 0.8)._replace(start=arm.now + 0.1))
        arm.run(0.8)
    late.stalled_until = late.now + 0.1
    for arm in (prompt, late):
        arm.run(1.0)
    np.testing.assert_allclose(late.sent[-180:], prompt.sent[-180:], atol=2e-4)


def test_no_plan_is_solved_that_is_not_to_be_sent(monkeypatch):
    solved, solve = [], CorrectionPlanner.plan

    def counted(*arguments):
        solved.append(solve(*arguments))
        return solved[-1]

    monkeypatch.setattr(CorrectionPlanner, "plan", counted)
    arm = Arm(125, **PLANS)
    arm.start_goal(0.8)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert len(solved) == arm.messages > 50


def test_between_goals_nothing_is_sent_and_the_next_starts_where_the_arm_is():
    arm = trained(sag=0.01, **PLANS, **STATE)
    count, mark = arm.messages, len(arm.sent)
    arm.move_directly(-0.4)
    arm.run(3)
    assert arm.messages == count and "idle" in arm.health.condition()[1]
    arm.start_goal(0.0)
    assert arm.finish_goal().code is Code.SUCCESSFUL and arm.since(mark)[1] < 4


# With no `max_acceleration`, a stop is as quick as a short way needs. With one, that is the bound.
LIMITS = pytest.mark.parametrize("limit", [np.inf, 5.0], ids=["quick", "max_acceleration"])


@LIMITS
@pytest.mark.parametrize("event", ["cancel", "killed", "deactivated", "sensor", "disabled"])
def test_the_arm_stops_smoothly_along_its_path(event, limit):
    arm = trained((-0.4, 0.2), max_acceleration=limit, **PLANS)  # short of where it will stop
    arm.start_goal(1.4)
    arm.run(1.0)
    mark, speed = len(arm.sent), (arm.sent[-1] - arm.sent[-2]) / arm.period
    {
        "cancel": arm.cancel,
        "killed": lambda: setattr(arm, "alive", False),
        "deactivated": arm.loop.deactivate,
        "sensor": lambda: arm.loop.on_output(arm.now, np.array([np.nan])),
        "disabled": lambda: arm.loop.on_driver_state(arm.now, "/arm"),
    }[event]()
    arm.run(2.5 if limit < np.inf else 2.0)
    assert speed > 1 and max(arm.poses) < arm.pose + 0.01
    assert arm.since(mark)[1] < (6 if limit < np.inf else 18)
    assert arm.sent[-100] == arm.sent[-1] < arm.sent[mark] + 0.3 * speed
    assert event in ("killed", "cancel") or arm.result.code is Code.INVALID_GOAL


def test_through_a_forward_controller_too_a_cancelled_goal_stops_without_overshoot():
    arm = trained()
    arm.start_goal(1.0)
    arm.run(1.0)
    mark = len(arm.sent)
    arm.cancel()
    arm.run(2.0)
    assert max(arm.poses[mark:]) < arm.pose + 0.01 and 0.6 < arm.pose < 0.75


@LIMITS
@pytest.mark.parametrize("pause", [None, 0.1])
def test_a_goal_that_follows_at_once_takes_over_smoothly(pause, limit):
    arm = trained(max_acceleration=limit, **PLANS)
    arm.start_goal(1.0)
    arm.run(1.0)
    mark = len(arm.sent)
    if pause:
        arm.cancel()
        arm.run(pause)
    move = planned(0, 0.2)
    arm.loop.on_reference(
        arm.now,
        move._replace(
            times=move.times[-1:], positions=move.positions[-1:], velocities=move.velocities[-1:]
        ),
    )
    arm.run(4)
    assert arm.pose == pytest.approx(0.2, abs=1e-3)
    assert arm.since(mark)[1] < (8 if limit < np.inf else 20)


def test_shadow_mode_learns_from_ordinary_work_and_learning_goes_on():
    arm = Arm(shadow=True, **PLANS, **STATE)
    alone = figures_of_moves(arm, ours=False)
    assert arm.messages == 0 and arm.loop.take_over() == ""
    assert figures_of_moves(arm, [0.7])[0] < 0.1 * alone[0]
    learnt = arm.controller.model.learnt
    figures_of_moves(arm, [0.2], ours=False)
    assert arm.controller.model.learnt > learnt + 200


@WIRINGS
def test_a_drive_needs_nothing_learnt_to_take_over_and_follows_a_goal_at_once(wiring):
    arm = Arm(shadow=True, **wiring)
    assert arm.loop.take_over() == ""
    arm.run(0.02)
    arm.start_goal(0.6, 1.0)
    assert arm.finish_goal().code is Code.SUCCESSFUL


@LIMITS
@WIRINGS
def test_the_trajectory_slows_with_the_robot(wiring, limit):
    arm = Arm(speed_scaling_topic="scaling", max_acceleration=limit, **wiring)
    assert "nothing is heard yet on scaling" in arm.loop.refusal(planned(0.3, 1), arm.now)
    arm.loop.on_speed_scaling(arm.now, 1.0)
    figures_of_moves(arm, POSES[:2])
    arm.start_goal(1.0)
    arm.run(0.5)
    started, mark, arm.jtc.scaling = arm.now, len(arm.sent), 0.25
    arm.loop.on_speed_scaling(arm.now, 0.25)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert arm.now - started == pytest.approx(1.5 / 0.25, abs=0.2)
    if arm.plans:
        # That controller changes its speed within a cycle, and then runs the trajectory by itself,
        # so the arm is behind by its lag at the scaled speed.
        error, acceleration = arm.since(mark + 3)
        assert error < 0.06 * 0.25 * 0.75 and acceleration < 5
    else:
        error, acceleration = arm.since(mark)
        assert acceleration < (5.001 if limit < np.inf else 10)
        assert error < (3e-3 if limit < np.inf else 2e-3)


@WIRINGS
@pytest.mark.parametrize("distance", [0.6, -0.04])
@pytest.mark.parametrize(
    "event", ["switch", "unannounced switch", "restart", "fault", "deactivation"]
)
def test_an_arm_that_something_else_has_moved_stays_where_it_was_left(event, distance, wiring):
    arm = trained(sag=0.005, **wiring)
    before = arm.controller.model.step_response(30)
    arm.switch_to("none" if event == "restart" else "other")
    if event == "switch":
        arm.loop.on_driver_state(arm.now, "/forward")
        assert "/forward is not active" in arm.loop.refusal(planned(0, 1), arm.now)
    elif event == "fault":
        arm.loop.supervisor.latch("tripped")
    elif event == "deactivation":
        arm.loop.deactivate()
    if event == "restart":
        arm.run(0.6)
        arm.pose, arm.command = arm.pose + distance, arm.command + distance
    else:
        arm.move_directly(arm.command + distance, 1.0)
        arm.run(2.0)
    left, mark = arm.pose, len(arm.sent)
    arm.switch_to("ours")
    arm.run(0.05)
    np.testing.assert_allclose(arm.controller.model.step_response(30), before, atol=0.01)
    arm.run(0.1)
    arm.loop.on_driver_state(arm.now, "")
    arm.loop.supervisor.reset(forget_model=False)
    if event == "deactivation":
        arm.loop.activate(arm.now)
    arm.run(2.0)
    assert abs(np.array(arm.poses[mark:]) - left).max() < 0.01
    arm.start_goal(0.5)
    assert arm.finish_goal().code is Code.SUCCESSFUL and abs(np.diff(arm.sent[mark:])).max() < 0.02


@pytest.mark.parametrize("ticks", range(4))
def test_ticks_before_the_first_reading_after_a_switch_repeat_no_old_command(ticks):
    arm = Arm()
    arm.start_goal(0.5)
    arm.finish_goal()
    arm.switch_to("other")
    arm.loop.on_driver_state(arm.now, "/forward")
    arm.move_directly(1.1)
    arm.run(3)
    arm.switch_to("ours")
    arm.loop.on_driver_state(arm.now, "")
    for _ in range(ticks):
        arm.loop.on_tick(arm.now)
    mark = len(arm.sent)
    arm.run(1)
    # One short move has left the model's gain 0.13% off, which is 1 mrad this far away.
    assert abs(np.array(arm.sent[mark:]) - 1.1).max() < 0.0012


def test_through_a_forward_controller_it_learns_on_once_the_other_controller_is_silent():
    arm = Arm(**STATE, applied_type=STATE_TYPE)
    arm.loop.on_applied = lambda *_: None
    arm.run(1)
    learnt = arm.controller.model.learnt
    arm.start_goal(0.8)
    arm.finish_goal()
    assert arm.loop.receives_applied and arm.controller.model.learnt > learnt + 150


def test_a_stream_of_single_points_is_forecast_and_loses_its_lag():
    arm, errors = Arm(), []
    for t in range(1000):
        point = 0.3 + 0.2 * np.sin(t / 60) ** 2
        arm.loop.on_reference(arm.now + 0.005, Trajectory(0.0, np.zeros(1), np.array([[point]])))
        arm.run(arm.period)
        errors.append(arm.pose - point)
    assert np.std(errors[500:]) < 0.002


def test_a_payload_is_not_taken_for_somebody_else():
    arm = trained()
    arm.sag = 0.03
    arm.run(3)
    assert arm.pose == pytest.approx(POSES[1], abs=1e-3) and not arm.loop.is_idle


@pytest.mark.parametrize("cause", ["blocked", "switched off"])
def test_an_arm_that_does_not_follow_its_plan_is_left_where_it_is(cause):
    arm = trained(**PLANS)
    arm.start_goal(1.2, 4.0)
    arm.run(1.0)
    arm.blocked = cause == "blocked"
    arm.in_charge = "ours" if arm.blocked else "other"
    arm.jtc = arm.jtc if arm.blocked else type(arm.jtc)([arm.command], arm.period)
    assert "ignores the commands" in arm.finish_goal().text
    arm.run(1.0)
    assert arm.sent[-1] == pytest.approx(arm.pose, abs=0.005) and arm.loop.is_idle


def test_timed_plans_need_a_baseline_that_only_passes_positions_on():
    with pytest.raises(ParameterError, match="^command_type: timed plans need"):
        Controller.from_parameters({**ARM, **PLANS, "baseline_i": 1})


@pytest.mark.parametrize("event", ["disabled", "deactivated", "back in shadow mode"])
def test_a_forward_controller_that_loses_its_reference_stays_where_it_is(event):
    shadow = event == "back in shadow mode"
    arm = Arm(keep_reference=False, shadow=shadow, sag=0.005)
    assert not shadow or arm.loop.take_over() == ""
    arm.run(0.1)
    figures_of_moves(arm, POSES[:1])
    mark = len(arm.sent)
    if event == "disabled":
        arm.loop.on_driver_state(arm.now, "/forward")
        arm.run(0.5)
        arm.loop.on_driver_state(arm.now, "")
    else:
        arm.loop.deactivate()
        arm.run(0.5)
        arm.loop.activate(arm.now)
    arm.run(0.1)
    assert not shadow or arm.loop.take_over() == ""
    messages = arm.messages
    arm.run(1)
    assert abs(np.array(arm.poses[mark:]) - POSES[0]).max() < 0.01 and arm.messages > messages


def test_a_forward_controller_starts_where_a_rival_has_left_the_arm():
    arm = Arm(shadow=True)
    arm.loop.deactivate()
    arm.controller = Controller.from_parameters(ARM)
    arm.loop = Loop(arm.controller, arm, arm.now)
    arm.loop.activate(arm.now)
    arm.loop.gate.graph = Graph([Link("command", "/arm", "", [Peer("rival", "")])])
    arm.switch_to("other")
    arm.move_directly(1.0, 0.5)
    arm.run(0.9)
    assert arm.messages == 0
    arm.switch_to("ours")
    arm.run(1)
    assert arm.messages > 0 and arm.pose == pytest.approx(1.0, abs=0.005)
