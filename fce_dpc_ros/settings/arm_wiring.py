"""How the node is wired to an arm under `joint_trajectory_controller`, for `init` and replay."""

import math
from collections.abc import Sequence
from typing import Any

from .field_path import joint_field
from .parameters import STATE_TYPE

TRAJECTORY, JOINTS = "trajectory_msgs/msg/JointTrajectory", "sensor_msgs/msg/JointState"
REFERENCE_TOPIC = "joint_trajectory"
FASTEST_PLANS_HZ = 160.0  # The model has about 60 samples a second, so more only costs time.


def state_topic(command_topic: str) -> str:
    return f"{command_topic.rpartition('/')[0]}/controller_state"


def command_topic(state: str) -> str:
    return f"{state.rpartition('/')[0]}/joint_trajectory"


def rate_for_plans(sensor_hz: float) -> float:
    """A whole share of the sensor's rate, and 125 Hz for the usual quick ones."""
    return sensor_hz if sensor_hz <= FASTEST_PLANS_HZ else sensor_hz / math.ceil(sensor_hz / 126)


def timed_plans(joints: Sequence[str], joint_states: str, command: str) -> dict[str, Any]:
    return {
        "output_topic": joint_states,
        "output_type": JOINTS,
        "output_fields": [joint_field("position", name) for name in joints],
        "command_topic": command,
        "command_type": TRAJECTORY,
        "reference_topic": REFERENCE_TOPIC,
        "reference_type": TRAJECTORY,
        "applied_topic": state_topic(command),
        "applied_type": STATE_TYPE,
    }
