"""What the plant node adds for an arm that runs a trajectory controller, and plans whole moves."""

from typing import Any

import numpy as np
from rclpy.duration import Duration
from rclpy.time import Time
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ...arrays import Array
from ...settings.field_path import seconds
from ...sim.loop import Experiment
from ...sim.trajectory_controller import TrajectoryController

NOTICE_SAMPLES, SAMPLES_PER_POINT = 30, 10


class TrajectoryArm:
    """Like a real one it keeps its own time, however late the node's timer fires."""

    def __init__(self, experiment: Experiment, joints: list[str], period: float) -> None:
        self._experiment, self._joints, self._period = experiment, joints, period
        self._controller = TrajectoryController(np.array(experiment.scenario.rest), period)
        self.started_at = 0.0

    @property
    def time(self) -> float:
        """Of the present sample."""
        experiment = self._experiment
        return self.started_at + self._period * (experiment.time + experiment.scenario.lead_in)

    def receive(self, message: Any) -> None:
        order, points = [message.joint_names.index(name) for name in self._joints], message.points
        start = seconds(message.header.stamp) or self.time
        times = np.array([start + seconds(point.time_from_start) for point in points])
        positions = np.array([point.positions for point in points])[:, order]
        velocities = np.array([point.velocities for point in points])
        self._controller.receive(
            self.time, times, positions, velocities[:, order] if velocities.size else None, start
        )

    def command(self) -> Array:
        return self._controller.update(self.time, self._experiment.plant.output)

    def next_move(self) -> Any:
        """A trajectory, shortly before each move starts; otherwise None."""
        scenario, start = self._experiment.scenario, self._experiment.time + NOTICE_SAMPLES
        if start < 0 or start % scenario.dwell:
            return None
        path = scenario.reference(start - 1, scenario.glide + 3)
        velocities = (path[2:] - path[:-2]) / (2 * self._period)
        velocities[[0, -1]] = 0.0
        message = JointTrajectory(joint_names=self._joints)
        stamp = self.time + NOTICE_SAMPLES * self._period
        message.header.stamp = Time(nanoseconds=round(1e9 * stamp)).to_msg()
        message.points = [
            JointTrajectoryPoint(
                positions=path[k + 1].tolist(),
                velocities=velocities[k].tolist(),
                time_from_start=Duration(nanoseconds=round(1e9 * k * self._period)).to_msg(),
            )
            for k in range(0, scenario.glide + 1, SAMPLES_PER_POINT)
        ]
        return message
