"""Trajectory controllers as their sources have them: their versions, settings and other senders."""

import re

import numpy as np
import pytest

from fce_dpc_ros.loop.driver import DriverSettings
from fce_dpc_ros.loop.senders import OtherSenders
from fce_dpc_ros.motion.goal import Code, Tolerances
from fce_dpc_ros.sim.trajectory_controller import Version
from support.arm import PLANS, STATE, Arm, fastest, planned

LAGS, WAY = np.array([0.04, 0.1, 0.07]), np.array([1.0, -0.7, 0.4])
JOINTS = ["a", "b", "c"]
USUAL = {
    "joints": JOINTS,
    "command_interfaces": ["position"],
    "state_interfaces": ["position", "velocity"],
    "interpolation_method": "splines",
}
UR = {"speed_scaling_interface_name": "speed_scaling/speed_scaling_factor"}


def arm_under(parameters, hz=125, **options):
    arm = Arm(hz, LAGS, **{"lateness": (0.002, 0.002), **PLANS, **STATE, **options})
    settings = DriverSettings.from_parameters(USUAL | parameters, JOINTS, "/arm")
    arm.loop.on_driver_settings(arm.now, settings)
    return arm


@pytest.mark.parametrize("version", [Version.UR_HUMBLE, Version.UR_JAZZY])
@pytest.mark.parametrize("share", [1.0, 0.5])
def test_on_a_ur_the_sliders_topic_gives_the_scaling_whatever_its_state_says(version, share):
    arm = arm_under(UR, speed_scaling_topic="scaling")
    arm.jtc.version, arm.jtc.scaling = version, share
    arm.loop.on_speed_scaling(arm.now, share)
    arm.run(0.5)
    started = arm.now
    arm.submit(planned(arm.pose, arm.pose + WAY))
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert 2 / share < arm.now - started < 2 / share + 0.5
    arm.submit(planned(arm.pose, arm.pose - WAY))
    arm.run(1 / share)
    assert arm.since(0)[1] < 4
    arm.cancel()
    assert arm.finish_goal().text == "cancelled" and arm.since(0)[1] < 25 * share**2


def test_a_state_with_no_factor_is_never_a_scaling_of_zero():
    arm = arm_under({})
    arm.jtc.version = Version.UR_HUMBLE
    arm.submit(planned(arm.pose, arm.pose + WAY))
    assert arm.finish_goal(3).code is Code.SUCCESSFUL and arm.loop.scaling.driver == 1


def test_a_factor_in_the_state_alone_is_followed():
    arm = arm_under({})
    arm.submit(planned(arm.pose, arm.pose + WAY))
    arm.run(1)
    arm.jtc.scaling = 0.0
    arm.run(3)
    arm.jtc.scaling = 0.5
    assert not arm.result and arm.finish_goal().code is Code.SUCCESSFUL
    assert np.diff(arm.sent, axis=0)[:, 0].min() > -1e-4


@pytest.mark.parametrize("given", [Tolerances(), Tolerances(goal_speed=1e-4, path_speed=1e-4)])
def test_under_position_commands_no_tolerance_on_speed_applies(given):
    arm = arm_under({})
    arm.noise = 1e-3
    for way in (1, -1, 0.5):
        arm.submit(planned(arm.pose, arm.pose + way * WAY, 1.0), given)
        assert arm.finish_goal(1.2).code is Code.SUCCESSFUL


def test_under_velocity_commands_a_goal_waits_for_the_arm_to_stop():
    arm = arm_under({"command_interfaces": ["position", "velocity"]}, max_correction=0.0)
    arm.submit(fastest(arm.pose, arm.pose + WAY))
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert abs(arm.poses[-1] - arm.poses[-2]).max() / arm.period < 0.01


@pytest.mark.parametrize(
    "parameters, fix",
    [
        ({"interpolation_method": "none"}, "set that to splines"),
        ({"joints": [*JOINTS, "finger"]}, "also controls finger.*allow_partial_joints_goal"),
        ({"joints": JOINTS[:2]}, "does not control c.*output_fields"),
    ],
)
def test_a_controller_that_cannot_run_plans_is_named_before_the_arm_moves(parameters, fix):
    arm, watcher = arm_under(parameters), arm_under(parameters, shadow=True)
    move = planned(arm.pose, arm.pose + WAY)
    arm.loop.on_reference(arm.now, move)
    arm.run(0.5)
    assert arm.messages == 0
    for text in (
        arm.loop.refusal(move, arm.now),
        watcher.loop.take_over(),
        watcher.health.condition()[1],
    ):
        assert re.search(fix, text)


def test_one_with_more_joints_will_do_if_it_takes_partial_goals():
    arm = arm_under({"joints": [*JOINTS, "finger"], "allow_partial_joints_goal": True})
    arm.submit(planned(arm.pose, arm.pose + WAY))
    assert arm.finish_goal().code is Code.SUCCESSFUL


def test_a_stop_by_the_tolerance_of_an_earlier_goal_is_not_fought():
    arm = arm_under({})
    assert arm.jtc.receive_goal(arm.now, np.array([arm.now + 0.1]), arm.pose[None], 0.05)
    arm.run(0.3)
    arm.submit(fastest(arm.pose, arm.pose + 2 * WAY))
    result = arm.finish_goal(1.5)
    assert result.code is Code.PATH_TOLERANCE_VIOLATED and "one goal that has none" in result.text
    assert arm.jtc.violations <= 2 and arm.command == pytest.approx(arm.pose, abs=0.01)


def test_a_controller_that_rejects_every_plan_does_not_leave_a_goal_hanging():
    arm = arm_under({})
    arm.jtc.receive = lambda *_: True
    arm.submit(planned(arm.pose, arm.pose + WAY))
    assert "trajectory controller" in arm.finish_goal(3).text


@pytest.mark.parametrize("hz, lateness", [(125, 0.005), (500, 0.004)])
@pytest.mark.parametrize("share", [1.0, 0.5])
def test_a_controller_that_says_it_blends_gets_plans_that_it_runs_smoothly(hz, lateness, share):
    parameters = {"allow_trajectory_replacement": True}
    arm = arm_under(parameters, hz, rate_hz=125, lateness=(lateness, lateness))
    arm.jtc.blends, arm.jtc.scaling = True, share
    arm.run(0.1)
    for way in (1, -1):
        arm.submit(planned(arm.pose, arm.pose + way * WAY))
        assert arm.finish_goal().code is Code.SUCCESSFUL
    assert arm.since(0)[1] < 6


@pytest.mark.parametrize(
    "sent_at, heard_at, has_crossed",
    [
        (99.999, 100.008, True),
        (100.002, 100.008, True),
        (100.006, 100.008, False),  # Cyclone says that this was received at 100.008, or at 0.
        (99.999, 100.5, True),  # The node was held up.
        (0.0, 100.008, True),
        (160.0, 100.008, True),  # The sender's clock is ahead.
    ],
)
def test_whether_a_message_crossed_a_plan_goes_by_when_it_was_sent(sent_at, heard_at, has_crossed):
    others = OtherSenders()
    others.note_listened(99.9995)
    others.note_plan(100.0)
    assert others.may_have_crossed(sent_at, heard_at) == has_crossed
    others.note_listened(100.2)
    assert not others.may_have_crossed(sent_at, 100.208)


@pytest.mark.parametrize("has_server, silence", [(False, 0.0), (True, 1.1)])
def test_a_goal_ends_with_its_controller(has_server, silence):
    others = OtherSenders()
    others.note_state(100.0)
    assert others.receive_goals([b"old", b"new"], [b"new"]) == {b"new"}
    others.check_alive(100.1, True)
    assert others.has_goal
    others.check_alive(100.0 + silence, has_server)
    assert not others.has_goal


def test_old_tolerances_are_a_doubt_unless_we_passed_the_goal_on_and_it_had_none():
    others = OtherSenders()
    others.receive_goals([b"a"], [])
    assert others.may_keep_tolerances
    others.expect_goal(has_tolerances=False)
    others.receive_goals([b"a", b"b"], [b"b"])
    assert not others.may_keep_tolerances
