"""Writes timed plans as `JointTrajectory` messages."""

from array import array
from typing import Any

from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ..loop.plans import TimedPlan


class PlanWriter:
    """Fills one reused message, since making a point costs more than sending it."""

    kind = JointTrajectory

    def __init__(self, joints: list[str], frame_id: str) -> None:
        self._message = JointTrajectory(joint_names=joints)
        self._points: list[Any] = []
        self._message.header.frame_id = frame_id

    def fill(self, plan: TimedPlan) -> Any:
        count, start = len(plan.times), self._message.header.stamp
        self._points += [JointTrajectoryPoint() for _ in range(count - len(self._points))]
        start.sec, start.nanosec = divmod(max(round(plan.times[0] * 1e9), 1), 10**9)
        first = start.sec + 1e-9 * start.nanosec
        rows = zip(self._points, plan.times.tolist(), plan.positions, plan.velocities, strict=False)
        points = []
        for point, time, positions, velocities in rows:
            if time >= first - 1e-6:  # Simulated time has no past at its very start.
                point.positions = array("d", positions.tobytes())
                point.velocities = array("d", velocities.tobytes())
                since = point.time_from_start
                since.sec, since.nanosec = divmod(max(round((time - first) * 1e9), 0), 10**9)
                points.append(point)
        self._message.points = points
        return self._message
