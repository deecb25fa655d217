"""What was seen of a robot's topics."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import DataError
from ..replay.readers.bag import Bag, is_bag
from ..replay.readers.types import decoder
from ..settings.parameters import STATE_TYPE

TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
MOST_MESSAGES = 200


@dataclass
class Seen:
    type: str
    listened_to: bool = True  # by some node; a bag cannot tell
    message: Any = None
    times: list[float] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)  # of the controller that listens
    active: bool | None = None  # whether that controller is, if a controller manager says so

    @property
    def rate(self) -> float:
        """Over the whole stretch, since messages may come in bursts. 0 if unknown."""
        span = self.times[-1] - self.times[0] if self.times else 0.0
        return (len(self.times) - 1) / span if span > 0 else 0.0


def survey_bag(path: Path) -> dict[str, Seen]:
    if not is_bag(path):
        raise DataError(f"{path} is not a bag; give one, or nothing to look at the running robot")
    with Bag(path, []) as bag:
        topics = {name: Seen(topic.type) for name, topic in bag.topics.items()}
        for topic, nanoseconds, data in bag.messages(set(topics)):
            seen = topics[topic.name]
            if not seen.times:
                try:
                    seen.message = decoder(topic)(data)
                except Exception:  # rosbags raises many kinds; such a topic is just not offered
                    seen.message = None
            if len(seen.times) < MOST_MESSAGES:
                seen.times.append(nanoseconds / 1e9)
    for name, seen in list(topics.items()):
        if seen.type == STATE_TYPE and seen.message:  # A bag need not hold the controller's input.
            command = f"{name.rpartition('/')[0]}/joint_trajectory"
            topics[command] = Seen(
                TRAJECTORY, parameters={"joints": list(seen.message.joint_names)}
            )
    return topics
