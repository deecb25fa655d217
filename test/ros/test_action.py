"""A real `FollowJointTrajectory` client against the node. The rules are in test/motion."""

import pytest
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from rclpy.action import ActionClient
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectoryPoint

from support.rig import QUICK, Robot

JOINT = {
    **{"output_type": "sensor_msgs/msg/JointState", "output_fields": ["position[knee]"]},
    "reference_type": "trajectory_msgs/msg/JointTrajectory",
    "reference_topic": "joint_trajectory",
}


def test_goals_from_end_to_end(rig):
    # Not at the top: under launch_testing's plugin, that would skip other files' tests too.
    actions = pytest.importorskip("control_msgs.action", reason="control_msgs is not installed")
    messages = pytest.importorskip("control_msgs.msg")
    robot, kind, feedback = Robot(rig, kind=JointState), actions.FollowJointTrajectory, []
    robot.encode = lambda y: [JointState(name=["knee"], position=[y])]
    process = rig.start({**QUICK, **JOINT})
    client = ActionClient(rig.node, kind, "/fce_dpc/follow_joint_trajectory")
    rig.until_status("controlling")
    rig.until(client.server_is_ready)

    def awaited(future):
        rig.until(future.done)
        return future.result()

    def send(target, seconds, joint="knee", **tolerances):
        goal = kind.Goal(goal_time_tolerance=Duration(sec=1))
        for name, position in tolerances.items():
            setattr(goal, name, [messages.JointTolerance(name=joint, position=position)])
        goal.trajectory.joint_names = [joint]
        point = JointTrajectoryPoint(positions=[target], time_from_start=Duration(sec=seconds))
        goal.trajectory.points = [point]
        return awaited(client.send_goal_async(goal, feedback.append))

    def outcome(handle):
        answer = awaited(handle.get_result_async())
        return answer.status, answer.result.error_code

    assert not send(1.0, 1, joint="hip").accepted
    assert outcome(send(1.0, 1, goal_tolerance=0.1)) == (GoalStatus.STATUS_SUCCEEDED, 0)
    assert feedback[-1].feedback.actual.positions[0] == pytest.approx(1.0, abs=0.3)
    assert outcome(send(20.0, 1, path_tolerance=1.0)) == (GoalStatus.STATUS_ABORTED, -4)
    assert outcome(send(20.0, 1, goal_tolerance=1.0)) == (GoalStatus.STATUS_ABORTED, -5)
    first, second = send(0.0, 9), send(5.0, 9)
    assert outcome(first) == (GoalStatus.STATUS_ABORTED, -1)
    awaited(second.cancel_goal_async())
    assert outcome(second)[0] == GoalStatus.STATUS_CANCELED
    last = send(0.0, 9)
    assert rig.transition("deactivate") and outcome(last) == (GoalStatus.STATUS_ABORTED, -1)
    assert rig.transition("activate")
    rig.until_status("controlling")
    interrupted = send(3.0, 9).get_result_async()
    rig.spin(0.2)
    exit_code = rig.end(process)
    assert awaited(interrupted).status == GoalStatus.STATUS_ABORTED
    client.destroy()
    assert exit_code == 0 and "Traceback" not in process.output()
