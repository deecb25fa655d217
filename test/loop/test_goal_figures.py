"""Each goal's figures, against what the arm really did."""

import math

import numpy as np
import pytest

from fce_dpc_ros.core.figures.moves import LONGEST_MOVE_S, MoveCutter, Seen
from fce_dpc_ros.motion.path import Trajectory
from fce_dpc_ros.paths import distances_from
from fce_dpc_ros.sim.recipe_plants import UnequalArm
from support.arm import PLANS, STATE, Arm, fastest
from support.described import NAMES

LAGS = np.array([0.04, 0.1, 0.07])
WAY = np.array([1.0, -0.8, 0.4])
JTC = PLANS | STATE
WIRINGS = pytest.mark.parametrize("wiring", [{}, JTC], ids=["forward", "plans"])


def new_arm(**parameters):
    return Arm(125, LAGS, sag=0.004, lateness=(0.002, 0.002), **parameters)


def there_and_back(arm, count=4, rest=1.3):
    """Returns the moves, and the poses from the start of each."""
    done = []
    for k in range(count):
        mark = len(arm.poses)
        move = fastest(0.3 + WAY * (k % 2), 0.3 + WAY * (1 - k % 2))
        if arm.loop.supervisor.shadow:
            arm.send_directly(move)
            arm.run(move.times[-1])
        else:
            arm.submit(move)
            arm.finish_goal()
        arm.run(rest)
        done.append((move, np.array(arm.poses[mark:])))
    arm.run(2)
    return done


@WIRINGS
def test_the_figures_are_those_of_the_run_and_the_estimate_is_that_of_shadow_mode(wiring):
    arm, watched = new_arm(**wiring), new_arm(shadow=True, **JTC)
    runs = there_and_back(arm), there_and_back(watched)
    for each, run in zip((arm, watched), runs, strict=True):
        for figures, (move, poses) in list(zip(each.loop.goals.figures, run, strict=True))[1:]:
            real = distances_from(move.positions, poses).max()
            assert figures.distance == pytest.approx(real, abs=2e-4) and figures.unit == "rad"
            left = np.linalg.norm(poses[-1] - move.positions[-1])
            assert figures.final_error == pytest.approx(left, abs=2e-4)

    ours, bare = arm.loop.goals.figures[-1], watched.loop.goals.figures[-1]
    assert ours.distance_alone == pytest.approx(bare.distance, rel=0.1)
    assert ours.distance < 0.2 * ours.distance_alone and 0 < ours.settling_s < 0.25
    assert bare.distance_alone == bare.distance and bare.settling_s == math.inf  # It sags.
    assert "uncorrected" in bare.in_words() and "not settled" in bare.in_words()
    assert "without the correction" in ours.in_words() and not ours.contact_s


def test_with_a_description_they_are_at_the_tool_in_millimetres():
    pytest.importorskip("pinocchio")
    arm = new_arm(shadow=True, robot_description=UnequalArm.DESCRIPTION, joint_names=NAMES, **JTC)
    ((move, poses),) = there_and_back(arm, 1)

    def tool(rows):
        ends = np.exp(1j * np.cumsum(rows + np.array([0, 1.2, 0]), axis=1)) @ [400, 350, 100]
        return np.column_stack([ends.real, ends.imag])

    real = distances_from(tool(np.linspace(*move.positions[[0, -1]], 999)), tool(poses)).max()
    (figures,) = arm.loop.goals.figures
    assert figures.unit == "mm" and figures.distance == pytest.approx(real, rel=0.03)


@WIRINGS
@pytest.mark.parametrize("rest", [0.0, 0.3, 0.7])
def test_goals_that_follow_closely_each_have_their_own(wiring, rest):
    arm = new_arm(**wiring)
    there_and_back(arm, rest=rest)
    assert [each.is_corrected for each in arm.loop.goals.figures] == [True] * 4
    assert max(each.final_error for each in arm.loop.goals.figures) < 0.05


@WIRINGS
def test_a_pause_within_a_goal_does_not_end_it(wiring):
    arm = new_arm(**wiring)
    positions = 0.3 + np.outer([0, 0.3, 0.3, 0], WAY)
    arm.submit(Trajectory(0.0, np.array([0, 1, 2.5, 3.5]), positions, 0 * positions))
    arm.finish_goal()
    arm.run(3)
    assert len(arm.loop.goals.figures) == 1


@WIRINGS
def test_contact_and_time_at_the_bound_are_told(wiring):
    arm = new_arm(max_delay_s=0, **wiring)
    there_and_back(arm, 2)
    assert 0.1 < arm.loop.goals.figures[-1].at_bound_s < 1
    arm.submit(fastest(arm.pose, arm.pose + 0.02, speed=0.01))
    arm.blocked = True
    arm.run(5)
    figures = arm.loop.goals.figures[-1]
    assert figures.contact_s > 0.3 and figures.settling_s == math.inf
    assert "in contact for" in figures.in_words()


@WIRINGS
def test_a_goal_that_a_fault_ends_claims_no_arrival(wiring):
    arm = new_arm(**wiring)
    arm.start_goal(arm.pose + WAY)
    arm.run(1)
    arm.sensor = lambda reading: [reading * np.nan]
    arm.run(4)
    (figures,) = arm.loop.goals.figures
    assert math.isnan(figures.final_error) and math.isnan(figures.settling_s)


def test_a_motion_that_never_rests_is_cut_into_parts():
    cutter = MoveCutter()
    for time in np.arange(0, 2.5 * LONGEST_MOVE_S, 0.05):
        cutter.add(Seen(time, *np.full((3, 1), time)))
    assert [move.has_arrived for move in cutter.finished] == [False, False]
