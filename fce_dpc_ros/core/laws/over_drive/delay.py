"""The delay by which an arm's joints run late along their path together.

A joint that lags by τ needs a correction of τ times its speed, which may be more than its bound.
But joints that are all equally late are still on their path. So the lag that the bounds and the
limits cannot compensate becomes one delay d, and the correction only evens out the differences.

With v a joint's peak speed on this stretch of the path, it can lead or trail by at most

    reach = (bound − |static correction|) / v

It can lead by less, or not at all, if the path takes nearly all of its rate limits, or if its
correction is not planned. d is the least delay with

    τ − USABLE_SHARE · lead  ≤  d  ≤  τ + USABLE_SHARE · reach        for every joint.

Where the bound only just falls short, the left-hand side is ONSET · (τ − lead) if that is less. So
d rises from zero without a jump. If there is no such d, it is midway between the two sides. Times
here are in measurements.

No joint can lead a move of which it had no notice, so a `LateStart` may ask for more, as far as
the right-hand side allows.
"""

import math

import numpy as np

from ....arrays import Array
from ....compiled import Matrix, Vector, clamp, helper, kernel
from ....records import Record, Table
from ....storage.stateful import Stateful
from .problem import Task

USABLE_SHARE = 0.6  # of the bound, for making up lag
# The slope with which d rises from zero. A jump would come at another sample in each lap of a path.
ONSET = 2.0
LEAST_FREE_SHARE = 0.25  # of the bound, however large the static correction is
NEEDED_HEADROOM = 0.25  # A full lead needs limits that are this much above the path's own peaks.
NEGLIGIBLE = 0.05  # bounds; a joint that trails by less asks for no delay
UNNOTICED_SHIFT = 0.05  # bounds; a change of delay that moves no aim further is made at once
NEEDED_NOTICE = 0.8  # of the longest lag; the rest can be made up as a move begins
BRISK = 24.0  # bounds per s²; a move that accelerates less needs no notice
LONGEST_LATE_START_S = 3.0  # After this, a motion that goes on catches up with its clock.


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
    peaks: Table[Peaks],
    limits: Matrix,
    lags: Vector,
    tasks: Table[Task],
    may_lead: bool,
    late_start: float,
) -> float:
    """d, or zero if no joint's lag is of any account. `limits` is as in `Problem`."""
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
        if lags[k] > NEGLIGIBLE * reach:
            is_needed = True
        least = max(least, min(lags[k] - USABLE_SHARE * lead, ONSET * (lags[k] - lead)))
        most = min(most, lags[k] + USABLE_SHARE * reach)
    for_the_start = min(late_start, most)
    if not is_needed:
        return max(for_the_start, 0.0)
    return max(min(least, (least + most) / 2), for_the_start, 0.0)


@kernel
def is_at_rest(line: Matrix, start: float, end: float, limits: Matrix) -> bool:
    """Whether a jump from one of these places on the path to the other would move no aim."""
    for k in range(line.shape[1]):
        bound = limits[k, 0]
        for i in range(int(min(start, end)), math.ceil(max(start, end)) + 1):
            if not abs(line[i, k] - line[int(start), k]) <= UNNOTICED_SHIFT * bound:
                return False
    return True


class LateStart(Stateful):
    """The delay for a move that begins too soon after it was first shown.

        d = NEEDED_NOTICE · the longest lag − the notice that was given

    It holds for the whole move, since a delay that changes is itself a disturbance.
    """

    SAVED = ("_was_still", "_delay", "_left_s")

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._was_still = False  # whether the latest preview showed no motion
        self._delay = 0.0
        self._left_s = 0.0

    def note_rest(self) -> None:
        """The machine is known to be at rest, although no preview has shown that."""
        self._was_still = True

    def pass_time(self, seconds: float) -> None:
        self._left_s = max(self._left_s - seconds, 0.0)

    def delay(self, ahead: Array, peaks: Table[Peaks], lag: float, brisk_change: Array) -> float:
        """d, while it holds.

        Args:
            ahead: the path, from the first row whose command is still free.
            lag: the longest.
            brisk_change: `BRISK` for each joint, as a |Δ²r|.
        """
        is_moved = (ahead != ahead[0]).any(axis=1)
        is_still = not is_moved.any()
        if self._was_still and not is_still:
            notice = int(is_moved.argmax()) - 1
            is_brisk = (peaks["move_change"] > brisk_change).any()
            self._delay = NEEDED_NOTICE * lag - notice if is_brisk else 0.0
            self._left_s = LONGEST_LATE_START_S
        elif is_still and not peaks["move"].any():
            self._left_s = 0.0
        self._was_still = is_still
        return self._delay if self._left_s else 0.0
