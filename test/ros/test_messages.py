"""Message types and field paths."""

import math

import numpy as np
import pytest
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Quaternion
from rclpy.serialization import deserialize_message, serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import ChannelFloat32, JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from fce_dpc_ros.errors import FieldError
from fce_dpc_ros.ros.messages import Reader, Writer
from fce_dpc_ros.ros.reference import Reference
from fce_dpc_ros.settings.parameter_file import shipped_config
from fce_dpc_ros.settings.validation import resolve
from support.arm import PLANS
from support.field import ARM
from support.rig import QUICK, Robot, array


@pytest.mark.parametrize(
    "kind, fields, last",
    [
        ("std_msgs/msg/Float64", None, "data"),
        ("std_msgs/Int16", None, "data"),
        ("std_msgs/msg/Float64MultiArray", ["data[1]", "data[0]"], "data[0]"),
        ("sensor_msgs/msg/JointState", ["position[a.1]", "effort[a.1]"], "effort[0]"),
        (
            "nav_msgs/msg/Odometry",
            ["twist.twist.linear.x", "pose.covariance[7]"],
            "pose.covariance[7]",
        ),
        ("sensor_msgs/msg/Imu", ["angular_velocity.z"], "angular_velocity.z"),
        ("geometry_msgs/msg/Twist", ["linear.x", "angular.z"], "angular.z"),
        ("geometry_msgs/msg/TwistStamped", ["twist.linear.x"], "twist.linear.x"),
        ("geometry_msgs/msg/WrenchStamped", ["wrench.force.z"], "wrench.force.z"),
    ],
)
def test_values_are_written_and_read_at_their_fields(kind, fields, last):
    values = np.array([3.0, -4.0])[: len(fields or [1])]
    writer = Writer(kind, fields, len(values))
    message = deserialize_message(serialize_message(writer.fill(values)), writer.kind)
    assert eval(f"message.{last}") == values[-1]
    np.testing.assert_array_equal(Reader(kind, fields, len(values)).read(message), values)


@pytest.mark.parametrize(
    "kind, fields, text",
    [
        ("geometry/Twist", None, "geometry_msgs"),
        ("geometry_msgs/msg/Twisty", None, "has Accel.* Twist,"),
        ("geometry_msgs/msg/Twist", ["linear.w"], "linear.x, linear.y"),
        ("geometry_msgs/msg/Twist", ["linear"], "linear.x"),
        ("sensor_msgs/msg/JointState", ["name[0]"], r"position\[…\]"),
        ("sensor_msgs/msg/JointState", ["position"], r"position\[…\]"),
        ("sensor_msgs/msg/Imu", ["orientation_covariance[9]"], "0 to 8"),
        ("std_msgs/msg/Float64MultiArray", ["data[knee]"], "no list of names"),
        ("std_msgs/msg/Float64MultiArray", ["data[1]"], r"nothing fills data\[0\]"),
        ("geometry_msgs/msg/Twist", ["linear.x", "linear.x"], "the same field"),
        ("std_msgs/msg/Float64", ["data; import os"], "not a field path"),
    ],
)
def test_a_wrong_type_or_field_lists_those_that_exist(kind, fields, text):
    with pytest.raises(FieldError, match=text):
        Writer(kind, fields, len(fields or [1]))


@pytest.mark.parametrize("seed", range(5))
def test_a_quaternion_gives_its_roll_pitch_and_yaw(seed):
    x, y, z, w = np.random.default_rng(seed).standard_normal(4)
    reader = Reader("sensor_msgs/Imu", [f"orientation.{a}" for a in ("roll", "pitch", "yaw")], 3)
    message = reader.kind(orientation=Quaternion(x=x, y=y, z=z, w=w))
    np.testing.assert_allclose(
        reader.read(message), Rotation.from_quat([x, y, z, w]).as_euler("xyz")
    )
    message.orientation = Quaternion(w=0.0)
    assert np.isnan(reader.read(message)).all()
    with pytest.raises(FieldError, match="read, not commanded"):
        Writer("sensor_msgs/Imu", ["orientation.yaw"], 1)


def test_an_element_of_a_list_of_messages_is_selected_by_its_name():
    reader = Reader("sensor_msgs/PointCloud", ["channels[heat].values[0]"], 1)
    channels = [ChannelFloat32(name=n, values=[v]) for n, v in (("light", 1.0), ("heat", 2.0))]
    assert reader.read(reader.kind(channels=channels)) == 2.0
    with pytest.raises(FieldError, match="no 'heat' among light"):
        reader.read(reader.kind(channels=channels[:1]))


def trajectory(*points, start=0):
    message = JointTrajectory(joint_names=["wrist", "elbow"])
    message.header.stamp = Time(sec=start)
    message.points = [
        JointTrajectoryPoint(positions=[9.0, value], time_from_start=Duration(sec=time))
        for time, value in points
    ]
    return message


def test_a_trajectory_is_a_timed_preview():
    options = {
        "reference_type": "trajectory_msgs/JointTrajectory",
        "reference_fields": ["positions[elbow]"],
    }
    reference = Reference(resolve(options))
    reference.receive(trajectory((2, 3.0), (3, 0.0), start=101), 100.0, np.array([1.0]))
    assert reference.preview(100.0, 1.0, 0, 6)[:, 0].tolist() == [1, 1, 2, 3, 0, 0]
    reference.receive(trajectory((1, 5.0), (1, 6.0)), 102.0, None)
    assert "does not increase" in reference.problem
    reference.receive(trajectory(), 102.5, None)
    assert reference.preview(110.0, 1.0, 0, 6).tolist() == [[2.5]]


@pytest.mark.parametrize("output_fields", [["position[elbow]", "position[wrist]"], None])
def test_with_default_fields_a_trajectory_is_matched_by_its_joint_names(output_fields):
    options = {"reference_type": "trajectory_msgs/JointTrajectory", "n_outputs": 2}
    reference = Reference(resolve({**options, "output_fields": output_fields}))
    for names, positions in ((["elbow", "wrist"], [1.0, 2.0]), (["wrist", "elbow"], [2.0, 1.0])):
        point = JointTrajectoryPoint(positions=positions, velocities=positions)
        message = JointTrajectory(joint_names=names, points=[point])
        assert [part.tolist() for part in reference.read(message)[2:4]] == [[[1, 2]]] * 2
    for names, problem in ((["elbow"], "2 positions for 1"), (["elbow", "knee"], "no 'wrist'")):
        reference.receive(JointTrajectory(joint_names=names, points=[point]), 0.0, None)
        assert problem in reference.problem


def test_an_array_preview_moves_on_one_row_a_sample():
    reference = Reference(resolve({}))
    reference.receive(array(1, 2, 3, 4, 5), 0.0, None)
    assert [reference.preview(0.0, 1.0, missed, 9)[0, 0] for missed in (0, 0, 1, 0, 0)] == [
        1,
        2,
        4,
        5,
        5,
    ]


def test_joints_in_any_order_with_nan_elsewhere_give_the_same_commands(rig):
    options = {**QUICK, "trigger": "measurement", "timeout_s": 30, "rate_hz": 1}
    options |= {"output_type": "sensor_msgs/msg/JointState", "output_fields": ["position[knee]"]}
    options |= {
        "order": 2,
        "noise_variance": 1e-4,
        "warmup_steps": 0,
        "prior_mean": [0.8, 0.0, 0.4, 0.0],
    }
    sensors, commands = [], []
    for side in ("plain", "shuffled"):
        rig.start(options, "-r", f"__ns:=/{side}")
        sensors.append(rig.node.create_publisher(JointState, f"/{side}/plant_output", 10))
        commands.append(rig.listen(Float64MultiArray, f"/{side}/control_input"))
        rig.until_status("", name=f"{side}/fce_dpc")
    rig.until(lambda: all(sensor.get_subscription_count() for sensor in sensors))
    assert commands == [[], []]

    def distinct(messages):
        return list(dict.fromkeys(message.data[0] for message in messages))

    for step in range(3):
        sensors[0].publish(JointState(name=["knee", "hip"], position=[0.1 * step, 1.0]))
        sensors[1].publish(JointState(name=["gripper"], position=[7.0]))
        nan = [math.nan] * 2
        sensors[1].publish(
            JointState(name=["hip", "knee"], position=[math.nan, 0.1 * step], effort=nan)
        )
        rig.until(lambda: all(len(distinct(each)) > step for each in commands))  # noqa: B023
    rig.spin(0.2)
    plain, shuffled = map(distinct, commands)
    assert len(plain) == 3 and plain == shuffled


def test_the_ros2_control_example_follows_a_trajectory(rig):
    robot = Robot(rig, kind=JointState)
    robot.GAIN, names = 0.4, ["shoulder", "elbow"]
    robot.encode = lambda y: [
        JointState(name=names, position=[math.nan, y], velocity=[math.nan] * 2)
    ]
    remaps = "-r joint_states:=plant_output -r effort_controller/commands:=control_input"
    rig.start(None, "--params-file", shipped_config("ros2_control_joint"), *remaps.split())
    goals = rig.node.create_publisher(JointTrajectory, "/joint_trajectory", 1)
    rig.until_status("controlling")
    rig.until(goals.get_subscription_count)
    goals.publish(trajectory((2, 1.0)))
    rig.spin(1.0)
    assert 0.2 < robot.state < 0.8
    robot.track(1.0, publish=False)


def test_efforts_that_timed_plans_would_drop_are_refused():
    options = {**ARM, **PLANS, "reference_type": "trajectory_msgs/msg/JointTrajectory"}
    options |= {"output_type": "sensor_msgs/msg/JointState", "output_fields": ["position[knee]"]}
    reference = Reference(resolve(options))
    for effort, problem in ((0.0, ""), (2.5, "has efforts")):
        point = JointTrajectoryPoint(positions=[1.0], effort=[effort])
        reference.receive(JointTrajectory(joint_names=["knee"], points=[point]), 0.0, None)
        assert problem in reference.problem and bool(problem) == bool(reference.problem)
