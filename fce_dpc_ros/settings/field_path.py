"""Paths to numbers inside messages, shared by the node and the replay.

`twist.linear.x` walks fields, `data[2]` picks an element from 0, and `position[elbow]` picks the
element whose entry in the message's `name` or `joint_names` list is `elbow`.
"""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

from ..errors import AbsentError, FieldError

_PART = r"([A-Za-z_]\w*)(?:\[([^\[\]]+)\])?"
_MOST_ELEMENTS_LISTED = 8


def field_names(message: Any) -> list[str]:
    """The fields of an rclpy message, or of one decoded by `rosbags`."""
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    if dataclasses.is_dataclass(message):
        return [f.name for f in dataclasses.fields(message) if f.name[0].islower()]
    return []


def seconds(time: Any) -> float:
    """The value of a stamp or a duration."""
    return time.sec + 1e-9 * time.nanosec


def is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def element_names(message: Any) -> Sequence[str]:
    names = getattr(message, "joint_names", getattr(message, "name", ()))
    return names if is_list(names) else ()


def numeric_paths(message: Any, prefix: str = "") -> Iterator[str]:
    """Every path that leads to a number, for error messages."""
    for name in field_names(message):
        value = getattr(message, name)
        if isinstance(value, Real):
            yield prefix + name
        elif not is_list(value):
            yield from numeric_paths(value, f"{prefix}{name}.")
        elif len(value) and field_names(value[0]):
            yield from numeric_paths(value[0], f"{prefix}{name}[0].")
        elif value is not element_names(message):
            keys = [*element_names(message)][: len(value)] or [*map(str, range(len(value)))]
            if not 0 < len(keys) <= _MOST_ELEMENTS_LISTED:
                keys = ["…"]
            yield from (f"{prefix}{name}[{key}]" for key in keys)


class FieldPath:
    """One parsed path."""

    def __init__(self, text: str) -> None:
        if not re.fullmatch(rf"{_PART}(?:\.{_PART})*", text):
            raise FieldError(
                f"'{text}' is not a field path; write it like twist.linear.x, data[0] or "
                "position[elbow]"
            )
        self.text = text
        self.parts: list[tuple[str, int | str | None]] = [
            (name, int(key) if key.isdecimal() else key.strip("'\"") or None)
            for name, key in re.findall(_PART, text)
        ]

    @property
    def by_name(self) -> bool:
        return any(isinstance(key, str) for _, key in self.parts)

    def read(self, message: Any, names: Sequence[str] | None = None) -> float:
        """The number at this path. `names` stands in for the message's own list of names."""
        value = message
        try:
            for name, key in self.parts:
                value = getattr(value, name)
                if key is not None:
                    value = value[self._position(key, value, message, names)]
            if isinstance(value, str):
                raise TypeError(value)
            return float(value if isinstance(value, Real) else self._only_element(value))
        except (AttributeError, TypeError):
            raise self.unknown(message) from None

    def unknown(self, message: Any) -> FieldError:
        paths = ", ".join(numeric_paths(message)) or "none"
        return FieldError(
            f"'{self.text}' is not a number in this message; the numbers are: {paths}"
        )

    def _only_element(self, value: Any) -> Any:
        if not is_list(value) or len(value) != 1:
            raise TypeError(value)
        return value[0]

    def _position(
        self, key: int | str, values: Any, message: Any, names: Sequence[str] | None
    ) -> int:
        if isinstance(key, str):
            known = list(element_names(message) if names is None else names)
            if key not in known:
                raise AbsentError(
                    f"'{self.text}': no '{key}' among {', '.join(known) or 'no names'}"
                )
            key = known.index(key)
        if key >= len(values):
            raise AbsentError(f"'{self.text}': the list has only {len(values)} values")
        return key
