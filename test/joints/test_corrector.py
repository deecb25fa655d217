"""Joints by name, in simulated time."""

import logging
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from fce_dpc_ros import CheckpointError, DataError, JointCorrector, ParameterError
from fce_dpc_ros.joints.calibration import servo_scale
from support.field import rms
from support.named_arm import BOUND, NAMES, NamedArm, even, hand


def both(intervals, **options):
    arm = NamedArm()
    corrector = arm.corrector(**options)
    return arm.follow(corrector, intervals), NamedArm().follow(None, intervals), corrector


def late_error(run):
    return rms(run.error[len(run.error) // 2 :, :2])


def under_way(seconds=5, **options):
    arm = NamedArm()
    corrector = arm.corrector(**options)
    assert abs(arm.follow(corrector, even(30, seconds)).correction[-1, :2]).max() > 0.5
    return arm, corrector


@pytest.mark.parametrize("rate_hz", [15, 30, 60, 100])
def test_it_finds_the_rate_and_corrects_all_but_the_gripper(rate_hz):
    ours, alone, corrector = both(even(rate_hz, 12))
    assert corrector.controller.settings.rate_hz == rate_hz
    assert late_error(ours) < 0.4 * late_error(alone)
    assert not ours.correction[:, 2].any() and abs(ours.correction).max() <= BOUND


@pytest.mark.parametrize("spread", [0.1, 0.45])
def test_a_loop_that_is_uneven_gains_too(spread):
    intervals = np.random.default_rng(0).uniform(1 - spread, 1 + spread, 420) / 30
    ours, alone, _ = both(intervals)
    assert late_error(ours) < 0.6 * late_error(alone)


def test_a_lasting_change_of_rate_gets_a_new_model_and_a_brief_one_does_not():
    arm, corrector = under_way()
    first = corrector.controller
    arm.follow(corrector, even(60, 0.5) + even(30, 10))
    assert corrector.controller is first
    arm.follow(corrector, even(60, 11))
    assert corrector.controller.settings.rate_hz == 60


def test_other_keys_pass_untouched_and_the_goals_are_not_changed():
    arm, corrector = under_way()
    goals = hand(arm.time) | {"x.vel": 0.2, "task": (text := ["pick"]), "gripper": math.nan}
    before = dict(goals)
    commands = corrector.step(arm.read() | {"camera": np.zeros((2, 2))}, goals)
    assert list(commands) == list(goals) and goals == before and commands["pan"] != goals["pan"]
    assert commands["x.vel"] == 0.2 and commands["task"] is text and math.isnan(commands["gripper"])


def test_after_a_pause_nothing_of_the_old_motion_is_sent():
    arm, corrector = under_way()
    learnt = corrector.controller.model.learnt
    arm.commands = elsewhere = dict.fromkeys(NAMES, -40.0)
    arm.wait(3)
    rest = arm.follow(corrector, even(30, 2), lambda _: elsewhere)
    assert not rest.correction[0].any() and abs(rest.correction).max() < 0.3
    assert corrector.controller.model.learnt >= learnt


@pytest.mark.parametrize("reading", [{}, dict.fromkeys(NAMES, math.nan)])
def test_with_no_positions_the_correction_is_kept_briefly_and_the_goals_run_on(reading):
    arm, corrector = under_way()
    arm.read = lambda: reading
    correction = arm.follow(corrector, even(30, 1)).correction
    assert correction[0].any() and np.allclose(correction[:6], correction[0])
    assert not correction[8:].any()


def test_a_joint_that_is_left_out_keeps_its_goal():
    arm, corrector = under_way()
    last = hand(arm.time - 1 / 30)["lift"]
    for _ in range(60):
        arm.commands |= corrector.step(arm.read(), {"pan": 10.0})
        arm.wait(1 / 30)
    assert arm.commands["lift"] == pytest.approx(last, abs=0.3)


def test_in_shadow_it_sends_the_goals_and_tells_the_lag():
    ours, _, corrector = both(even(30, 10), shadow=True, limits={"pan": (-1, 5)})
    gain = corrector.close()
    assert not ours.correction.any() and not gain.was_corrected and "no correction" in str(gain)
    assert gain.joints["lift"].lag_s == pytest.approx(0.04 + 0.05 + 1 / 60, abs=0.015)


def test_what_it_says_it_gained_is_what_the_bare_arm_shows(caplog):
    ours, alone, corrector = both(even(30, 15))
    with caplog.at_level(logging.INFO):
        gain = corrector.close()
    assert list(gain.joints) == NAMES[:2] and str(gain) in caplog.text
    for k, joint in enumerate(gain.joints.values()):
        assert joint.error == pytest.approx(rms(ours.error[13:, k]), rel=0.1)
        assert joint.error_alone == pytest.approx(rms(alone.error[13:, k]), rel=0.1)
    assert f"{gain.error_ratio:.2f} times" in str(gain)


def test_a_saved_model_helps_from_the_start_and_one_of_another_rate_is_left_alone(tmp_path, caplog):
    file = tmp_path / "arm.fce"
    both(even(30, 10), model_file=file, shadow=True)[2].close()
    warm, _, corrector = both(even(30, 3), model_file=file)
    cold, _, _ = both(even(30, 3))
    assert rms(warm.error[:, :2]) < rms(cold.error[:, :2])
    assert corrector.controller.model.learnt > 250

    saved = file.read_bytes()
    both(even(60, 3), model_file=file)[2].close()
    assert file.read_bytes() == saved and "neither used nor replaced" in caplog.text
    with pytest.raises(CheckpointError, match="joint_names"):
        JointCorrector(["lift", "pan"], BOUND, model_file=file)


def test_a_stored_model_of_joints_by_name_loads_and_controls(tmp_path):
    file = shutil.copy(Path(__file__).parents[1] / "fixtures" / "v10_joints.fce", tmp_path)
    ours, alone, corrector = both(even(30, 4), model_file=file)
    assert corrector.controller.model.learnt > 300 and late_error(ours) < 0.4 * late_error(alone)


def test_closing_before_any_goal_leaves_no_file(tmp_path):
    gain = NamedArm().corrector(model_file=tmp_path / "arm.fce").close()
    assert "Nothing was corrected" in str(gain) and not list(tmp_path.iterdir())


def test_a_first_pose_outside_the_limits_is_an_error():
    corrector = NamedArm().corrector(limits={"pan": (-110, 110)})
    pose = dict.fromkeys(NAMES, 150.0)
    with pytest.raises(DataError, match="pan is at 150"):
        corrector.step(pose, pose)
    assert corrector.step(pose | {"pan": 0.0}, pose) == pose | {"pan": 110}


def test_a_robot_that_clamps_its_commands_is_still_learnt_and_is_not_sent_on():
    arm = NamedArm()
    corrector = arm.corrector()
    for tick in range(400):
        pose = arm.read()
        goals = hand(arm.time) if tick < 396 else dict.fromkeys(NAMES, 90.0)
        wanted = corrector.step(pose, goals)
        arm.commands = {n: np.clip(wanted[n], pose[n] - 2, pose[n] + 2) for n in NAMES}
        corrector.record_sent(arm.commands)
        arm.wait(1 / 30)
    assert corrector.gain().joints["pan"].lag_s == pytest.approx(0.107, abs=0.02)
    assert corrector.uncorrected()["pan"] == arm.commands["pan"] < 50


def test_a_fault_of_the_controller_only_takes_the_correction_away(caplog):
    arm, corrector = under_way()
    corrector.controller.update_parameters({"trip_error": 1e-4, "trip_error_s": 0.05})
    run = arm.follow(corrector, even(30, 3))
    assert corrector.controller.stopped and not run.correction[-30:].any()
    assert caplog.text.count("passed on until the next pause") == 1


@pytest.mark.parametrize("seed", range(6))
def test_whatever_happens_each_command_keeps_to_its_bound_and_limits(seed):
    random = np.random.default_rng(seed)
    arm = NamedArm()
    limits = {"pan": (-2.0, 20.0), "lift": (0.0, math.inf)}
    corrector = arm.corrector(limits=limits, tightness=random.uniform())
    period = 1 / random.choice([15, 30, 60])
    offset = 0.0
    for _ in range(300):
        offset = random.uniform(-30, 30) if random.random() < 0.02 else offset
        goals = {name: value + offset for name, value in hand(arm.time).items()}
        positions = arm.read() | (
            {"lift": random.choice([1e300, 500])} if random.random() < 0.02 else {}
        )
        arm.commands = corrector.step(positions, goals)
        for name, (lowest, highest) in limits.items():
            assert lowest <= arm.commands[name] <= highest
            assert abs(arm.commands[name] - np.clip(goals[name], lowest, highest)) <= BOUND + 1e-9
        assert arm.commands["gripper"] == goals["gripper"]
        arm.wait(period * random.choice([0, 0.5, 1, 3, 20], p=[0.02, 0.05, 0.87, 0.05, 0.01]))


@pytest.mark.parametrize(
    "arguments, options, words",
    [
        (("pan", 5), {}, "a list of names"),
        ((["gripper.pos"], 5), {}, "grippers are passed through"),
        ((["pan"], {"pen": 5}), {}, "'pen' is none of the joints"),
        ((["pan"], -1), {}, "max_correction"),
        ((["pan"], 5), {"limits": {"pan": 90}}, "a pair"),
        ((["pan"], 5), {"limits": (-90, 90)}, "a pair"),
        ((["pan", "pan"], 5), {}, "a name of its own"),
    ],
)
def test_a_wrong_argument_is_named(arguments, options, words):
    with pytest.raises(ParameterError, match=words):
        JointCorrector(*arguments, **options)


@pytest.mark.parametrize("goal", [math.nan, math.inf, None, "far", [1, 2]])
def test_a_goal_that_is_no_position_is_refused(goal):
    with pytest.raises(DataError, match="goal of 'pan'"):
        JointCorrector(["pan"], 5).step({"pan": 0}, {"pan": goal})


@pytest.mark.parametrize(
    "unit, lowest, highest, bound",
    [("degrees", -60, 60, 6), ("range_m100_100", -100, 100, 10), ("range_0_100", 0, 100, 5)],
)
def test_a_third_of_a_turn_has_these_limits_and_six_degrees_are_so_many_units(
    unit, lowest, highest, bound
):
    scale = servo_scale("pan", (1000, 1000 + 4095 // 3), 4096, unit)
    assert (scale.lowest, scale.highest) == (lowest, highest)
    assert scale.from_degrees(6) == pytest.approx(bound)


def test_an_empty_calibration_is_refused():
    with pytest.raises(ParameterError, match="calibrate it again"):
        servo_scale("pan", (2047, 2047), 4096, "degrees")
