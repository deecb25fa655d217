"""At the speeds that MoveIt plans at, an arm keeps to its path and to its limits."""

from types import SimpleNamespace

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.motion.curve import Curve
from fce_dpc_ros.paths import distances_from, settling_times
from support.arm import fastest
from support.field import ARM

HZ, UNEQUAL = 100, np.array([0.04, 0.1, 0.07])


def lines(speed, acceleration, count=5, seed=0, rest=1.0):
    """The rows, and the first of each move."""
    random, rows, starts = np.random.default_rng(seed), np.zeros((20, 3)), []
    for _ in range(count):
        goal = -np.sign(rows[-1] + 0.01) * random.uniform(0.4, 1, 3)
        move = fastest(rows[-1], goal, speed, acceleration)
        starts.append(len(rows))
        times = np.arange(0, move.times[-1] + rest, 1 / HZ)
        rows = np.vstack([rows, Curve.through(*move[1:4]).at(times)])
    return rows, np.array(starts)


def run(job, lags, is_alone=False, **parameters):
    """A move is shown only from its first sample. The first two are left out of `distance`."""
    controller = Controller.from_parameters(ARM | {"n_inputs": 3, "n_outputs": 3} | parameters)
    (path, starts), pose, rows, random = job, np.zeros(3), [], np.random.default_rng(0)
    for k in range(len(path)):
        shown = np.minimum(np.arange(k, k + HZ), np.append(starts[starts > k], len(path))[0] - 1)
        reading = pose + 2e-5 * random.standard_normal(3)
        command = path[k] if is_alone else controller.step(reading, path[shown])
        rows.append((pose, command, np.full(3, controller.delay)))
        pose = pose + (command - pose) / (lags * HZ)
    poses, commands, delays = np.swapaxes(rows, 0, 1)
    speed, acceleration = (abs(np.diff(commands, k, axis=0)).max(axis=0) * HZ**k for k in (1, 2))
    return SimpleNamespace(
        distance=distances_from(path, poses[starts[2] :]).max(),
        settling=settling_times(path[starts[2] :], poses[starts[2] :], 1 / HZ, 1e-3).mean(),
        **{"speed": speed, "acceleration": acceleration, "delay": delays[starts[2] :].max()},
        **{"correction": abs(commands - path).max(), "poses": poses},
    )


@pytest.mark.parametrize("speed", [1.5, 3])
def test_it_stays_far_nearer_the_path_and_settles_sooner(speed):
    job = lines(speed, speed * 8 / 3)
    ours, alone = run(job, UNEQUAL), run(job, UNEQUAL, True)
    assert ours.distance < 0.15 * alone.distance and ours.settling < 0.6 * alone.settling
    assert ours.acceleration.max() < 2.01 * alone.acceleration.max() and ours.correction < 0.0801
    assert 0.04 < ours.delay < 0.1


def test_with_equal_lags_it_keeps_to_a_straight_path():
    assert run(lines(3, 8), np.full(3, 0.08)).distance < 0.005


def test_a_move_that_the_bound_can_pay_for_is_not_delayed():
    job = lines(0.4, 1, 4)
    ours = run(job, UNEQUAL)
    assert ours.delay == 0 and abs(ours.poses - job[0])[job[1][2] :].max() < 0.003


@pytest.mark.parametrize("longest", [0.0, 0.02])
def test_max_delay_s_caps_the_delay(longest):
    assert run(lines(3, 8, 3), UNEQUAL, max_delay_s=longest).delay == pytest.approx(longest)


@pytest.mark.parametrize("limit", [{"max_velocity": 3}, {"max_acceleration": 8}])
def test_a_move_that_uses_all_of_a_limit_is_no_worse_than_alone(limit):
    job = lines(3, 8)
    ours, alone = run(job, UNEQUAL, **limit), run(job, UNEQUAL, True)
    assert ours.distance < alone.distance and ours.settling < alone.settling + 0.02


def test_a_limit_on_one_joint_s_moves_slows_the_whole_arm():
    job = lines(1.5, 4, rest=2.5)
    ours = run(job, UNEQUAL, input_max_move=[1, 0.008, 1])
    assert ours.speed[1] < 0.8001 and ours.distance < 0.5 * run(job, UNEQUAL, True).distance


@pytest.mark.parametrize("seed", range(12))
def test_no_limit_is_passed_that_the_baseline_alone_would_keep(seed):
    random = np.random.default_rng(seed)
    job = lines(speed := random.uniform(0.5, 3), acceleration := random.uniform(2, 12), 3, seed)
    limits = {"max_velocity": speed, "max_acceleration": acceleration}
    limits = {name: each * random.uniform(0.8, 1.5, 3) for name, each in limits.items()}
    lags, bound = random.uniform(0.02, 0.2, 3), random.choice([0.02, 0.08, 0.35])
    ours, alone = run(job, lags, max_correction=bound, **limits), run(job, lags, True)
    assert (ours.speed < 1.001 * np.maximum(limits["max_velocity"], alone.speed)).all()
    allowed = np.maximum(limits["max_acceleration"], alone.acceleration)
    assert (ours.acceleration < 1.001 * allowed).all() and ours.correction < 1.001 * bound


@pytest.mark.parametrize("seed", range(6))
def test_limits_that_equal_the_paths_own_hold(seed):
    random = np.random.default_rng(seed)
    job = lines(speed := random.uniform(1, 3), acceleration := random.uniform(3, 8), 4, seed)
    lags, bound = random.uniform(0.02, 0.2, 3), random.choice([0.02, 0.08])
    ours = run(job, lags, max_correction=bound, max_velocity=speed, max_acceleration=acceleration)
    assert ours.speed.max() < 1.001 * speed and ours.acceleration.max() < 1.001 * acceleration


def test_a_solution_that_is_nan_is_not_taken_for_optimal(monkeypatch):
    def solve(hessian, gradient, *_):
        return np.full(len(gradient), np.nan), np.nan, 1, {}

    monkeypatch.setattr("daqp.solve", solve)
    job = lines(3, 8)
    ours = run(job, UNEQUAL, max_acceleration=8)
    assert ours.acceleration.max() < 8.01 and ours.distance < run(job, UNEQUAL, True).distance
