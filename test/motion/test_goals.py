"""The rules of the `FollowJointTrajectory` server."""

import numpy as np
import pytest

from fce_dpc_ros.motion.goal import Code, Tolerances
from fce_dpc_ros.motion.path import Trajectory
from support.bench import Bench, tracking


def move(target, seconds=1.0, start=0.0):
    return Trajectory(start, np.array([seconds]), np.array([[target]]))


def send(bench, trajectory, path=0.0, goal=0.0, time=0.0):
    assert bench.loop.refusal(trajectory, bench.now) == ""
    limits = Tolerances(np.array([path]), np.array([goal]), time)
    return bench.loop.submit(bench.now, trajectory, limits)


def outcome(bench, goal, seconds=5.0):
    start = bench.wall
    while not (result := goal.result) and bench.wall < start + seconds:
        bench.run(0.02)
    return result and result.code, bench.wall - start


def test_a_goal_succeeds_when_its_time_is_up():
    bench = tracking()
    code, seconds = outcome(bench, send(bench, move(2.0), path=0.2, goal=0.1))
    assert code is Code.SUCCESSFUL and seconds == pytest.approx(1.0, abs=0.05)
    bench.track(2.0, publish=False)


@pytest.mark.parametrize(
    "limits, code, seconds",
    [
        ({"path": 1.0}, Code.PATH_TOLERANCE_VIOLATED, 1.0),
        ({"goal": 0.1, "time": 0.5}, Code.GOAL_TOLERANCE_VIOLATED, 1.5),
        ({"goal": 0.1}, None, 5.0),
        ({}, Code.GOAL_TOLERANCE_VIOLATED, 3.0),
        ({"path": -1, "goal": -1}, Code.SUCCESSFUL, 1.0),
    ],
)
def test_a_goal_out_of_reach_ends_by_its_tolerances(limits, code, seconds):
    bench = tracking()
    assert outcome(bench, send(bench, move(20.0), **limits)) == (
        code,
        pytest.approx(seconds, abs=0.1),
    )
    assert (bench.loop.reference.present(bench.now).item() < 11) == bool(code)


def test_a_goal_with_no_tolerance_succeeds_only_near_its_end_and_at_rest():
    bench = tracking()
    code, seconds = outcome(bench, goal := send(bench, move(2.0)))
    assert code is Code.SUCCESSFUL and seconds > 1.1 and abs(goal.actual[0] - 2) < 0.01


def test_cancelling_slows_the_robot_to_a_stop_along_its_path():
    bench = tracking()
    goal = send(bench, move(3.0))
    bench.run(0.5)
    bench.loop.on_cancel(bench.now, goal)
    bench.run(1.5)
    assert bench.state == pytest.approx(2.5, abs=0.1)


@pytest.mark.parametrize("event", ["reference", "sensor", "deactivation"])
def test_another_reference_or_a_fault_aborts_it_and_it_is_not_resumed(event):
    bench = tracking()
    goal = send(bench, move(4.0, 6.0))
    actions = {
        "reference": lambda: bench.refer(1.0),
        "sensor": lambda: bench.set_sensor(False),
        "deactivation": bench.loop.deactivate,
    }
    actions[event]()
    assert outcome(bench, goal)[0] is Code.INVALID_GOAL
    assert bench.loop.reference.present(bench.now + 9).item() == pytest.approx(1.0, abs=0.1)


def test_what_cannot_be_followed_is_rejected():
    bench = Bench()
    bench.run(0.2)
    assert "warming_up" in bench.loop.refusal(move(1.0), bench.now)
    bench.track(1.0)
    assert "ended" in bench.loop.refusal(move(1.0, start=5.0), bench.now)
    assert "no points" in bench.loop.refusal(Trajectory(0, np.empty(0), np.empty(0)), bench.now)
