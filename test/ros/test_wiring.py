"""Slips of configuration and wiring, against the real node process."""

import os
import signal
import subprocess
import sys

import pytest
from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Bool, Float64MultiArray

from fce_dpc_ros import Controller, ParameterError, __version__
from fce_dpc_ros.ros.process import LAUNCHER_VARIABLE
from fce_dpc_ros.ros.qos import LATCHED, LosslessSubscription
from fce_dpc_ros.ros.wiring import Wiring
from fce_dpc_ros.settings.validation import resolve
from support.rig import ERROR, QUICK, SAFE, WARN, Robot, array, closed_loop


def test_a_wrong_type_and_a_rival_are_named_and_the_warm_up_waits_for_a_listener(rig):
    Robot(rig)
    wiring = {"command_topic": "cmd_vel", "command_type": "geometry_msgs/Twist"}
    rig.start({**QUICK, **wiring, "command_fields": ["linear.x"]})
    rig.until_status("no subscriber to /cmd_vel", WARN)
    wrong = rig.node.create_subscription(TwistStamped, "/cmd_vel", lambda _: None, 1)
    rig.until_status("/cmd_vel: /rig uses geometry_msgs/msg/TwistStamped, and this node geo", ERROR)
    assert rig.value("steps") == "0"
    rig.node.destroy_subscription(wrong)
    other = rig.add_node("teleop")
    other.create_publisher(Twist, "/cmd_vel", 1)
    other.create_subscription(Twist, "/cmd_vel", lambda _: None, 1)
    rig.until_status("another node also publishes /cmd_vel: stop /teleop", WARN)
    assert int(rig.value("steps")) > 0


def test_the_enable_topic_gates_control_and_limits_cannot_be_deleted(rig):
    robot, switch = Robot(rig), rig.node.create_publisher(Bool, "/go", LATCHED)
    rig.start({**QUICK, "enable_topic": "go"})
    rig.until_status("disabled: nothing heard yet on go", WARN)
    rig.until(robot.is_safe)
    assert set(robot.commands) == {SAFE}
    switch.publish(Bool(data=True))
    robot.track(1.0)
    assert "cannot be deleted" in rig.set(input_max=None).reason
    switch.publish(Bool(data=False))
    rig.until_status("disabled: go is false", WARN)
    rig.until(robot.is_safe, 1)


def test_a_healthy_run_says_what_it_does_logs_no_error_and_repeats_the_safe_command(rig):
    process = rig.start(QUICK, forked=False)
    rig.until_status("waiting for a measurement")
    rig.await_reports(6)
    robot = Robot(rig)
    robot.track(1.0)
    assert rig.status().hardware_id.endswith(":/control_input")
    assert rig.end(process) == 0 and robot.commands[-5:] == [SAFE] * 5
    log = process.output()
    assert "ERROR" not in log and "XMLPARSER" not in log and log.count(": controlling") == 1
    for text in ("output: /plant_output (std_msgs/msg/", "[-5.0] to [5.0]", "MOVES THE ROBOT"):
        assert text in log


def test_a_checkpoint_serves_one_live_node_at_a_time_in_shadow_mode_or_not(rig, tmp_path):
    options = {"checkpoint_file": str(tmp_path / "model.fce")}
    first, _ = closed_loop(rig, **options)
    second = rig.start({**QUICK, **options}, "-r", "__ns:=/other")
    assert rig.exit_code(second) == 2 and f"in use by process {first.pid}" in second.output()
    rig.end(first)
    assert Controller.load(tmp_path / "model.fce", {**QUICK, "shadow": True}).model


def test_the_node_ends_safely_when_its_launcher_is_killed(rig):
    robot = Robot(rig)
    node = "-m fce_dpc_ros controller --ros-args -p input_safe:=-0.25 -p input_max:=5.0"
    script = f"{LAUNCHER_VARIABLE}=$$ {sys.executable} {node} & echo $!; wait"
    with subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE) as launcher:
        pid = int(launcher.stdout.readline())
        try:
            rig.until(lambda: len(set(robot.commands)) > 1)
            launcher.kill()
            rig.until(lambda: not rig.node.count_publishers("/control_input"), 10)
            assert robot.is_safe()
        except AssertionError:
            os.kill(pid, signal.SIGKILL)
            raise


def test_a_latched_message_counts_once_and_a_repeated_one_each_time(rig):
    heard, publisher = [], rig.node.create_publisher(Float64MultiArray, "/once", LATCHED)
    subscription = LosslessSubscription(rig.node, Float64MultiArray, "/once", heard.append)
    rig.until(publisher.get_subscription_count)
    for count in (1, 2, 3):
        publisher.publish(array(1.0))
        rig.until(lambda: len(heard) >= count)  # noqa: B023
        subscription.follow_publishers()
        rig.spin(0.2)
        assert len(heard) == count and len(subscription.subscriptions) == 2


@pytest.mark.parametrize(
    "kind, low, high", [("Int8", 0, 200), ("UInt8", -1, 5), ("Int16MultiArray", 0, 4e4)]
)
def test_limits_must_fit_an_integer_field(kind, low, high):
    with pytest.raises(ParameterError, match="^input_min, input_max: .* holds"):
        Wiring(resolve({"command_type": f"std_msgs/{kind}", "input_min": low, "input_max": high}))


def test_the_version_is_printed_and_is_the_packages(request):
    line = [sys.executable, "-m", "fce_dpc_ros", "--version"]
    assert subprocess.check_output(line, text=True, timeout=60) == f"fce_dpc_ros {__version__}\n"
    for name in ("setup.py", "package.xml"):
        assert __version__ in (request.config.rootpath / name).read_text()
