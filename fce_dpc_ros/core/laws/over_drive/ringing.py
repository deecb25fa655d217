"""Finds a joint that goes on swinging while its aim rests.

Such a drive is barely damped. It rings for longer than the model remembers, so the model cannot
keep a correction from exciting it. A *swing* goes from one extreme of the output to the next. The
joint rings if it makes `SWINGS` in a row that are larger than its noise, and about alike.
"""

from ....compiled import helper
from ....records import Record
from .observation import STILL_DEVIATIONS, Observation, settling_time

SWINGS = 4
LEAST_SWING = 0.002  # bounds, beyond the noise
LEAST_SWING_SAMPLES = 3
LONGEST_SWING_S = 0.7
NOISE_MEMORY_S = 0.5
EVENNESS = 1.5  # the largest ratio of the lengths of two swings in a row
SUSTAINED = 0.75  # the least ratio of their sizes; that of a damping ratio of 0.09


class Swings(Record):
    """Of one joint. Times are in samples."""

    output: float  # the latest
    move: float  # its change
    jitter: float  # the mean |Δ²y|, which is about twice the deviation of a sensor's noise
    is_rising: bool
    extreme: float  # the furthest that the output has gone in that direction
    length: int  # of the present swing, so far
    last_length: int
    last_extreme: float
    last_size: float
    in_a_row: int


@helper
def _noise_band(swings: Swings, seen: Observation, sample_s: float) -> float:
    """Ringing raises σ, so the noise is told by the jitter."""
    move = seen.output - swings.output
    jitter = min(abs(move - swings.move), seen.bound)
    swings.jitter += (jitter - swings.jitter) * min(sample_s / NOISE_MEMORY_S, 1.0)
    swings.output = seen.output
    swings.move = move
    noise = min(seen.deviation, swings.jitter / 2)
    return LEAST_SWING * seen.bound + STILL_DEVIATIONS * noise


@helper
def is_ringing(swings: Swings, seen: Observation, is_arm_moving: bool, sample_s: float) -> bool:
    """Take one sample. The other joints of an arm may swing this one, so they must rest too."""
    band = _noise_band(swings, seen, sample_s)
    is_left_alone = seen.rest_s > settling_time(seen) and not (seen.is_in_arm and is_arm_moving)
    if seen.takes_speed or not is_left_alone:
        swings.extreme = seen.output
        swings.in_a_row = 0
        return False

    swings.length += 1
    gone_on = seen.output - swings.extreme if swings.is_rising else swings.extreme - seen.output
    if gone_on > 0:
        swings.extreme = seen.output
    if gone_on > -band:
        return False

    length = swings.length
    is_even = max(length, swings.last_length) <= EVENNESS * min(length, swings.last_length)
    is_a_swing = LEAST_SWING_SAMPLES <= length <= LONGEST_SWING_S / sample_s
    size = abs(swings.extreme - swings.last_extreme)
    goes_on = is_a_swing and is_even and size > SUSTAINED * swings.last_size
    swings.in_a_row = swings.in_a_row + 1 if goes_on else 1
    swings.last_extreme = swings.extreme
    swings.last_size = size
    swings.is_rising = not swings.is_rising
    swings.extreme = seen.output
    swings.last_length = length
    swings.length = 0
    return swings.in_a_row >= SWINGS
