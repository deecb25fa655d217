"""The delay by which an arm's joints run late along their path together.

A joint that lags by τ needs a correction of τ times its speed, which may be more than its bound.
But joints that are all equally late are still on their path. So the lag that the bounds and the
limits cannot compensate becomes one delay d, and the correction only evens out the differences.

With v a joint's peak speed on this stretch of the path, it can lead or trail by at most

    reach = (bound − |static correction|) / v

It can lead by less, or not at all, if the path takes nearly all of its rate limits, or if its
correction is not planned. d is the least delay with

    τ − USABLE_SHARE · lead  ≤  d  ≤  τ + USABLE_SHARE · reach        for every joint.

If there is none, d is midway between the two sides. Times here are in measurements.
"""

import numpy as np

from ....compiled import Matrix, Vector, clamp, helper, kernel
from ....records import Record, Table
from .problem import Task

USABLE_SHARE = 0.6  # of the bound, for making up lag
LEAST_FREE_SHARE = 0.25  # of the bound, however large the static correction is
NEEDED_HEADROOM = 0.25  # A full lead needs limits that are this much above the path's own peaks.
NEGLIGIBLE = 0.05  # bounds; a joint that trails by less asks for no delay
UNNOTICED_SHIFT = 0.05  # bounds; a change of delay that moves no aim further is made at once


class Peaks(Record):
    """The extremes of one joint's path, over the recent past and what is known of the future."""

    move: float  # the largest |Δr| from one measurement to the next
    move_change: float  # the largest |Δ²r|
    lowest: float  # These two include any forecast.
    highest: float


@helper
def _leading_share(peaks: Peaks, largest_move: float, largest_change: float) -> float:
    """From 0, where the path itself takes all of a rate limit, to 1."""
    ratio = largest_move / peaks.move
    if peaks.move_change > 0:
        ratio = min(ratio, largest_change / peaks.move_change)
    return clamp((ratio - 1) / NEEDED_HEADROOM, 0.0, 1.0)


@kernel
def wanted_delay(
    peaks: Table[Peaks], limits: Matrix, lags: Vector, tasks: Table[Task], may_lead: bool
) -> float:
    """d, or zero if every joint can make up all of its lag. `limits` is as in `Problem`."""
    least = 0.0
    most = np.inf
    is_needed = False
    for k in range(len(lags)):
        if not peaks[k].move > 0:
            continue
        bound, largest_move, largest_change = limits[k]
        reach = max(bound - abs(tasks[k].static), LEAST_FREE_SHARE * bound) / peaks[k].move
        lead = 0.0
        if may_lead and tasks[k].is_planned:
            lead = reach * _leading_share(peaks[k], largest_move, largest_change)
        if lags[k] > lead and lags[k] > NEGLIGIBLE * reach:
            is_needed = True
        least = max(least, lags[k] - USABLE_SHARE * lead)
        most = min(most, lags[k] + USABLE_SHARE * reach)
    if not is_needed:
        return 0.0
    return max(min(least, (least + most) / 2), 0.0)


@kernel
def is_at_rest(line: Matrix, start: float, end: float, limits: Matrix) -> bool:
    """Whether a jump from one of these places on the path to the other would move no aim."""
    for k in range(line.shape[1]):
        bound = limits[k, 0]
        for i in range(int(min(start, end)), int(max(start, end)) + 2):
            if not abs(line[i, k] - line[int(start), k]) <= UNNOTICED_SHIFT * bound:
                return False
    return True
