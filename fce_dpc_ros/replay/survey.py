"""What a bag shows of a robot's topics, for `init`."""

from pathlib import Path

from ..errors import DataError
from ..settings.arm_wiring import TRAJECTORY, command_topic
from ..settings.parameters import STATE_TYPE
from ..wizard.survey import Seen
from .readers.bag import Bag, is_bag
from .readers.types import decoder

MOST_MESSAGES = 200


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
            command = command_topic(name)
            topics[command] = Seen(
                TRAJECTORY, parameters={"joints": list(seen.message.joint_names)}
            )
    return topics
