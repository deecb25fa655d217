"""Faults, against the real node process."""

import math
import signal
import time

import pytest
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float64MultiArray

from fce_dpc_ros import Controller
from fce_dpc_ros.ros.qos import LATCHED
from support.rig import ERROR, QUICK, SAFE, WARN, Robot, array, closed_loop


def test_a_dead_sensor_gets_the_safe_command_within_the_timeout(rig):
    _, robot = closed_loop(rig)
    robot.sense()
    robot.timer.cancel()
    died, count = time.monotonic(), len(robot.commands)
    rig.until_status("stale measurement", ERROR)
    rig.until(robot.is_safe)
    assert robot.times[robot.commands.index(SAFE, count)] - died < QUICK["timeout_s"] + 0.1
    learnt = rig.value("learnt")
    rig.spin(0.4)
    assert rig.value("learnt") == learnt and robot.is_safe()
    robot.timer.reset()
    robot.track(1.0)


def test_silence_is_diagnosed_and_a_best_effort_sensor_and_latched_reference_are_heard(rig):
    latched = rig.node.create_publisher(Float64MultiArray, "/reference", LATCHED)
    latched.publish(array(1.5))
    robot = Robot(rig, qos=qos_profile_sensor_data)
    robot.timer.cancel()
    rig.start(QUICK)
    rig.until_status("nothing recent on /plant_output", ERROR)
    robot.timer.reset()
    robot.track(1.5, publish=False)
    stream = rig.node.create_publisher(Float64MultiArray, "/reference", qos_profile_sensor_data)
    rig.node.create_timer(0.05, lambda: stream.publish(array(-1.0)))
    robot.track(-1.0, publish=False)


def test_an_invalid_measurement_is_safe_teaches_nothing_and_passes(rig):
    _, robot = closed_loop(rig)
    healthy = robot.encode
    for bad, cause in (([math.nan], "[nan]"), ([1.0, 2.0], "it has 2 values"), ([1e50], "[1e+50]")):
        robot.encode = lambda y, bad=bad: [array(*bad)]
        rig.until_status(f"invalid measurement: {cause}", ERROR)
        learnt, count = rig.value("learnt"), len(robot.commands)
        rig.spin(0.3)
        assert rig.value("learnt") == learnt and set(robot.commands[count:]) == {SAFE}
        robot.encode = healthy
        robot.track(1.0)


def test_an_invalid_reference_is_ignored_and_an_old_one_can_be_a_fault(rig):
    _, robot = closed_loop(rig)
    robot.references.publish(array(math.nan))
    rig.until_status("ignoring a reference", WARN)
    robot.track(1.0, publish=False)
    assert rig.set(reference_timeout_s=0.5).successful
    rig.until_status("stale reference", ERROR)
    rig.until(robot.is_safe)
    robot.track(2.0)


def test_with_no_reference_the_present_output_is_held(rig):
    robot = Robot(rig)
    rig.start({**QUICK, "input_initial": [1.0], "warmup_amplitude": [0.1]})
    rig.until_status("controlling")
    rig.spin(0.5)
    held = robot.state
    assert held == pytest.approx(2.0, abs=0.2)
    robot.GAIN = 2.5
    rig.spin(0.3)
    robot.track(held, publish=False)


def test_a_trip_latches_until_reset(rig):
    _, robot = closed_loop(rig, trip_max=[8.0])
    robot.sensor.publish(array(9.0))
    robot.timer.reset()
    rig.until_status("tripped: output 0 reached 9", ERROR)
    assert rig.transition("deactivate") and rig.transition("activate")
    count = len(robot.commands)
    rig.spin(0.5)
    assert set(robot.commands[count:]) == {SAFE}
    assert rig.call("reset").success
    robot.track(1.0)


def test_a_plant_that_does_not_respond_latches(rig):
    robot = Robot(rig)
    robot.GAIN = 0.0
    rig.start(QUICK)
    rig.until_status("did not respond", ERROR)
    rig.until(robot.is_safe)
    robot.GAIN = 2.0
    assert rig.call("reset").success
    robot.track(1.0)


def test_an_internal_error_sends_the_safe_command(rig, tmp_path, monkeypatch):
    (tmp_path / "daqp.py").write_text("def solve(*_, **__): raise MemoryError('no room')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    robot, file = Robot(rig), tmp_path / "model.fce"
    process = rig.start({**QUICK, "checkpoint_file": str(file)})
    rig.node.create_timer(0.1, lambda: robot.references.publish(array(1000)))
    rig.until_status("internal error: MemoryError('no room')", ERROR)
    rig.until(robot.is_safe)
    assert rig.end(process) == 0 and not file.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_delivers_the_safe_command_saves_and_a_restart_resumes(rig, tmp_path, number):
    file = tmp_path / "models" / "joint.fce"
    process, robot = closed_loop(rig, checkpoint_file=str(file))
    assert not file.exists()
    assert rig.end(process, number) == 0
    assert robot.is_safe() and "Traceback" not in process.output()
    assert Controller.load(file).model.learnt > 50

    rig.start({**QUICK, "checkpoint_file": str(file), "warmup_steps": 100_000})
    robot.track(-1.0)


def test_an_unusable_checkpoint_is_refused_and_kept(rig, tmp_path):
    file = tmp_path / "model.fce"
    Controller.from_parameters({"n_inputs": 2}).save(file)
    for content, cause in (
        (file.read_bytes(), "n_inputs 2, not 1"),
        (file.read_bytes()[:-1], "corrupt"),
    ):
        file.write_bytes(content)
        process = rig.start({**QUICK, "checkpoint_file": str(file)})
        assert rig.exit_code(process) == 2
        assert cause in process.output() and file.read_bytes() == content
