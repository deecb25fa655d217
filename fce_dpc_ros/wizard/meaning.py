"""What the command means: a position, a speed or an effort, and of which joints."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import ParameterError
from ..settings.arm_wiring import TRAJECTORY
from ..settings.parameters import EFFORT, KINDS, POSITION, SPEED
from .survey import Seen

__all__ = ["EFFORT", "KINDS", "POSITION", "SPEED", "Meaning", "meaning_of"]

_INTERFACES = {"position": POSITION, "velocity": SPEED, "effort": EFFORT}


class Meaning(NamedTuple):
    kind: str = ""  # one of `KINDS`, if known
    joints: Sequence[str] = ()  # in the command's order


def meaning_of(command: Seen, given: Meaning) -> Meaning:
    """The flags fill in what the controller's own parameters do not say."""
    interface, joints = (command.parameters.get(name) for name in ("interface_name", "joints"))
    found = Meaning(_INTERFACES.get(str(interface), ""), joints or ())
    if command.type == TRAJECTORY:  # It takes positions, whatever it sends to the hardware.
        found = found._replace(kind=POSITION)
    for flag, ours, theirs in zip(("--takes", "--joints"), given, found, strict=True):
        if ours and theirs and list(ours) != list(theirs):
            raise ParameterError(f"{flag}: the controller itself says {theirs}; leave the flag out")
    return Meaning(given.kind or found.kind, given.joints or found.joints)
