"""Beside stand-ins for Nav2, ros2_control, a teleop node and a second controller."""

import subprocess
import sys

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from fce_dpc_ros import Controller, ParameterError
from fce_dpc_ros.loop.trace import decode
from fce_dpc_ros.ros.messages import Reader, Writer
from fce_dpc_ros.settings.parameter_file import read_parameter_file, shipped_config
from fce_dpc_ros.sim.recipe_plants import PositionArm
from fce_dpc_ros.wizard.proposal import ARRAY, JOINTS, propose
from fce_dpc_ros.wizard.survey import Seen
from fce_dpc_ros.wizard.writing import tidy_rate
from support.rig import QUICK, WARN, Robot, array, closed_loop

NAMES = ["shoulder", "elbow"]


class Arm:
    """A forward position controller, and a broadcaster that also lists a finger."""

    def __init__(self, rig):
        self.plant, self.commands, self.alive = PositionArm(0, 1e-4), [], True
        self.node = rig.add_node("position_controller")
        self.node.declare_parameters("", [("joints", NAMES), ("interface_name", "position")])
        self.node.create_subscription(Float64MultiArray, "~/commands", self.receive, 50)
        self.sensor = self.node.create_publisher(JointState, "joint_states", 10)
        self.timer = self.node.create_timer(PositionArm.PERIOD, self.sense)
        self.clock, self.cycles = None, 0

    def wait_for_each_command(self):
        """From now on it keeps simulated time, which a busy computer cannot disturb."""
        self.clock = self.node.create_publisher(Clock, "/clock", 1)
        self.timer.cancel()
        self.timer = self.node.create_timer(0.1, self.sense)  # while no command comes

    def receive(self, message):
        self.commands.append(np.array(message.data))
        if self.clock:
            self.timer.reset()
            self.sense()

    def sense(self):
        self.plant.advance(
            self.commands[-1] if self.commands else PositionArm.POSE + PositionArm.SAG, 0
        )
        self.cycles += 1
        state = JointState(name=["finger", *NAMES[::-1]], position=[0.0, *self.plant.output[::-1]])
        if self.clock:
            state.header.stamp = Time(seconds=self.cycles * PositionArm.PERIOD).to_msg()
            self.clock.publish(Clock(clock=state.header.stamp))
        if self.alive:
            self.sensor.publish(state)


def test_an_arm_that_takes_positions_is_held_and_then_corrected_from_the_file_of_init(
    rig, tmp_path
):
    arm, file = Arm(rig), tmp_path / "robot.yaml"
    line = [sys.executable, "-m", "fce_dpc_ros", "init", "--out", file, "--min", "-3", "--max", "3"]
    rig.processes.append(init := subprocess.Popen([*line, "--seconds", "1.5"]))
    init.output = str
    assert rig.exit_code(init, 40) == 0
    assert read_parameter_file(file)["output_fields"] == [f"position[{name}]" for name in NAMES]
    start = "--params-file", file, "-p", "shadow:=false"
    process = rig.start(None, *start)
    rig.until_status("controlling", timeout=40)
    arm.alive = False
    rig.until_status("stale measurement")
    arm.alive = True
    rig.until_status("controlling")
    assert rig.end(process) == 0
    assert abs(np.array(arm.commands) - PositionArm.POSE).max() < 0.1

    trajectories = rig.node.create_publisher(JointTrajectory, "joint_trajectory", 10)
    arm.commands[:] = [np.array([1.0, -0.6])]  # it has been moved since the checkpoint
    rig.until(lambda: abs(arm.plant.output - [1.0, -0.6]).max() < 0.05)
    rig.spin(0.5)
    arm.wait_for_each_command()
    process = rig.start(None, *start, "-p", "use_sim_time:=true", "-p", "trigger:=measurement")
    rig.until_status("controlling")
    rig.until(trajectories.get_subscription_count)
    assert abs(np.array(arm.commands) - [1.0, -0.6]).max() < 0.1
    assert "test signal" not in process.output()
    targets = np.array([[0.6, -0.2], [1.0, -0.6]] * 2)
    points = [
        JointTrajectoryPoint(
            positions=each, velocities=[0.0, 0.0], time_from_start=Duration(sec=k + 1)
        )
        for k, each in enumerate(targets.tolist())
    ]
    trace, samples = rig.listen(String, "/fce_dpc/trace"), []

    def has_heard_the_clock():
        """DDS may find /clock last, and the leap from zero would end the trajectory."""
        sample = getattr(decode(trace[-1].data), "sample", None) if trace else None
        return sample and sample.time > 0

    rig.until(has_heard_the_clock)
    rig.until_status("controlling")
    trajectories.publish(JointTrajectory(joint_names=NAMES, points=points))

    def has_run_for_four_seconds():
        while trace:
            sample = getattr(decode(trace.pop(0).data), "sample", None)
            if sample and (samples or np.ptp(sample.preview, axis=0).any()):
                samples.append(sample)
        return len(samples) >= 400

    rig.until(has_run_for_four_seconds)
    samples = samples[150:400]
    references = np.array([sample.preview[0] for sample in samples])
    ours = np.array([sample.output for sample in samples]) - references
    alone, own = PositionArm(0, 1e-4), []
    for reference in [references[0]] * 100 + [*references]:
        own.append(alone.output - reference)
        alone.advance(reference, 0)
    print(ratio := np.sqrt((ours**2).mean() / np.square(own[100:]).mean()))
    assert ratio**2 < 0.2


def test_init_does_not_guess_what_an_array_means():
    states = Seen(JOINTS, message=JointState(name=NAMES, position=[1.2, -0.8]), times=[0, 1])
    with pytest.raises(ParameterError, match="--takes .* --joints"):
        propose({"/joint_states": states, "/arm/commands": Seen(ARRAY)}, [], [])


def test_init_keeps_a_rate_that_is_not_a_multiple_of_ten():
    assert [tidy_rate(rate) for rate in (124.6, 50.3, 62.5, 0.2)] == [125, 50, 62, 0.2]


def test_init_counts_in_simulated_time(rig, tmp_path):
    rig.start({"plant": "gazebo", "rate_hz": 50, "steps": 5000}, node="plant")
    line = [sys.executable, "-m", "fce_dpc_ros", "init", "--out", tmp_path / "robot.yaml"]
    said = subprocess.check_output([*line, "--min", "-3", "--max", "3"], timeout=60, text=True)
    written = read_parameter_file(tmp_path / "robot.yaml")
    assert said.startswith("Waiting for") and (written["rate_hz"], written["use_sim_time"]) == (
        50,
        True,
    )


def test_a_base_gets_what_nav2_asks_within_the_bound_and_exact_zeros(rig):
    sent, asked, speed = [], [0.0], [0.0]
    nav2 = rig.node.create_publisher(Twist, "cmd_vel", 10)
    odometry = rig.node.create_publisher(Odometry, "diff_drive_controller/odom", 10)
    rig.node.create_subscription(
        TwistStamped,
        "diff_drive_controller/cmd_vel",
        lambda m: sent.append((m.twist.linear.x, m.twist.angular.z)),
        50,
    )
    random = np.random.default_rng(0)

    def tick():
        speed[0] = speed[0] + 0.2 * (0.85 * np.array(sent[-1] if sent else (0, 0)) - speed[0])
        state, request = Odometry(), Twist()
        state.twist.twist.linear.x, state.twist.twist.angular.z = speed[0] + random.normal(
            0, 0.003, 2
        )
        request.linear.x = asked[0]
        nav2.publish(request)
        odometry.publish(state)

    rig.node.create_timer(0.02, tick)
    rig.start(None, "--params-file", shipped_config("nav2_twist_to_stamped"))
    rig.until(lambda: len(sent) > 30)
    assert not np.any(sent)
    asked[0] = 0.3
    rig.until_status("controlling")
    rig.until(lambda: abs(speed[0][0] - 0.3) < 0.01)
    moving = np.array([each for each in sent if any(each)])
    assert (abs(moving - [0.3, 0]) <= np.array([0.1, 0.2]) + 1e-9).all()
    asked[0] = 0.0
    sent.clear()
    rig.until(lambda: len(sent) >= 10)  # These may have been on their way.
    sent.clear()
    rig.until(lambda: len(sent) > 30)
    assert not np.any(sent)
    rig.add_node("twist_mux").create_publisher(Twist, "cmd_vel", 10)
    rig.until_status("/rig, /twist_mux all publish /cmd_vel", WARN)


def test_nothing_moves_until_a_rival_is_silent(rig):
    teleop = rig.add_node("teleop")
    rival = teleop.create_publisher(Float64MultiArray, "control_input", 10)
    timer = teleop.create_timer(0.1, lambda: rival.publish(array(0.125)))
    process = rig.start(QUICK)
    rig.until_status("stop /teleop")
    robot = Robot(rig)  # only now, or DDS may find the sensor first
    rig.until(lambda: robot.sensor.get_subscription_count())
    rig.await_reports(15)
    assert set(robot.commands) == {0.125} and "unnamed" not in process.output()
    timer.cancel()
    robot.track(1.0)


def test_no_test_signal_runs_while_the_reference_has_the_wrong_type(rig):
    rig.node.create_publisher(Float64, "set_point", 10)
    rig.start({**QUICK, "reference_topic": "set_point"})
    rig.until_status("wrong type on /set_point")
    robot = Robot(rig)  # only now, or DDS may find the sensor first
    rig.until(lambda: robot.sensor.get_subscription_count())
    rig.await_reports(15)
    assert set(robot.commands) <= set(QUICK["input_safe"])


def test_neither_a_remapping_nor_a_watcher_is_a_rival(rig):
    remaps = "-r", "out:=control_input", "-r", "control_input:=elsewhere"
    rig.add_node("other").create_publisher(Float64MultiArray, "elsewhere", 10)
    process, _ = closed_loop(rig, *remaps, command_topic="out")
    rig.start({**QUICK, "shadow": True}, "-r", "__node:=watcher")
    rig.until_status("observing", name="watcher")
    rig.await_reports(15)
    assert "another node" not in process.output() and "no subscriber" not in process.output()


def test_another_machine_s_checkpoint_is_refused_until_adopted(rig, tmp_path):
    parameters = {**QUICK, "checkpoint_file": str(tmp_path / "model.fce")}
    process, _ = closed_loop(rig, **parameters)
    assert rig.end(process) == 0
    saved = (tmp_path / "model.fce").read_bytes()
    second = rig.start(parameters, "-r", "__ns:=/right")
    assert rig.exit_code(second) == 2 and (tmp_path / "model.fce").read_bytes() == saved
    for text in ("/plant_output and /control_input", "/right/plant_output", "adopt_checkpoint"):
        assert text in second.output()
    Controller.load(tmp_path / "model.fce").save(tmp_path / "released.fce")  # with no full topics
    for more in ({"adopt_checkpoint": True}, {"checkpoint_file": str(tmp_path / "released.fce")}):
        third = rig.start({**parameters, **more, "output_topic": "other"})
        rig.until(lambda: "resuming from" in third.output())  # noqa: B023
        assert "if that is another machine" in third.output() and rig.end(third) == 0


def test_one_input_fills_several_fields():
    arguments = ARRAY, ["-data[0], data[2]", "data[1]"], 2
    message = Writer(*arguments).fill(np.array([0.5, 2.0]))
    assert list(message.data) == [-0.5, 2.0, 0.5] and Reader(*arguments).read(message).tolist() == [
        0.5,
        2.0,
    ]
