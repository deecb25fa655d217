"""Trims the position of an arm that has run a whole trajectory with no feedback."""

import numpy as np

from ...arrays import Array

WINDOW_S = 0.08  # over which the error is averaged
# The arm is at rest if its mean error changes by less than this share from one window to the next.
STEADY_SHARE = 0.05
LONGEST_WAIT_S = 0.6
MOST_TRIMS = 3
# As shares of `max_correction`: an error that is worth a trim, and one that a goal waits for.
SMALLEST_ERROR = 0.002
AWAITED_ERROR = 0.0125


class Trim:
    """Each time the arm has come to rest, its mean error is added to the correction."""

    def __init__(self) -> None:
        self.is_done = False
        self.has_settled = False  # The arm is near enough for its goal to succeed.
        self._count = 0
        self.wait_again()

    def wait_again(self) -> None:
        """The commands are moving."""
        self._since: float | None = None
        self._window_start = 0.0
        self._errors: list[Array] = []
        self._earlier_mean: Array | None = None

    def correction(self, now: float, error: Array, present: Array, bound: Array) -> Array | None:
        """Call at each sample once the commands rest. Returns a new correction, when one is due.

        Args:
            error: the baseline less the measured pose, in the inputs' units.
            present: the correction that the commands have.
        """
        if self._since is None:
            self._since = self._window_start = now
        self._errors.append(error)
        self.has_settled |= bool((abs(error) <= AWAITED_ERROR * bound).all())
        if self.is_done or now - self._window_start < WINDOW_S:
            return None
        mean, earlier = np.mean(self._errors, axis=0), self._earlier_mean
        self._errors = []
        self._earlier_mean = mean
        self._window_start = now

        wanted = (present + mean).clip(-bound, bound)
        change = abs(wanted - present)
        self.has_settled |= bool((change <= AWAITED_ERROR * bound).all())
        is_steady = earlier is not None and bool(
            (abs(mean - earlier) <= STEADY_SHARE * abs(mean) + SMALLEST_ERROR * bound).all()
        )
        if not is_steady and now - self._since < LONGEST_WAIT_S:
            return None
        if self._count == MOST_TRIMS or (change <= SMALLEST_ERROR * bound).all():
            self.is_done = self.has_settled = True
            return None
        self._count += 1
        return wanted
