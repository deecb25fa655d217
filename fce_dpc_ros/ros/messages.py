"""Numbers into and out of any ROS message, by type name and field paths."""

import importlib
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from std_msgs.msg import MultiArrayDimension

from ..arrays import Array
from ..errors import DataError, FieldError
from ..settings.field_path import (
    ANGLES,
    NAME_LISTS,
    FieldPath,
    fan_out,
    is_list,
    is_quaternion,
    own_name,
    seconds,
)

TRAJECTORY = "JointTrajectory"
_COMMON_PACKAGES = ("std_msgs", "sensor_msgs", "geometry_msgs", "nav_msgs", "trajectory_msgs")
_NUMBER_TYPE = re.compile(r"(sequence<)?(double|float|u?int\d+)\b")
_SAMPLE_LABEL = "sample "


def message_class(name: str) -> Any:
    """The class for `package/msg/Type` or `package/Type`."""
    package, _, rest = name.partition("/")
    try:
        module = importlib.import_module(f"{package}.msg")
    except (ImportError, TypeError, ValueError):
        raise FieldError(
            f"'{name}' names no installed message package; write package/msg/Type, with a "
            f"package such as {', '.join(_COMMON_PACKAGES)}, and source its workspace"
        ) from None
    types = {n: t for n, t in vars(module).items() if hasattr(t, "get_fields_and_field_types")}
    if rest.removeprefix("msg/") not in types:
        raise FieldError(f"'{name}' does not exist; {package} has {', '.join(sorted(types))}")
    return types[rest.removeprefix("msg/")]


def checked_paths(kind: Any, fields: Sequence[str], has_names: bool = True) -> list[FieldPath]:
    """Parse the paths and check them against the type, whose lists are still empty.

    `has_names` says that names come from elsewhere, as they do for a trajectory's point.
    """
    paths = [FieldPath(text) for text in fields]
    for path in paths:
        owner, declared, named = kind, "", has_names
        for name, key in path.parts:
            if owner and name in ANGLES and key is None and is_quaternion(owner()):
                owner, declared = None, "double"
                continue
            named = named or bool(owner and _names_field(owner()))
            declared = owner.get_fields_and_field_types().get(name, "") if owner else ""
            if not declared or (key is not None) != is_list(getattr(owner(), name)):
                raise path.unknown(kind())
            size = re.search(r"\[(\d+)\]", declared)
            if size and not (isinstance(key, int) and key < int(size[1])):
                raise FieldError(f"'{path.text}': {name} has elements 0 to {int(size[1]) - 1}")
            nested = re.search(r"\w+/\w+", declared)
            owner = message_class(nested[0]) if nested else None
            if isinstance(key, str) and not named and (not owner or own_name(owner()) is None):
                raise FieldError(f"{kind.__name__} has no list of names; select elements by number")
        if not _NUMBER_TYPE.match(declared):
            raise path.unknown(kind())
    return paths


def _paths_for(kind: Any, fields: Sequence[str] | None, count: int) -> list[FieldPath]:
    if fields is None:
        listed = is_list(getattr(kind(), "data", None))
        if not listed and count > 1 and hasattr(kind, "data"):
            raise FieldError(f"{kind.__name__} holds one number, not {count}; use an array type")
        fields = [f"data[{index}]" for index in range(count)] if listed else ["data"]
    return checked_paths(kind, fields, has_names=False)


def _range(owner: Any, field: str) -> tuple[float, float]:
    """The numbers that the field can hold."""
    match = re.search(r"(u?)int(\d+)", owner.get_fields_and_field_types()[field])
    if not match:
        return -math.inf, math.inf
    bits = int(match[2])
    return (0, 2**bits - 1) if match[1] else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def _names_field(message: Any) -> str | None:
    return next((n for n in NAME_LISTS if is_list(getattr(message, n, None))), None)


def sample_number(message: Any) -> int | None:
    """The number that an array message carries in lockstep."""
    dimensions = message.layout.dim if hasattr(message, "layout") else ()
    text = dimensions[0].label.removeprefix(_SAMPLE_LABEL) if dimensions else ""
    return int(text) if text.isdecimal() else None


def number_sample(message: Any, number: int) -> None:
    size = len(message.data)
    label = f"{_SAMPLE_LABEL}{number}"
    message.layout.dim = [MultiArrayDimension(label=label, size=size, stride=size)]


class Reader:
    """Reads `count` channels. With no fields given, they are the message's `data`."""

    def __init__(self, type_name: str, fields: Sequence[str] | None, count: int) -> None:
        self.kind, self._count = message_class(type_name), count
        # Of the fields that one command fills, the first tells it.
        firsts = [fan_out(text)[0] for text in fields or ()]
        self._paths = _paths_for(self.kind, [text for _, text in firsts] or None, count)
        self._signs = [sign for sign, _ in firsts] or [1.0] * count
        self._whole_array = fields is None and is_list(self.kind().data)
        self._stamped = hasattr(self.kind, "header")
        self.by_name = any(path.by_name for path in self._paths)

    def read(self, message: Any) -> Array:
        if not self._whole_array:
            return np.array(
                [
                    sign * path.read(message)
                    for sign, path in zip(self._signs, self._paths, strict=True)
                ]
            )
        if len(message.data) != self._count:
            raise DataError(f"it has {len(message.data)} values, not {self._count}")
        return np.array(message.data, dtype=float)

    def read_rows(self, message: Any) -> Array:
        """Like `read`, but an array may hold several samples, one after another."""
        if not self._whole_array:
            return self.read(message)[None]
        if not message.data or len(message.data) % self._count:
            raise DataError(f"it has {len(message.data)} values, not a multiple of {self._count}")
        return np.array(message.data, dtype=float).reshape(-1, self._count)

    def stamp(self, message: Any) -> float | None:
        return (seconds(message.header.stamp) or None) if self._stamped else None


class Writer:
    """Fills one reused message. Every field that no path names stays zero."""

    def __init__(
        self, type_name: str, fields: Sequence[str] | None, count: int, frame_id: str = ""
    ) -> None:
        self.kind = message_class(type_name)
        self.message = self.kind()
        self.stamped = hasattr(self.kind, "header")
        if self.stamped:
            self.message.header.frame_id = frame_id
        targets = [(k, *each) for k, text in enumerate(fields or ()) for each in fan_out(text)]
        self._sources = [target[:2] for target in targets] or [(k, 1.0) for k in range(count)]
        paths = _paths_for(self.kind, [target[2] for target in targets] or None, count)
        keys = [path.parts[-1][1] for path in paths]
        names = list(dict.fromkeys(key for key in keys if isinstance(key, str)))
        if names and _names_field(self.message):
            setattr(self.message, str(_names_field(self.message)), names)
        self._slots = [self._slot(path, names) for path in paths]

        self.ranges = [(-math.inf, math.inf)] * count
        for (k, sign), (owner, name, _, _) in zip(self._sources, self._slots, strict=True):
            low, high = _range(owner, name)
            low, high = (low, high) if sign > 0 else (-high, -low)
            self.ranges[k] = max(low, self.ranges[k][0]), min(high, self.ranges[k][1])
        places = [(id(owner), name, index) for owner, name, index, _ in self._slots]
        if len(set(places)) < len(places):
            raise FieldError("two channels name the same field; give each its own")
        for owner, name, index, _ in self._slots:
            grown = index is not None and not isinstance(getattr(owner, name), np.ndarray)
            if grown and index and (id(owner), name, index - 1) not in places:
                raise FieldError(f"nothing fills {name}[{index - 1}], which would command a zero")

    def _slot_owner(self, path: FieldPath) -> Any:
        owner = self.message
        for name, key in path.parts[:-1]:
            if key is not None:
                raise FieldError(f"'{path.text}': a command cannot sit inside a list of messages")
            owner = getattr(owner, name)
        if not hasattr(owner, path.parts[-1][0]):
            raise FieldError(f"'{path.text}': an angle of a quaternion can be read, not commanded")
        return owner

    def _slot(self, path: FieldPath, names: list[str]) -> tuple[Any, str, int | None, bool]:
        owner, (name, key) = self._slot_owner(path), path.parts[-1]
        index = names.index(key) if isinstance(key, str) else key
        while index is not None and len(getattr(owner, name)) <= index:
            getattr(owner, name).append(0)
        return owner, name, index, "int" in owner.get_fields_and_field_types()[name]

    def fill(self, values: Array) -> Any:
        for (owner, name, index, whole), (k, sign) in zip(self._slots, self._sources, strict=True):
            value = sign * values.item(k)
            if index is None:
                setattr(owner, name, round(value) if whole else value)
            else:
                getattr(owner, name)[index] = round(value) if whole else value
        return self.message
