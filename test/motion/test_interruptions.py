"""What happens to a move when something else does, beside the trajectory controller alone."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest

from fce_dpc_ros.motion.goal import Code, State, Tolerances
from fce_dpc_ros.motion.path import MAX_POINTS, Trajectory
from fce_dpc_ros.paths import distances_from
from support.arm import PLANS, STATE, Arm, fastest, planned
from support.field import rms
from support.reuse import reused

LAGS, WAY = np.array([0.04, 0.1, 0.07]), np.array([1.0, -0.7, 0.4])
WIRINGS = pytest.mark.parametrize("wiring", [{}, PLANS], ids=["forward", "plans"])


@reused
def trained(wiring=PLANS, **options):
    arm = Arm(125, LAGS, lateness=(0.002, 0.002), **wiring, **options)
    arm.loop.on_speed_scaling(arm.now, 1.0)
    for way in (-0.8 * WAY[::-1], 0.8 * WAY[::-1], -1.3 * WAY):
        arm.submit(fastest(arm.pose, arm.pose + way))
        assert arm.finish_goal().code is Code.SUCCESSFUL
        arm.run(0.3)
    return arm


@reused
def at_full_speed(wiring=PLANS, **options):
    arm = trained(wiring, **options)
    arm.move = fastest(arm.pose, arm.pose + 3 * WAY)
    arm.submit(arm.move)
    arm.run(0.8)
    assert abs(arm.poses[-1] - arm.poses[-2]).max() / arm.period > 1.45
    return arm, len(arm.sent)


def travel(arm, mark):
    return abs(arm.pose - arm.poses[mark - 1]).max()


def test_another_sender_wins_at_once():
    arm, mark = at_full_speed()
    arm.send_directly(Trajectory(0.0, np.array([0.05]), arm.pose[None]))
    messages = arm.messages
    assert arm.result.code is Code.INVALID_GOAL and "another sender" in arm.result.text
    arm.run(2)
    assert travel(arm, mark) < 1e-3 and arm.messages == messages


@WIRINGS
@pytest.mark.parametrize("event", ["cancel", "empty trajectory", "abort"])
def test_a_stop_is_short_and_along_the_path_and_its_result_comes_at_rest(event, wiring):
    arm, mark = at_full_speed(wiring)
    if event == "cancel":
        arm.cancel()
    elif event == "abort":
        arm.goal.tolerances = arm.goal.tolerances._replace(path=1e-9)
    else:
        arm.loop.on_reference(arm.now, Trajectory(0.0, np.empty(0), np.empty((0, 3))))
    codes = {"cancel": Code.SUCCESSFUL, "abort": Code.PATH_TOLERANCE_VIOLATED}
    assert arm.finish_goal(2).code is codes.get(event, Code.INVALID_GOAL)
    told = len(arm.sent)
    arm.run(1)
    assert travel(arm, mark) < 0.25 and travel(arm, told) < 0.003
    assert distances_from(arm.move.positions, np.array(arm.poses[mark:])).max() < 0.02


def test_a_killed_node_leaves_a_stop_along_the_path():
    arm, mark = at_full_speed()
    arm.alive = False
    arm.run(2)
    assert travel(arm, mark) < 0.5 and arm.since(mark)[1] < 30
    assert distances_from(arm.move.positions, np.array(arm.poses[mark:])).max() < 0.06


@WIRINGS
@pytest.mark.parametrize("event", ["cancel", "kill"])
def test_a_stop_keeps_to_max_acceleration(event, wiring):
    arm, mark = at_full_speed(wiring, max_acceleration=6.0)
    if event == "cancel" or not wiring:
        arm.cancel()
    else:
        arm.alive = False
    arm.run(2)
    assert 4 < arm.since(mark)[1] < 6.3 and (arm.sent[-1] == pytest.approx(arm.sent[-20], abs=1e-3))


@WIRINGS
@pytest.mark.parametrize("sag", [pytest.param(0.0, marks=pytest.mark.thorough), 0.02])
@pytest.mark.parametrize("first_point", ["the pose", "far", "in the past", "sent again"])
def test_a_new_trajectory_is_joined_with_no_step(first_point, sag, wiring):
    arm, mark = at_full_speed(wiring, sag=sag)
    move = fastest(arm.pose, arm.pose - WAY)
    if first_point == "far":
        move = move._replace(positions=move.positions + 0.3)
    elif first_point == "in the past":
        move = move._replace(start=arm.now - 0.5)
    elif first_point == "sent again":
        move = arm.move._replace(start=arm.now - 0.8)
    first = arm.goal
    arm.submit(move)
    assert "pre-empted" in first.result.text and arm.finish_goal().code is Code.SUCCESSFUL
    arm.run(0.5)
    assert arm.pose == pytest.approx(move.positions[-1], abs=2e-3)
    # A step of 0.005 rad would count as 78 rad/s².
    assert arm.since(mark)[1] < (15 if first_point == "sent again" else 60)


@WIRINGS
@pytest.mark.parametrize("notice", [0.0, 0.3])
def test_a_first_point_that_is_far_off_takes_the_arm_beyond_no_point(notice, wiring):
    arm = trained(wiring)
    pose, mark = arm.pose, len(arm.sent)
    move = planned(pose - WAY, pose + 0.1 * WAY, 0.9)._replace(start=notice and arm.now + notice)
    arm.submit(move)
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert distances_from(move.positions, np.array(arm.poses[mark:])).max() < 0.03


def wave(time):
    return 0.3 + 0.15 * np.outer(1 - np.cos(1.5 * time), WAY), 0.225 * np.outer(
        np.sin(1.5 * time), WAY
    )


@pytest.mark.parametrize(
    "every, times",
    [(0.016, [0.016]), (0.016, 0.016 * np.arange(1, 9)), (0.096, 0.05 * np.arange(21))],
    ids=["single points", "rolling windows", "the next second"],
)
def test_a_stream_has_less_error_than_through_the_controller_alone(every, times):
    errors, times = [], np.array(times)
    for is_ours in (True, False):
        arm = Arm(125, LAGS, lateness=(0.002, 0.002), **PLANS, **STATE)
        arm.alive, start, mark = is_ours, arm.now, len(arm.sent)
        while arm.now < start + 10:
            positions, velocities = wave(arm.now - start + times)
            velocities[-1] = 0.0
            move = Trajectory(0.0, times, positions, velocities if len(times) > 1 else None)
            arm.loop.on_reference(arm.now, move) if is_ours else arm.send_directly(move)
            arm.run(every)
        meant = wave(arm.period * np.arange(1, len(arm.sent) - mark + 1))[0]
        errors.append(rms((arm.poses[mark:] - meant)[600:]))
    assert errors[0] < 0.8 * errors[1]


@WIRINGS
def test_speed_scaling_slows_and_pauses_it_and_it_resumes(wiring):
    arm, mark = at_full_speed(wiring, speed_scaling_topic="scaling")
    for share, seconds in ((0.5, 0.8), (0.0, 3.0), (1.0, 0.0)):
        arm.jtc.scaling = share
        arm.loop.on_speed_scaling(arm.now, share)
        before = arm.pose, arm.command
        arm.run(seconds)
        assert not arm.result
        if share == 0.5:
            assert abs(arm.poses[-1] - arm.poses[-2]).max() / arm.period == pytest.approx(
                0.75, 0.05
            )
            assert arm.since(mark + 3)[1] < 25
        elif not share:
            assert abs(arm.pose - before[0]).max() < 0.15
    assert arm.finish_goal().code is Code.SUCCESSFUL
    assert arm.pose == pytest.approx(arm.move.positions[-1], abs=0.01)


def test_a_factor_that_is_always_zero_is_ignored_unless_the_clock_stands():
    scaling = Arm(**PLANS).loop.scaling
    for time in (0.0, 0.01, 0.02):
        scaling.receive_state(0.0, time, time)
    assert scaling.driver == 1
    scaling.receive_state(0.0, 0.02, 0.03)
    assert scaling.driver == 0


def test_the_controllers_own_constraints_abort_a_goal_as_promptly():
    arm, mark = at_full_speed()
    arm.jtc.tolerance, arm.blocked = 0.3, True
    arm.loop.motion.constraints = arm.goal.tolerances = Tolerances(path=np.full(3, 0.3))
    assert arm.finish_goal(1.0).code is Code.PATH_TOLERANCE_VIOLATED
    arm.run(1)
    assert abs(np.array(arm.sent[mark:]) - arm.pose).max() < 0.35 and arm.jtc.violations <= 2
    assert arm.command == pytest.approx(arm.pose, abs=0.01)


def test_with_no_tolerance_a_goal_succeeds_though_the_arm_sags_past_the_bound():
    arm = Arm(125, LAGS, sag=0.15, **PLANS)
    arm.submit(fastest(arm.command, arm.command + WAY))
    assert arm.finish_goal().code is Code.SUCCESSFUL
    arm.submit(fastest(arm.command, arm.command - WAY), Tolerances(goal=0.01, time=0.5))
    assert arm.finish_goal().code is Code.GOAL_TOLERANCE_VIOLATED


def test_a_goal_with_no_time_limit_waits_for_the_arm_however_long():
    arm = trained()
    arm.submit(fastest(arm.pose, arm.pose + 0.3 * WAY), Tolerances(goal=1e-9))
    arm.run(4)
    assert not (arm.result or arm.loop.obstacle)
    arm.cancel()
    assert arm.finish_goal(2).text == "cancelled"


def test_a_goal_may_leave_joints_out_and_have_a_tolerance_on_speed():
    arm = trained()
    pose = arm.pose
    arm.submit(fastest(pose, pose + WAY)._replace(absent=(1,)), Tolerances(goal_speed=0.005))
    arm.run(0.5)
    assert arm.goal.actual[1] == pytest.approx([1.5, 0, 0.6], abs=0.15)
    assert arm.finish_goal().code is Code.SUCCESSFUL and abs(arm.goal.actual[1]).max() < 0.005
    assert arm.pose == pytest.approx(pose + WAY * [1, 0, 1], abs=2e-3)


@WIRINGS
def test_a_long_goal_runs_and_one_past_the_limit_is_refused(wiring):
    arm = trained(wiring)
    times, mark = np.arange(15_000) / 5000, len(arm.sent)
    positions = arm.pose + np.outer(1 - np.cos(times * np.pi / 3), WAY / 2)
    arm.submit(Trajectory(0.0, times, positions))
    assert arm.finish_goal().code is Code.SUCCESSFUL and arm.since(mark)[1] < 5
    times = np.arange(MAX_POINTS + 1.0)
    assert "at most 100,000" in arm.loop.refusal(Trajectory(0.0, times, np.zeros((1, 3))), arm.now)


@pytest.mark.thorough
def test_a_stream_takes_no_more_memory_as_it_goes_on():
    arm, sizes, times = Arm(50, **PLANS), [], 0.05 * np.arange(11)
    tracemalloc.start()
    for _ in range(3):
        for _ in range(100):
            positions = 0.3 + 0.1 * np.sin(arm.now - 100 + times)[:, None]
            arm.loop.on_reference(arm.now, Trajectory(0.0, times, positions))
            arm.run(0.04)
        del arm.sent[:], arm.poses[:], arm.wanted[:]
        sys._clear_type_cache()  # It is bounded, but fills slowly with names that Numba looks up.
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 20_000


def test_goals_are_passed_on_in_shadow_mode_and_until_the_node_is_ready():
    arm = Arm(shadow=True, **PLANS, **STATE)
    assert arm.loop.passes_goals_on(False)
    assert arm.loop.take_over() == "" and not arm.loop.passes_goals_on(False)
    assert arm.loop.passes_goals_on(True)
    arm.loop.deactivate()
    arm.loop.activate(arm.now)
    assert arm.loop.passes_goals_on(False)


def test_a_controller_that_blends_trajectories_is_as_smooth():
    bends = []
    for blends in (False, True):
        arm = trained()
        arm.jtc.blends, arm.lateness, mark = blends, (0.005, 0.005), len(arm.sent)
        arm.submit(planned(arm.pose, arm.pose + WAY))
        assert arm.finish_goal().code is Code.SUCCESSFUL
        bends.append(arm.since(mark)[1])
    assert max(bends) < 5


def test_a_joint_that_wraps_is_planned_through_half_a_turn():
    arm = Arm(125, LAGS, **PLANS, **STATE, output_wrap=2 * np.pi, input_min=-9, input_max=9)
    arm.wraps, mark = True, len(arm.sent)
    for way in (2.0, 2.0, -1.5, 1.0):
        seen = (arm.pose + np.pi) % (2 * np.pi) - np.pi
        end = arm.pose + way * WAY
        arm.submit(fastest(seen, seen + way * WAY))
        assert arm.finish_goal().code is Code.SUCCESSFUL
        assert arm.pose == pytest.approx(end, abs=0.005)
    assert arm.since(mark)[1] < 15


@WIRINGS
@pytest.mark.parametrize("seed", range(10))
def test_whatever_happens_the_command_is_smooth_and_each_goal_has_one_result(seed, wiring):
    random, goals, results = np.random.default_rng(seed), [], {}
    limits = {"max_velocity": 2.0, "max_acceleration": 12.0, "speed_scaling_topic": "scaling"}
    wiring = wiring and wiring | STATE
    arm = Arm(100, LAGS, random.choice([0, 0.01]), (0.004, 0.004), **wiring, **limits)
    arm.loop.on_speed_scaling(arm.now, 1.0)
    arm.run(1.5)
    theirs = np.arange(4000) < 50  # the cycles in which it is not we who change the speed

    def goal():
        start = random.choice([0, 0, arm.now + random.uniform(-0.3, 0.3)])
        move = fastest(arm.pose, random.uniform(-1.5, 1.5, 3), random.uniform(0.5, 1.5))
        if not arm.loop.refusal(move := move._replace(start=start), arm.now):
            goals.append(arm.submit(move))

    def scale(share=None):
        share = random.choice([0, 0.3, 0.7, 1, 1]) if share is None else share
        # That controller changes its own pace at once, and is then handed the trajectory whole.
        theirs[len(arm.sent) :][:4] = arm.plans
        arm.jtc.scaling = share
        arm.loop.on_speed_scaling(arm.now, share)

    def rival():
        if arm.plans:
            arm.send_directly(planned(arm.command, random.uniform(-1, 1, 3), 3.0))
            theirs[len(arm.sent) :][:4] = True

    def fault():
        if arm.plans:  # A forward controller has no plan to run on, so it just holds.
            arm.stalled_until = arm.now + random.uniform(0, 0.5)
            arm.loop.on_output(arm.now, np.full(3, np.nan)) if random.random() < 0.5 else None

    def cancel():
        goals and arm.loop.on_cancel(arm.now, goals[-random.integers(1, 3) % len(goals)])

    for _ in range(30):
        if arm.now > arm.stalled_until:
            random.choice([goal, goal, goal, cancel, scale, rival, fault])()
        for _ in range(random.integers(1, 60)):
            arm.run(arm.period)
            assert sum(each.state is not State.DONE for each in goals) <= 1
            assert all(results.setdefault(id(g), g.result) is g.result for g in goals if g.result)
    arm.run(0.5)
    scale(1.0)
    arm.run(9)
    assert len(goals) > 3 and all(each.result for each in goals)
    speeds, bends = (abs(np.diff(arm.sent, k, axis=0)).max(axis=1) * 100**k for k in (1, 2))
    assert speeds.max() < 2.0 * 1.05 and bends[~theirs[2 : len(arm.sent)]].max() < 12.0 * 1.25


@WIRINGS
def test_the_end_of_a_streams_window_is_not_passed(wiring):
    arm = Arm(125, LAGS, lateness=(0.002, 0.002), **wiring)
    times = 0.016 * np.arange(1, 9)
    start = arm.now
    while arm.now < start + 4:
        jogged = 0.3 * np.minimum(arm.now - start + times, 3.0)
        velocities = np.outer(0.3 * (jogged < 0.9), WAY)
        velocities[-1] = 0.0
        window = Trajectory(0.0, times, 0.3 + np.outer(jogged, WAY), velocities)
        arm.loop.on_reference(arm.now, window)
        arm.run(0.016)
    reached = ((np.array(arm.poses) - 0.3) / WAY).max(axis=0)
    assert reached == pytest.approx(0.9, abs=0.002)
