"""Paths to numbers inside messages, shared by the node and the replay.

`twist.linear.x` walks fields, `data[2]` picks an element from 0, and `position[elbow]` picks the
element whose entry in the message's list of names is `elbow`. In a list of messages, such as
`dof_states[elbow]`, it is the one with that `name`. A quaternion has a `roll`, `pitch` and `yaw`.
"""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

from ..errors import AbsentError, FieldError

_PART = r"([A-Za-z_]\w*)(?:\[([^\[\]]+)\])?"
_MOST_ELEMENTS_LISTED = 8
NAME_LISTS = ("joint_names", "name", "dof_names", "names", "interface_names")
NAME_FIELDS = ("name", "child_frame_id")
ANGLES = ("roll", "pitch", "yaw")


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
    for field in NAME_LISTS:
        if is_list(names := getattr(message, field, "")):
            return names
    return ()


def own_name(element: Any) -> str | None:
    """The name of a message in a list."""
    names = (getattr(element, field, None) for field in NAME_FIELDS)
    return next((name for name in names if isinstance(name, str)), None)


def is_quaternion(message: Any) -> bool:
    return field_names(message) == ["x", "y", "z", "w"]


def _angle(q: Any, name: str) -> float:
    """About the fixed axes x, y and z, as in tf2. NaN for the all-zero "no orientation"."""
    if not (size := q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w) > 0:
        return math.nan
    if name == "pitch":
        return math.asin(min(max(2 * (q.w * q.y - q.z * q.x) / size, -1.0), 1.0))
    about, across = (q.x, q.z) if name == "roll" else (q.z, q.x)
    return math.atan2(2 * (q.w * about + q.y * across), size - 2 * (about * about + q.y * q.y))


def numeric_paths(message: Any, prefix: str = "") -> Iterator[str]:
    """Every path that leads to a number, for error messages."""
    if is_quaternion(message):
        yield from (prefix + name for name in ANGLES)
    for name in field_names(message):
        value = getattr(message, name)
        if isinstance(value, Real):
            yield prefix + name
        elif not is_list(value):
            yield from numeric_paths(value, f"{prefix}{name}.")
        elif len(value) and field_names(value[0]):
            yield from numeric_paths(value[0], f"{prefix}{name}[{own_name(value[0]) or 0}].")
        elif value is not element_names(message):
            keys = [*element_names(message)][: len(value)] or [*map(str, range(len(value)))]
            if not 0 < len(keys) <= _MOST_ELEMENTS_LISTED:
                keys = ["…"]
            yield from (f"{prefix}{name}[{key}]" for key in keys)


def fan_out(text: str) -> list[tuple[float, str]]:
    """The fields that one channel fills, each with its sign: "a, -b". A name may hold a comma."""
    parts = (part.strip() for part in re.split(r",(?![^\[]*\])", text))
    return [(-1.0, part[1:]) if part.startswith("-") else (1.0, part) for part in parts]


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
                if name in ANGLES and not hasattr(value, name) and is_quaternion(value):
                    value = _angle(value, name)
                    continue
                owner, value = value, getattr(value, name)
                if key is not None:
                    named = owner if owner is message or len(element_names(owner)) else message
                    value = value[self._position(key, value, named, names)]
            if isinstance(value, float):
                return float(value)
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
            if len(values) and not isinstance(values[0], float) and own_name(values[0]) is not None:
                known = [own_name(element) or "" for element in values]
            if key not in known:
                raise AbsentError(
                    f"'{self.text}': no '{key}' among {', '.join(known) or 'no names'}"
                )
            key = known.index(key)
        if key >= len(values):
            raise AbsentError(f"'{self.text}': the list has only {len(values)} values")
        return key


def joint_field(part: str, joint: str) -> str:
    """The path to one joint's `part`, such as its position."""
    return f"{part}[{joint if joint.isidentifier() else repr(joint)}]"
