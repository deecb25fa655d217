"""A bus servo's limits and units, from the range of encoder ticks that was calibrated."""

import math
from typing import NamedTuple

from ..errors import ParameterError


class Scale(NamedTuple):
    """The positions that a joint takes, in its own units."""

    lowest: float
    highest: float
    radians_per_unit: float

    def from_degrees(self, degrees: float) -> float:
        """An angle in the joint's units."""
        return math.radians(degrees) / self.radians_per_unit


def servo_scale(name: str, ticks: tuple[int, int], resolution: int, unit: str) -> Scale:
    """The scale that LeRobot gives a motor.

    Args:
        name: the motor's, for an error.
        ticks: the ends of its calibrated range.
        resolution: its ticks in one turn. LeRobot counts one fewer as 360°.
        unit: `degrees` from the middle of that range, or else `range_m100_100` or `range_0_100`,
            which spread the range over those numbers.
    """
    span_deg = 360 * (ticks[1] - ticks[0]) / (resolution - 1)
    if span_deg <= 0:
        raise ParameterError(
            f"{name}: its calibrated range, {ticks[0]} to {ticks[1]}, is empty; calibrate it again"
        )
    ranges = {
        "degrees": (-span_deg / 2, span_deg / 2),
        "range_m100_100": (-100.0, 100.0),
        "range_0_100": (0.0, 100.0),
    }
    if unit not in ranges:
        raise ParameterError(f"{name}: its unit, '{unit}', is none of {', '.join(ranges)}")
    lowest, highest = ranges[unit]
    return Scale(lowest, highest, math.radians(span_deg) / (highest - lowest))
