"""Our reader and writer of `JointTrajectory` bytes, against rclpy's."""

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from rclpy.serialization import deserialize_message, serialize_message
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from fce_dpc_ros import DataError
from fce_dpc_ros.motion.plans import TimedPlan
from fce_dpc_ros.ros.trajectory_bytes import FIELDS, PlanWriter, decode


def seconds(time):
    return time.sec + 1e-9 * time.nanosec


@pytest.mark.parametrize("seed", range(30))
def test_any_message_is_read_as_rclpy_reads_it(seed):
    random = np.random.default_rng(seed)
    names = ["ü" * random.integers(0, 6) + str(k) for k in range(random.integers(1, 8))]
    message, fields = JointTrajectory(joint_names=names), FIELDS[: random.integers(1, 5)]
    message.header.frame_id, message.header.stamp.sec = "f" * random.integers(0, 9), 7
    for k in range(random.integers(0, 6)):
        own = fields[: 1 if seed % 3 == 0 and k == 2 else None]
        values = {field: random.normal(size=len(names)).tolist() for field in own}
        time = Duration(sec=k, nanosec=int(random.integers(10**9)))
        message.points.append(JointTrajectoryPoint(time_from_start=time, **values))
    points = decode(serialize_message(message))
    assert (points.stamp, points.names) == (7, names)
    assert points.times.tolist() == [seconds(each.time_from_start) for each in message.points]
    for field in fields:
        for row, point in zip(points.fields[field], message.points, strict=True):
            assert row[~np.isnan(row)].tolist() == list(getattr(point, field))


@pytest.mark.parametrize("names", [["a"], ["hip", "knee"], ["wrist_1", "b", "gelenk_ä"]])
def test_a_plan_is_written_as_rclpy_reads_it(names):
    positions, velocities = np.random.default_rng(0).normal(size=(2, 4, len(names)))
    plan = TimedPlan(100.5 + np.array([-0.02, -0.01, 0, 1.3]), positions, velocities, 100.5, 0.0)
    message = deserialize_message(PlanWriter(names, "base").encode(plan), JointTrajectory)
    assert message.joint_names == names and message.header.frame_id == "base"
    times = [seconds(message.header.stamp) + seconds(p.time_from_start) for p in message.points]
    np.testing.assert_allclose(times, plan.times, atol=1e-8, rtol=0)
    assert [list(point.positions) for point in message.points] == positions.tolist()
    assert [list(point.velocities) for point in message.points] == velocities.tolist()


def test_bytes_that_are_cut_short_are_refused():
    point = JointTrajectoryPoint(positions=[1.0])
    with pytest.raises(DataError, match="not a JointTrajectory"):
        decode(serialize_message(JointTrajectory(joint_names=["a"], points=[point] * 3))[:50])
