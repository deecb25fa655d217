"""What a LeRobot dataset's `meta/info.json` says, and the names that its columns have."""

import json
import re
from pathlib import Path
from typing import Any

from ...settings.joint_names import is_gripper_name

# Datasets that are made for openpi have the second names.
ACTIONS = ("action", "actions")
STATES = ("observation.state", "state")
EPISODE = "episode_index"
TIMESTAMP = "timestamp"
# For the start of a `robot_type`, the type that the plug-in gives that robot.
_PLUG_IN_TYPES = {
    r"bi_so|so.?10\d_bimanual": "fce_bi_so_follower",
    r"so.?100": "fce_so100_follower",
    r"so.?101|so_follower": "fce_so101_follower",
    r"koch(_follower)?$": "fce_koch_follower",
}
LARGEST_PERCENTAGE = 100.001


class Metadata:
    """It is looked for up to three folders above an episode. Without it, everything is unknown.

    Attributes:
        problem: a warning, if the file is there but cannot be used.
    """

    def __init__(self, path: Path) -> None:
        self._info: dict[str, Any] = {"features": {}}
        self.problem = ""
        folders = [path, *path.resolve().parents][:4]
        files = (folder / "meta" / "info.json" for folder in folders)
        if file := next((each for each in files if each.is_file()), None):
            self._read(file)

    def _read(self, file: Path) -> None:
        try:
            info = json.loads(file.read_bytes())
            if not all(isinstance(each, dict) for each in info["features"].values()):
                raise ValueError("a feature is no object")
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            self.problem = (
                f"{file} is cut short or damaged ({type(error).__name__}: {error}), so the joints' "
                "names are not known; copy it again"
            )
        else:
            self._info = info

    @property
    def fps(self) -> float | None:
        fps = self._info.get("fps")
        return float(fps) if isinstance(fps, int | float) and fps > 0 else None

    @property
    def plug_in_type(self) -> str:
        """Empty if the plug-in has no such robot."""
        robot = str(self._info.get("robot_type")).lower()
        return next((name for start, name in _PLUG_IN_TYPES.items() if re.match(start, robot)), "")

    def names(self, column: str, count: int) -> list[str]:
        """Of a column's elements, or else their numbers."""
        names = _flattened(self._info["features"].get(column, {}).get("names"))
        if len(set(names)) == len(names) == count:
            return names
        return [str(number) for number in range(count)]

    def unit(self, joint: str, largest: float) -> str:
        """A dataset does not state it. `largest` is the largest magnitude of any joint's action.

        LeRobot's own arms take degrees, or else a percentage that cannot pass 100.
        """
        if not self.plug_in_type or largest > 360:  # Some tools log encoder ticks.
            return ""
        if is_gripper_name(joint):
            return "%"
        return "deg" if largest > LARGEST_PERCENTAGE else "deg or %"


def _flattened(names: Any) -> list[str]:
    """They may be a list or {name: index}, and either may be in groups such as {"motors": …}."""
    if isinstance(names, str):
        return [names]
    if isinstance(names, dict):
        if all(isinstance(index, int) for index in names.values()):
            return sorted(names, key=names.__getitem__)
        names = list(names.values())
    if isinstance(names, list):
        return [name for each in names for name in _flattened(each)]
    return []
