"""The configured message types, checked before anything is created."""

import contextlib
from collections.abc import Iterator

from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name

from ..errors import FieldError, ParameterError
from ..settings.parameters import ARRAY_TYPE, Settings
from .messages import Reader, Writer
from .reference import Reference


@contextlib.contextmanager
def _blaming(side: str) -> Iterator[None]:
    try:
        yield
    except FieldError as error:
        raise ParameterError(f"{side}_type, {side}_fields: {error}") from error


class Wiring:
    def __init__(self, s: Settings) -> None:
        with _blaming("output"):
            self.output = Reader(s.output_type, s.output_fields, s.n_outputs)
        with _blaming("reference"):
            self.reference = Reference(s)
        with _blaming("command"):
            self.command = Writer(s.command_type, s.command_fields, s.n_inputs, s.command_frame_id)
        with _blaming("applied"):
            fields = s.applied_fields or (None if s.applied_type else s.command_fields)
            self.applied = Reader(s.applied_type or s.command_type, fields, s.n_inputs)
        self.check_commands_fit(s)

        for side in ("output", "reference", "command", "applied", "enable"):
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
