"""Finds a joint that goes on swinging while its aim rests.

Such a drive is barely damped. It rings for longer than the model remembers, so the model cannot
keep a correction from exciting it. A *swing* goes from one extreme of the output to the next. The
joint rings if it makes `SWINGS` in a row that are larger than its noise, and about equally long.
"""

from ....compiled import helper
from ....records import Record
from .observation import STILL_DEVIATIONS, Observation

SWINGS = 5
LEAST_SWING = 0.002  # bounds, beyond the noise
LEAST_SWING_SAMPLES = 3
LONGEST_SWING_S = 0.7
EVENNESS = 1.5  # the largest ratio of the lengths of two swings in a row


class Swings(Record):
    """Of one joint. Times are in samples."""

    is_rising: bool
    extreme: float  # the furthest that the output has gone in that direction
    length: int  # of the present swing, so far
    last_length: int
    in_a_row: int


@helper
def is_ringing(swings: Swings, seen: Observation, sample_s: float) -> bool:
    """Take one sample."""
    if seen.is_moving:
        swings.extreme = seen.output
        swings.in_a_row = 0
        return False

    swings.length += 1
    gone_on = seen.output - swings.extreme if swings.is_rising else swings.extreme - seen.output
    if gone_on > 0:
        swings.extreme = seen.output
    if gone_on > -(LEAST_SWING * seen.bound + STILL_DEVIATIONS * seen.deviation):
        return False

    length = swings.length
    is_even = max(length, swings.last_length) <= EVENNESS * min(length, swings.last_length)
    is_a_swing = LEAST_SWING_SAMPLES <= length <= LONGEST_SWING_S / sample_s
    swings.in_a_row = swings.in_a_row + 1 if is_even and is_a_swing else 1
    swings.is_rising = not swings.is_rising
    swings.extreme = seen.output
    swings.last_length = length
    swings.length = 0
    return swings.in_a_row >= SWINGS
