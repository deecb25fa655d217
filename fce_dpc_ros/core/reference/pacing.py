"""Slows a preview to `input_max_move`, for a caller whose reference has no clock to slow.

The node slows its trajectories with `motion.clock`, and passes this stage by.
"""

import math

import numpy as np

from ...arrays import Array
from ...compiled import Matrix, Vector, kernel
from ...settings.parameters import Settings
from ...storage.stateful import Stateful

LONGEST_BACKLOG_S = 60.0
USED_SHARE = 0.999  # of the limit; at the limit itself, rounding would clip one joint alone


@kernel
def _walk(line: Matrix, now: int, place: float, largest_moves: Vector, rows: Matrix) -> float:
    """Fill `rows` by walking along `line` from `place`, and return the place of the first row.

    The walk is never faster than the line or than `largest_moves`, and never ahead of the line,
    whose present row is `now`. It makes up lost time only where the line rests.
    """
    first_place = place
    for t in range(len(rows)):
        time_left = 1.0
        end = min(now + t, len(line) - 1.0)
        while time_left > 0 and place < end:
            row = int(place)
            moves = np.abs(line[row + 1] - line[row])
            samples_per_row = 0.0
            if moves.any():
                samples_per_row = max((moves / largest_moves).max(), 1.0)
            next_place = min(row + 1.0, end)
            needed = (next_place - place) * samples_per_row
            if needed <= time_left:
                place = next_place
            else:
                place += time_left / samples_per_row
            time_left -= needed
        if t == 0:
            first_place = place
        row = min(int(place), len(line) - 2)
        rows[t] = line[row] + (place - row) * (line[row + 1] - line[row])
    return first_place


class Pacer(Stateful):
    """All joints of an arm slow down together, and so keep to their path."""

    SAVED = ("_waiting", "_place")

    def __init__(self, n_outputs: int) -> None:
        self._waiting = np.zeros((0, n_outputs))  # past rows that have not been reached yet
        self._place = 0.0  # among them

    @property
    def backlog(self) -> float:
        """How far the slowed preview is behind the caller's, in measurements."""
        return max(len(self._waiting) - 1 - self._place, 0.0)

    def restart(self) -> None:
        self._waiting = self._waiting[:0]
        self._place = 0.0

    def slowed(self, rows: Array, settings: Settings) -> Array:
        """The preview `rows`, shape (k, p), at a pace that keeps the limit. Call once a sample."""
        has_limit = min(settings.input_max_move) < math.inf
        if not settings.is_arm or settings.max_delay_s == 0 or not (has_limit or self.backlog):
            self.restart()
            return rows

        longest_s = min(settings.max_delay_s or math.inf, LONGEST_BACKLOG_S)
        largest_moves = np.divide(settings.input_max_move, np.abs(settings.feedforward))
        line = np.vstack([self._waiting, rows])
        now = len(self._waiting)
        place = max(self._place, now - 1.0 - longest_s * settings.rate_hz)
        slowed = np.empty(rows.shape)
        place = _walk(line, now, place, USED_SHARE * largest_moves, slowed)
        self._waiting = line[int(place) : now + 1]
        self._place = place % 1
        return slowed
