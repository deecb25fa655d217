"""Notices a correction that does harm, from its conduct alone.

A model that is wrong enough to do harm also blames the harm on disturbances, so none is used.
"""

from ....storage.stateful import Stateful

FAR_OUT = 0.5  # of `max_correction`, either way
CLEAR = 10.0  # deviations of the noise; a smaller error is no evidence
AGAINST_SAMPLES, MOST_AGAINST = 100, 0.3  # and a share of them; braking needs only a few
TURNS = 5  # from far out on one side to the other, in a row
UNEXPLAINED = 1.5  # ratio of the largest error to the reference's travel, between turns
LONGEST_PAUSE = 3.0  # between swings, as a multiple of the time spent far out


class Conduct(Stateful):
    """One channel. `share` is the latest correction ÷ its bound."""

    SAVED = ("share", "_against", "_turns", "_side", "_credit", "_peak", "_low", "_high")

    def __init__(self) -> None:
        self._turns = self._side = 0
        self.share = self._against = self._credit = self._peak = self._low = self._high = 0.0

    def fault(self, error: float, setpoint: float, deviation: float, reach: float) -> str:
        """Call for each sample of the model. A positive `error` makes the baseline push up.

        `reach` is how far the bound moves the output at first. A correction that leaves less error
        than it would cause is only slightly overdone, and is needed.
        """
        side = (self.share > FAR_OUT) - (self.share < -FAR_OUT)
        clear = max(CLEAR * deviation, FAR_OUT * reach)
        self._against += ((side * error < -clear) - self._against) / AGAINST_SAMPLES
        if self._against > MOST_AGAINST:
            return "the correction kept pushing away from the reference"
        if self._swings(side, error, setpoint, clear):
            return "the correction kept the loop swinging"
        return ""

    def _swings(self, side: int, error: float, setpoint: float, clear: float) -> bool:
        self._credit += LONGEST_PAUSE if side else -1
        self._peak = max(self._peak, abs(error))
        self._low, self._high = min(self._low, setpoint), max(self._high, setpoint)
        if self._credit < 0:
            self._turns, self._side, self._credit = 0, 0, 0.0
        elif side and side != self._side:
            explained = max(UNEXPLAINED * (self._high - self._low), clear)
            self._turns = (self._turns + 1) * (self._peak > explained and self._side != 0)
            self._side, self._credit, self._peak = side, LONGEST_PAUSE, 0.0
            self._low = self._high = setpoint
        return self._turns >= TURNS
