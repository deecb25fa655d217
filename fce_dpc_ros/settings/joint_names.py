"""What a joint's name says about it."""

import re

_GRIPPER = re.compile("grip|finger|thumb|knuckle|jaw|claw", re.IGNORECASE)


def is_gripper_name(name: str) -> bool:
    """A gripper holds an object by its position error, so a correction would squeeze harder."""
    return bool(_GRIPPER.search(name))
