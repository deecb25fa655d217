"""A bag with a trajectory controller's `controller_state` needs no selection and no parameters."""

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError
from ..settings.arm_wiring import JOINTS, command_topic, timed_plans
from ..settings.parameters import POSITION, STATE_TYPE
from .fitting.drive_kind import of_drive
from .fitting.grid import Grid
from .readers.bag import Bag
from .readers.types import decoder
from .request import Request


class Arm(NamedTuple):
    topic: str
    state: Any  # its first message
    joint_states: str

    def selected(self, request: Request) -> Request:
        # Before Iron, the same points were called `desired` and `actual`.
        is_new = hasattr(self.state, "feedback") and len(self.state.feedback.positions)
        references, outputs = (
            [f"{self.topic}:{point}.positions[{k}]" for k in range(len(self.state.joint_names))]
            for point in (("reference", "feedback") if is_new else ("desired", "actual"))
        )
        return dataclasses.replace(
            request, outputs=outputs, inputs=references, references=references
        )

    def named(self, grid: Grid) -> Grid:
        """With the joints' names. In each cycle the controller commands the next cycle's point."""
        assert grid.references is not None
        joints, inputs = list(self.state.joint_names), grid.references.copy()
        followed = np.flatnonzero((grid.skipped[1:] == 0) & np.isfinite(inputs[1:]).all(axis=1))
        inputs[followed] = grid.references[followed + 1]
        commands = [f"{joint} command" for joint in joints]
        return dataclasses.replace(
            grid,
            inputs=np.where(np.isfinite(inputs), inputs, grid.inputs),
            output_names=joints,
            input_names=commands,
            units=dict.fromkeys(joints + commands, "rad or m"),
        )

    def parameters(self, grid: Grid) -> dict[str, Any]:
        """The node as `init` wires it. A recorded range would cut tomorrow's trajectories short."""
        wiring = timed_plans(self.state.joint_names, self.joint_states, command_topic(self.topic))
        limits = {"input_min": -math.inf, "input_max": math.inf, "command_fields": None}
        machine = {"takes": POSITION, "joint_names": list(self.state.joint_names)}
        return wiring | limits | machine | of_drive(grid, is_planned=True)


def find_arm(bag: Bag, named: str | None, notes: list[str]) -> Arm | None:
    """The `named` controller, or the one with the most joints, since a gripper may have one too."""
    states = {}
    for name in [name for name, topic in bag.topics.items() if topic.type == STATE_TYPE]:
        for topic, _, data in bag.messages({name}):
            try:
                state = decoder(topic)(data)
            except DataError:
                raise
            except Exception:  # rosbags raises many kinds; the reader counts these messages later
                continue
            if state.joint_names and named in (None, name):
                states[name] = state
            break
    if not states:
        return None
    name = max(states, key=lambda each: len(states[each].joint_names))
    if others := [each for each in states if each != name]:
        notes.append(f"This is {name}. For {', '.join(others)}, name the topic with --trace.")
    beside = f"{name.rsplit('/', 2)[0]}/joint_states"
    recorded = [each for each, topic in bag.topics.items() if topic.type == JOINTS]
    return Arm(name, states[name], recorded[0] if len(recorded) == 1 else beside)


def recorded_description(bag: Bag, arm: Arm | None) -> str:
    """The last `robot_description`: that of the arm's namespace, or else the only one."""
    names = [
        name
        for name, topic in bag.topics.items()
        if name.rpartition("/")[2] == "robot_description" and topic.type.endswith("/String")
    ]
    beside = f"{arm.topic.rsplit('/', 2)[0]}/robot_description" if arm else None
    if beside in names:
        names = [beside]
    if len(names) != 1:
        return ""
    text = ""
    for topic, _, data in bag.messages(names):
        with contextlib.suppress(Exception):  # rosbags raises many kinds on a damaged message.
            text = decoder(topic)(data).data
    return text if "<" in text else ""
