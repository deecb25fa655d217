"""The same path, twenty times, with uneven rests and messages that come late."""

import numpy as np
import pytest

from fce_dpc_ros.motion.path import Trajectory
from fce_dpc_ros.paths import distances_from
from support.arm import PLANS, STATE, Arm

LAGS = np.array([0.04, 0.1, 0.07])


def circle():
    share = np.linspace(0, 1, 201)
    angles = 2 * np.pi * share**3 * (10 - 15 * share + 6 * share**2)
    positions = 0.3 + 0.25 * np.column_stack([np.cos(angles) - 1, np.sin(angles), np.sin(angles)])
    velocities = np.gradient(positions, 3 * share, axis=0)
    velocities[[0, -1]] = 0.0
    return Trajectory(0.0, 3 * share, positions, velocities)


def square():
    """It has no velocities, so it starts and turns at full speed."""
    corners = 0.3 + 0.4 * np.array([[0, 0, 0], [1, 0, 0.5], [1, 1, 0], [0, 1, -0.5], [0, 0, 0]])
    times = np.linspace(0, 3.2, 65)
    positions = [np.interp(times, 0.8 * np.arange(5), joint) for joint in corners.T]
    return Trajectory(0.0, times, np.transpose(positions))


def new_arm():
    arm = Arm(125, LAGS, lateness=(0.002, 0.004), **PLANS, **STATE)
    arm.batches = True
    return arm


@pytest.mark.parametrize(
    "shape, spread, distance",
    [(circle, 0.02, 0.07), pytest.param(square, 0.07, 0.7, marks=pytest.mark.thorough)],
)
def test_laps_differ_by_a_small_share_of_the_arms_own_error(shape, spread, distance):
    move, arm = shape(), new_arm()
    arm.send_directly(move)
    arm.run(4)
    alone = distances_from(move.positions, np.array(arm.poses)).max()

    arm, laps = new_arm(), []
    for _ in range(20):
        mark = len(arm.poses)
        arm.submit(move)
        arm.finish_goal()
        arm.run(arm.random.uniform(0.1, 0.9))
        laps.append(np.array(arm.poses[mark:]))
    apart = np.array([distances_from(laps[-1], lap).max() for lap in laps])
    assert apart.max() < alone / 3 and apart[3:].max() < spread * alone
    assert distances_from(move.positions, laps[-1]).max() < distance * alone
