"""Measures distances at the tool if the arm has a description, and otherwise between poses."""

import numpy as np

from ...arrays import Array
from ...paths import SETTLED, distances_from
from ..description import Body

MM_PER_M = 1000.0
MILLIMETRES = "mm"
RADIANS = "rad"
OWN_UNITS = "output units"


class Gauge:
    """Poses have a row for each sample, and a column for each channel.

    Attributes:
        unit: of its distances.
        settled: for each channel, the error within which it counts as having arrived.
    """

    def __init__(self, body: Body | None, radians_per_unit: Array) -> None:
        self._body = body
        is_angle = radians_per_unit > 0
        self._scale = radians_per_unit if is_angle.all() else np.ones(len(is_angle))
        self.settled = SETTLED / np.where(is_angle, radians_per_unit, 1.0)
        if body:
            self.unit = MILLIMETRES
        else:
            self.unit = RADIANS if is_angle.all() else OWN_UNITS

    def points(self, poses: Array) -> Array:
        """What distances are measured between: shape (tools, poses, coordinates)."""
        if self._body:
            return MM_PER_M * self._body.tool_positions(poses)
        return (poses * self._scale)[None]

    def distances(self, path: Array, poses: Array) -> Array:
        """Of each pose from the path, whatever its timing."""
        return distances_between(self.points(path), self.points(poses))


def distances_between(path: Array, points: Array) -> Array:
    """Both are from `Gauge.points`. With several tools, the furthest from its own path counts."""
    return np.max([distances_from(*pair) for pair in zip(path, points, strict=True)], axis=0)
