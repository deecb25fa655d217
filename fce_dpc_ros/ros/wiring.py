"""The configured message types, checked before anything is created."""

import contextlib
from collections.abc import Iterator

from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name

from ..errors import FieldError, ParameterError
from ..settings.arm_wiring import JOINTS
from ..settings.field_path import joint_field
from ..settings.parameters import ARRAY_TYPE, STATE_TYPE, Settings
from .arm_bytes import PositionReader
from .messages import Reader, Writer
from .reference import Reference, measured_joints
from .trajectory_bytes import PlanWriter


@contextlib.contextmanager
def _blaming(side: str) -> Iterator[None]:
    try:
        yield
    except FieldError as error:
        raise ParameterError(f"{side}_type, {side}_fields: {error}") from error


def _plan_writer(s: Settings) -> PlanWriter:
    if not (joints := measured_joints(s)):
        raise ParameterError(
            "output_fields: timed plans need each joint's name; select them as position[elbow]"
        )
    return PlanWriter(joints, s.command_frame_id)


def _applied_reader(s: Settings) -> Reader:
    kind, fields = s.applied_type or s.command_type, s.applied_fields
    if s.streams_plans and not s.applied_type:
        kind = STATE_TYPE if s.applied_topic else ARRAY_TYPE
    if kind == STATE_TYPE and not fields:
        # Its reference is the command at the message's stamp. Its output is a cycle ahead of that.
        part = "reference" if s.streams_plans else "output"
        fields = tuple(f"{part}.positions[{joint!r}]" for joint in measured_joints(s)) or None
    return Reader(kind, fields or (None if s.applied_type else s.command_fields), s.n_inputs)


class Wiring:
    def __init__(self, s: Settings) -> None:
        with _blaming("output"):
            self.output = Reader(s.output_type, s.output_fields, s.n_outputs)
        with _blaming("reference"):
            self.reference = Reference(s)
        self.plans = _plan_writer(s) if s.streams_plans else None
        are_positions = s.output_type == JOINTS and list(s.output_fields or ()) == [
            joint_field("position", joint) for joint in s.joints
        ]
        self.positions = PositionReader(list(s.joints)) if self.plans and are_positions else None
        with _blaming("command"):
            # A plan's rows fit an array of doubles.
            kind = ARRAY_TYPE if self.plans else s.command_type
            self.command = Writer(kind, s.command_fields, s.n_inputs, s.command_frame_id)
        self.command_kind = (self.plans or self.command).kind
        with _blaming("applied"):
            self.applied = _applied_reader(s)
        self.check_commands_fit(s)

        for side in ("output", "reference", "command", "applied", "enable", "speed_scaling"):
            try:
                expand_topic_name(getattr(s, f"{side}_topic") or "unset", "node", "/")
            except (InvalidTopicNameException, ValueError) as error:
                raise ParameterError(f"{side}_topic: {error}") from error
        if s.lockstep and {s.output_type, s.reference_type, s.command_type} != {ARRAY_TYPE}:
            raise ParameterError(f"lockstep: only {ARRAY_TYPE} can carry the sample's number")

    def check_commands_fit(self, settings: Settings) -> None:
        """An integer field must be able to hold every allowed command."""
        limits = zip(settings.input_min, settings.input_max, self.command.ranges, strict=True)
        for channel, (low, high, (least, most)) in enumerate(limits):
            if low < least or high > most:
                raise ParameterError(
                    f"input_min, input_max: input {channel} may be {low:g} to {high:g}, but its "
                    f"field in {settings.command_type} holds {least} to {most}; narrow the limits"
                )
