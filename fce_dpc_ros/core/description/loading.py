"""From the parameter `robot_description` to a `Body`, or to the reason why there is none."""

from functools import lru_cache
from typing import NamedTuple

from ...arrays import Array
from ...errors import DependencyError, DescriptionError
from ...settings.description_file import description_text
from ...settings.parameters import NO_DESCRIPTION, POSITION, Settings
from .body import Body
from .urdf import Channel, reduced

FALLBACK = "so gravity and inertia get general terms, and distances are those of the joints"


class Described(NamedTuple):
    body: Body | None
    problem: str = ""  # why there is no body, although a description was given

    def in_words(self) -> str:
        """One line for the user."""
        if self.body:
            return f"robot_description is in use, with the tool at {', '.join(self.body.tools)}"
        if self.problem:
            return f"robot_description is not used, {FALLBACK}: {self.problem}"
        return f"there is no robot_description, {FALLBACK}"


def described(settings: Settings, radians_per_unit: Array) -> Described:
    """The channels are matched to the description's joints by name."""
    if settings.robot_description in ("", NO_DESCRIPTION):
        return Described(None)
    if POSITION not in settings.kinds:
        return Described(None, "it is for drives that take positions; set takes")
    if not settings.joints:
        return Described(None, "the channels have no names; set joint_names")
    channels = tuple(
        Channel(name, k, float(radians_per_unit[k]))
        for k, name in enumerate(settings.joints)
        if settings.kinds[k] == POSITION
    )
    try:
        text = description_text(settings.robot_description)
        return Described(_body(text, channels, settings.n_outputs))
    except (DescriptionError, DependencyError) as error:
        return Described(None, str(error))


@lru_cache(maxsize=8)
def _body(text: str, channels: tuple[Channel, ...], n_outputs: int) -> Body:
    return Body(reduced(text, channels), n_outputs)
