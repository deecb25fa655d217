"""Our readers of an arm's messages, against rclpy's and rosbags' writers."""

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from sensor_msgs.msg import JointState

from fce_dpc_ros.ros.arm_bytes import PositionReader, StateReader

POINTS = ("reference", "feedback", "error", "output")
STATE = "test_msgs/msg/State"


def draw_names(random):
    return ["ü" * random.integers(0, 6) + str(k) for k in range(random.integers(2, 8))]


@pytest.mark.parametrize("seed", range(12))
def test_positions_are_found_by_name_in_each_message(seed):
    random = np.random.default_rng(seed)
    names = draw_names(random)
    reader = PositionReader(names[:2])
    for order in (names, names, names[::-1]):
        message = JointState(name=order, position=random.normal(size=len(names)).tolist())
        message.header.frame_id, message.header.stamp.sec = "f" * (seed % 5), 7
        positions, stamp = reader.read(serialize_message(message))
        assert positions.tolist() == [message.position[order.index(name)] for name in names[:2]]
        assert stamp == 7
    for other in (
        JointState(name=names[1:], position=[0.0] * len(names[1:])),
        JointState(name=names),
    ):
        assert reader.read(serialize_message(other)) is None
    assert reader.read(serialize_message(message)[:20]) is None


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("has_scaling", [True, False], ids=["jazzy", "humble"])
def test_a_controllers_state_is_read_with_or_without_its_scaling(has_scaling, seed):
    random, store = np.random.default_rng(seed), get_typestore(Stores.ROS2_JAZZY)
    fields = {"header": "std_msgs/Header", "joint_names": "string[]"}
    fields |= dict.fromkeys(POINTS, "trajectory_msgs/JointTrajectoryPoint")
    fields |= {"multi_dof_joint_names": "string[]"}
    fields |= {"speed_scaling_factor": "float64"} if has_scaling else {}
    store.register(get_types_from_msg("\n".join(f"{t} {n}" for n, t in fields.items()), STATE))
    types, names = store.types, draw_names(random)

    def point(seconds):
        values = [random.normal(size=len(names) * (k == 0 or random.integers(2))) for k in range(4)]
        duration = types["builtin_interfaces/msg/Duration"](seconds, 500_000_000)
        return types["trajectory_msgs/msg/JointTrajectoryPoint"](*values, duration)

    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](9, 0), "")
    state = types[STATE](header, names, *map(point, (1, 2, 0, 0)), [], *[0.4] * has_scaling)

    class Kind:
        get_fields_and_field_types = staticmethod(lambda: fields)

    data = bytes(store.serialize_cdr(state, STATE)) + bytes(seed % 4)
    report = StateReader(Kind, names[::-1]).read(data)
    assert report.reference.tolist() == state.reference.positions[::-1].tolist()
    assert report.feedback.tolist() == state.feedback.positions[::-1].tolist()
    assert (report.stamp, *report[3:6]) == (9, 0.4 if has_scaling else None, 1.5, 2.5)
    velocities = [] if report.velocity is None else report.velocity.tolist()
    assert velocities == state.reference.velocities[::-1].tolist()
    assert StateReader(Kind, ["another"]).read(data) is None
