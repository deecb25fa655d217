"""Faults that reach the real node through ROS or a signal. The rules are in test/loop."""

import math
import signal
import time

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from trajectory_msgs.msg import JointTrajectory

from fce_dpc_ros import Controller
from fce_dpc_ros.errors import LatePlanError
from fce_dpc_ros.loop import trace
from fce_dpc_ros.motion.plans import TimedPlan
from fce_dpc_ros.ros.control_loop import ControlLoop
from fce_dpc_ros.ros.qos import LATCHED
from fce_dpc_ros.ros.telemetry import Telemetry
from support.arm import PLANS
from support.field import ARM
from support.rig import ERROR, QUICK, SAFE, WARN, Robot, array, closed_loop


def test_silence_is_diagnosed_and_a_best_effort_sensor_and_latched_reference_are_heard(rig):
    latched = rig.node.create_publisher(Float64MultiArray, "/reference", LATCHED)
    latched.publish(array(1.5))
    robot = Robot(rig, qos=qos_profile_sensor_data)
    robot.timer.cancel()
    rig.start(QUICK)
    rig.until_status("waiting for a measurement on /plant_output")
    rig.until(lambda: robot.sense() or rig.spin(0.05) or robot.commands)
    rig.until_status("nothing recent on /plant_output", ERROR)
    robot.timer.reset()
    robot.track(1.5, publish=False)
    stream = rig.node.create_publisher(Float64MultiArray, "/reference", qos_profile_sensor_data)
    rig.node.create_timer(0.05, lambda: stream.publish(array(-1.0)))
    robot.track(-1.0, publish=False)


def test_bad_messages_are_named_and_a_trip_waits_for_the_reset_service(rig):
    _, robot = closed_loop(rig, trip_max=[8.0])
    robot.references.publish(array(math.nan))
    rig.until_status("ignoring a reference", WARN)
    healthy, robot.encode = robot.encode, lambda y: [array(1.0, 2.0)]
    rig.until_status("invalid measurement: it has 2 values", ERROR)
    learnt = rig.value("learnt")
    assert set(robot.next_commands(10)) == {SAFE} and rig.value("learnt") == learnt
    robot.encode = lambda y: [array(9.0)]
    rig.until_status("tripped: output 0 reached 9", ERROR)
    robot.encode = healthy
    robot.next_commands(10)
    assert rig.call("reset").success
    robot.track(1.0)


@pytest.mark.parametrize("awaits_tick", [False, True])
def test_a_node_that_was_held_up_answers_only_the_newest_measurement(rig, awaits_tick):
    joint = {"output_type": "sensor_msgs/msg/JointState", "output_fields": ["position[elbow]"]}
    controller = Controller.from_parameters({**QUICK, **joint, "rate_hz": 2, "timeout_s": 60.0})
    node, entries = rig.add_node("fce_dpc"), rig.listen(String, "/fce_dpc/trace")
    adapter = ControlLoop(node, controller, Telemetry(node), lambda: None)
    sensor = rig.node.create_publisher(JointState, "/plant_output", 10)
    rig.listen(Float64MultiArray, "/control_input")

    def sense(angle):
        sensor.publish(JointState(name=["elbow"], position=[float(angle)]))
        sensor.publish(JointState(name=["wrist"], position=[0.0]))

    def answered():
        records = (trace.decode(entry.data) for entry in entries)
        return [r.sample.output[0] for r in records if isinstance(r, trace.Record)]

    rig.until(lambda: sensor.get_subscription_count() and node.count_subscribers("~/trace"))
    adapter.activate()
    sense(1)
    rig.until(lambda: adapter.steps)
    if awaits_tick:
        sense(2)
        rig.until(lambda: adapter.sampler.latest == 2)
    steps = adapter.steps
    sense(3)
    sense(4)
    time.sleep(0.7)  # nothing spins, as in a slow step
    rig.until(lambda: 4 in answered())
    assert adapter.steps == steps + 1


def test_an_internal_error_sends_the_safe_command(rig, tmp_path, monkeypatch):
    (tmp_path / "daqp.py").write_text("def solve(*_, **__): raise MemoryError('no room')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    robot, file = Robot(rig), tmp_path / "model.fce"
    process = rig.start({**QUICK, "checkpoint_file": str(file)}, forked=False)
    rig.node.create_timer(0.1, lambda: robot.references.publish(array(1000)))
    rig.until_status("internal error: MemoryError('no room')", ERROR)
    rig.until(robot.is_safe)
    assert rig.end(process) == 0 and not file.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_delivers_the_safe_command_saves_and_a_restart_resumes(rig, tmp_path, number):
    file = tmp_path / "models" / "joint.fce"
    process, robot = closed_loop(rig, forked=False, checkpoint_file=str(file))
    rig.until(lambda: int(rig.value("learnt")) > 50)
    assert not file.exists()
    assert rig.end(process, number) == 0
    assert robot.is_safe() and "Traceback" not in process.output()
    assert Controller.load(file).model.learnt > 50

    if number == signal.SIGINT:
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


def test_a_plan_that_is_past_its_deadline_is_not_published(rig):
    joint = {"output_type": "sensor_msgs/msg/JointState", "output_fields": ["position[elbow]"]}
    topics = {"command_topic": "/arm/joint_trajectory"}
    controller = Controller.from_parameters({**ARM, **PLANS, **joint, **topics})
    node, heard = rig.add_node("fce_dpc"), rig.listen(JointTrajectory, "/arm/joint_trajectory")
    adapter = ControlLoop(node, controller, Telemetry(node), lambda: None)
    rig.until(lambda: adapter.publisher.get_subscription_count() == 2)  # It hears itself too.

    def plan(position, seconds_left):
        now, positions = adapter.present_time(), np.full((2, 1), position)
        times = now + np.array([-0.1, 0.1])
        return TimedPlan(times, positions, 0 * positions, now, deadline=now + seconds_left)

    with pytest.raises(LatePlanError):
        adapter.send_plan(plan(1.0, -0.001))
    rig.spin(0.2)
    adapter.send_plan(plan(2.0, 60.0))
    rig.until(lambda: heard)
    assert [message.points[0].positions[0] for message in heard] == [2.0]
