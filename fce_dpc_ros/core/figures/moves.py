"""Cuts a machine's samples into moves.

A *move* begins when the path leaves a rest. It ends when the path has rested for `WATCHED_S`, or
sets out again after a shorter rest. A pause within one trajectory ends nothing.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array

WATCHED_S = 1.0
SHORTEST_REST_S = 0.1  # A stream that is slower than the loop stands still for less.
SHORTEST_MOVE_S = 0.1  # A jump has no path to keep to.
LONGEST_MOVE_S = 60.0  # A motion that goes on is scored in parts.
FIRST_ROWS = 1024

# The rows of a sample's signals, which are all in the outputs' units.
PATH = 0
POSE = 1
CORRECTION = 2


class Seen(NamedTuple):
    """One sample."""

    time: float
    path: Array  # where the reference is
    pose: Array  # as it was measured
    correction: Array  # what the command adds to the path
    is_corrected: bool = True  # false while another controller commands
    trajectory: float | None = None  # identifies the trajectory that is running, if one is
    is_in_contact: bool = False
    is_at_bound: bool = False


class Move:
    """The samples of one move and of the rest after it.

    Attributes:
        is_corrected: false if it was another controller's.
        arrival: the first row from which the path rests.
        has_arrived: false if the samples end while the path is under way.
        contact_s, at_bound_s: for how long any joint was held back, or had its largest correction.
    """

    def __init__(self, first: Seen, is_corrected: bool) -> None:
        self._times = np.empty(FIRST_ROWS)
        self._signals = np.empty((FIRST_ROWS, 3, len(first.pose)))
        self._count = 0
        self.is_corrected = is_corrected
        self.arrival = 0
        self.has_arrived = True
        self.contact_s = 0.0
        self.at_bound_s = 0.0
        self._store(first)

    @property
    def times(self) -> Array:
        return self._times[: self._count]

    def signal(self, kind: int) -> Array:
        """`PATH`, `POSE` or `CORRECTION`, with a row for each sample."""
        return self._signals[: self._count, kind]

    @property
    def duration_s(self) -> float:
        """Of the path's motion."""
        return float(self._times[self.arrival] - self._times[0])

    @property
    def rest_s(self) -> float:
        return float(self._times[self._count - 1] - self._times[self.arrival])

    def add(self, seen: Seen, has_moved: bool) -> None:
        interval = seen.time - float(self._times[self._count - 1])
        if seen.is_in_contact:
            self.contact_s += interval
        if seen.is_at_bound:
            self.at_bound_s += interval
        if has_moved:
            self.arrival = self._count
        self._store(seen)

    def _store(self, seen: Seen) -> None:
        if self._count == len(self._times):
            self._times = np.concatenate([self._times, self._times])
            self._signals = np.concatenate([self._signals, self._signals])
        self._times[self._count] = seen.time
        self._signals[self._count] = seen.path, seen.pose, seen.correction
        self._count += 1


class MoveCutter:
    """`finished` collects the moves, for the caller to take."""

    def __init__(self) -> None:
        self.finished: list[Move] = []
        self._move: Move | None = None
        self._last: Seen | None = None
        self._trajectory: float | None = None  # the one that last moved the path

    @property
    def is_moving(self) -> bool:
        """Whether a move, or the rest after it, is being watched."""
        return self._move is not None

    @property
    def is_under_way(self) -> bool:
        """Whether that move's path has yet to come to its rest."""
        if self._move is None or self._last is None:
            return False
        if self._trajectory is None:
            return self._move.rest_s < SHORTEST_REST_S
        return self._last.trajectory == self._trajectory or self._move.rest_s == 0

    def add(self, seen: Seen) -> None:
        last = self._last
        if last and not 0 < seen.time - last.time <= WATCHED_S:
            self.break_off()
            last = None
        has_rested = not self.is_under_way
        self._last = seen
        if last is None:
            return

        has_moved = seen.path.tolist() != last.path.tolist()
        if self._move and has_moved:
            is_taken_over = seen.is_corrected != self._move.is_corrected
            if has_rested or is_taken_over:
                self._finish(has_arrived=has_rested)
        if self._move is None and has_moved:
            # From one controller to the other, the path may jump by the correction.
            first = last if last.is_corrected == seen.is_corrected else seen
            self._move = Move(first, seen.is_corrected)
        if has_moved and seen.trajectory is not None:
            self._trajectory = seen.trajectory
        if move := self._move:
            move.add(seen, has_moved)
            if move.rest_s >= WATCHED_S and not self.is_under_way:
                self._finish(has_arrived=True)
            elif move.duration_s + move.rest_s >= LONGEST_MOVE_S:
                self._finish(has_arrived=False)

    def break_off(self) -> None:
        """The next sample does not follow on from the last."""
        self._finish(has_arrived=not self.is_under_way)
        self._last = None

    def _finish(self, has_arrived: bool) -> None:
        move = self._move
        self._move = None
        self._trajectory = None
        if move and move.duration_s >= SHORTEST_MOVE_S:
            move.has_arrived = has_arrived
            self.finished.append(move)
