"""`JointTrajectory` messages as arrays, straight from and to their bytes.

rclpy makes a Python object of every point, which would hold control up for seconds on a long one.
"""

import functools
import struct
from typing import Any, NamedTuple

import numpy as np
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from ..arrays import Array
from ..errors import DataError
from ..motion.plans import TimedPlan
from ..settings.field_path import seconds
from .cdr import HEADER, LITTLE_ENDIAN_CDR, Cursor

FIELDS = ("positions", "velocities", "accelerations", "effort")


class Points(NamedTuple):
    """Each of `fields` has a row per point, with NaN where the point has no value."""

    stamp: float
    names: list[str]
    times: Array
    fields: dict[str, Array]
    counts: Array  # of each point's values in each field


def points_of(message: Any) -> Points:
    points = message.points
    counts = np.array([[len(getattr(each, f)) for f in FIELDS] for each in points]).reshape(-1, 4)
    fields = {}
    for field, lengths in zip(FIELDS, counts.T, strict=True):
        rows = fields[field] = np.full((len(points), int(lengths.max(initial=0))), np.nan)
        values = b"".join(getattr(each, field).tobytes() for each in points)
        rows[np.arange(rows.shape[1]) < lengths[:, None]] = np.frombuffer(values)
    times = np.array([seconds(each.time_from_start) for each in points])
    return Points(seconds(message.header.stamp), list(message.joint_names), times, fields, counts)


@functools.lru_cache(16)
def _layout(start: int, counts: tuple[int, ...]) -> np.dtype:
    """Of a point that begins at this offset, and has so many values in each field."""
    parts: list[tuple[str, Any, int]] = []
    at = start
    for field, count in zip(FIELDS, counts, strict=True):
        parts.append((f"{field} count", "<u4", at))
        at += 4 + (-(at + 4) % 8 if count else 0)
        parts.append((field, ("<f8", (count,)), at))
        at += 8 * count
    names, formats, offsets = zip(*parts, ("sec", "<i4", at), ("ns", "<u4", at + 4), strict=True)
    shifted, size = [each - start for each in offsets], at + 8 - start
    return np.dtype({"names": names, "formats": formats, "offsets": shifted, "itemsize": size})


def _views(data: Any, start: int, counts: tuple[int, ...], length: int) -> list[Any]:
    """The first point, and the others. Only the first can be aligned differently."""
    first = _layout(start, counts)
    rest = _layout(start + first.itemsize, counts)
    return [
        np.frombuffer(data, first, 1, 4 + start),
        np.frombuffer(data, rest, length - 1, 4 + start + first.itemsize),
    ]


def decode(data: bytes) -> Points:
    try:
        return _decode_uniform(data)
    except (ValueError, struct.error):
        pass
    try:
        return points_of(deserialize_message(data, JointTrajectory))
    except RuntimeError as error:
        raise DataError(f"it is not a JointTrajectory: {error}") from error


def _decode_uniform(data: bytes) -> Points:
    """Raises `ValueError` unless there are points, and all have the same fields."""
    cursor = Cursor(data)
    stamp = cursor.seconds()
    cursor.text()
    names = cursor.texts()
    length = cursor.count()
    start = cursor.at - HEADER
    counts = [cursor.skip_doubles() for _ in FIELDS]
    views = _views(data, start, tuple(counts), length)

    def column(name: str) -> Array:
        return np.concatenate([view[name] for view in views])

    found = np.transpose([column(f"{field} count") for field in FIELDS])
    if not length or (found != counts).any():
        raise ValueError
    times, fields = column("sec") + 1e-9 * column("ns"), {field: column(field) for field in FIELDS}
    return Points(stamp, names, times, fields, found)


class PlanWriter:
    kind = JointTrajectory

    def __init__(self, joints: list[str], frame_id: str) -> None:
        self.joints = joints
        self._names = (
            _text(frame_id) + struct.pack("<I", len(joints)) + b"".join(map(_text, joints))
        )

    def encode(self, plan: TimedPlan) -> bytes:
        kept = plan.times > 0  # Simulated time has no past at its very start.
        stamp, length = max(round(plan.stamp * 1e9), 1), int(kept.sum())
        head = struct.pack("<iI", *divmod(stamp, 10**9)) + self._names + struct.pack("<I", length)
        counts, start = (len(self.joints),) * 2 + (0, 0), len(head)
        first = _layout(start, counts).itemsize
        size = first + (length - 1) * _layout(start + first, counts).itemsize
        data = bytearray(LITTLE_ENDIAN_CDR + head + bytes(size))
        sec, ns = np.divmod(np.rint((plan.times[kept] - plan.stamp) * 1e9).astype(np.int64), 10**9)
        values = {"positions": plan.positions[kept], "velocities": plan.velocities[kept]}
        parts = slice(1), slice(1, None)
        for view, rows in zip(_views(data, start, counts, length), parts, strict=True):
            view["sec"], view["ns"] = sec[rows], ns[rows]
            for field, each in values.items():
                view[f"{field} count"], view[field] = len(self.joints), each[rows]
        return bytes(data)


def _text(value: str) -> bytes:
    data = value.encode() + b"\0"
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)
