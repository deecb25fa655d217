"""Finds a joint that goes on swinging while its aim rests.

Such a drive is barely damped. It rings for longer than the model remembers, so the model cannot
keep a correction from exciting it. A *swing* goes from one extreme of the output to the next. The
joint rings if it makes `SWINGS` in a row that are larger than its noise, and about alike. Only
the first swings after a trim count, since noise would make such a row sooner or later.
"""

from ....compiled import helper
from ....records import Record
from .observation import Observation, jitter_band, settling_time

SWINGS = 4
SPARE_SWINGS = 2  # that may come before the row
LEAST_SWING = 0.002  # bounds, beyond the noise
LONGEST_SWING_S = 0.7
EVENNESS = 1.2  # the largest ratio of the lengths of two swings in a row, give or take a sample
SUSTAINED = 0.75  # the least ratio of their sizes; that of a damping ratio of 0.09


class Swings(Record):
    """Of one joint. Times are in samples."""

    is_rising: bool
    extreme: float  # the furthest that the output has gone in that direction
    length: int  # of the present swing, so far
    last_length: int
    last_extreme: float
    last_size: float
    in_a_row: int
    in_this_rest: int  # all the swings since the trim, alike or not


@helper
def is_ringing(
    swings: Swings, seen: Observation, is_arm_moving: bool, is_trimming: bool, sample_s: float
) -> bool:
    """Take one sample. The other joints of an arm may swing this one, so they must rest too."""
    is_left_alone = seen.rest_s > settling_time(seen) and not (seen.is_in_arm and is_arm_moving)
    if seen.takes_speed or not is_left_alone:
        swings.extreme = seen.output
        swings.in_a_row = 0
        swings.in_this_rest = 0
        return False

    swings.length += 1
    gone_on = seen.output - swings.extreme if swings.is_rising else swings.extreme - seen.output
    if gone_on > 0:
        swings.extreme = seen.output
    come_back = -gone_on
    jitter = jitter_band(seen)
    if swings.in_a_row > 1:
        jitter *= SUSTAINED  # The first swings set the band, and the later ones are smaller.
    if come_back < LEAST_SWING * seen.bound + jitter:
        return False

    length = swings.length
    size = abs(swings.extreme - swings.last_extreme)
    is_as_long = max(length, swings.last_length) <= EVENNESS * min(length, swings.last_length) + 1
    is_as_large = min(size, swings.last_size) > SUSTAINED * max(size, swings.last_size)
    goes_on = is_as_long and is_as_large and length * sample_s <= LONGEST_SWING_S
    if is_trimming:
        swings.in_this_rest = 0  # A trim makes the swings uneven.
    swings.in_this_rest += 1
    swings.in_a_row = swings.in_a_row + 1 if goes_on else 1
    swings.last_extreme = swings.extreme
    swings.last_size = size
    swings.is_rising = not swings.is_rising
    swings.extreme = seen.output
    swings.last_length = length
    swings.length = 0
    return swings.in_a_row >= SWINGS and swings.in_this_rest <= SWINGS + SPARE_SWINGS
