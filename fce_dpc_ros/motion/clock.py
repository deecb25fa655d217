"""The time along a path. Speed scaling sets its pace, and a stop is a pace that falls to zero."""

import numpy as np

from ..arrays import Array
from .curve import Curve
from .path import KEPT_S, Path

STOPPING_S = 0.5  # from full pace, for a machine that does not take positions
QUICK_STOP_S = 0.08  # from a trajectory's top speed, if `max_acceleration` is not given
STOP_LEADS = 3.0  # A quicker stop would end behind where commands that lead it can stop.
_RAMPS_S = np.geomspace(0.01, 4.0, 48)  # the lengths of ramp that are tried, shortest first
_SHARES = np.linspace(0, 1, 9)  # of a ramp, at which its acceleration is checked


class Clock:
    """It tells the time that it is given, until its pace is set."""

    def __init__(self) -> None:
        self.pace = 1.0  # that it is heading for
        self._pieces: list[tuple[float, float, float, float]] = []  # start, time, pace, its slope

    def at(self, times: Array) -> Array:
        """For `times` that do not decrease."""
        if not self._pieces:
            return times
        since, then, pace, _ = self._pieces[-1]
        if times[0] >= since:  # The last piece is steady, and nearly always the only one in use.
            return then + (times - since) * pace
        starts, own, paces, slopes = np.array(self._pieces).T
        piece = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        elapsed = times - starts[piece]
        return own[piece] + elapsed * (paces[piece] + np.maximum(elapsed, 0) * slopes[piece] / 2)

    def time(self, now: float) -> float:
        since, then, pace, _ = self._pieces[-1] if self._pieces else (now, now, 1.0, 0.0)
        return then + (now - since) * pace if now >= since else self.at(np.array([now])).item()

    def pace_at(self, now: float) -> float:
        since, _, pace, slope = next(
            (piece for piece in reversed(self._pieces) if piece[0] <= now), (now, now, 1.0, 0.0)
        )
        return max(pace + slope * (now - since), 0.0)

    def set_pace(self, pace: float, start: float, seconds: float = 0.0) -> None:
        """Change it steadily over so many seconds. Earlier times stay as they were."""
        present, own = self.pace_at(start), self.time(start)
        pieces = [each for each in self._pieces if each[0] < start] or [(start, own, 1.0, 0.0)]
        while len(pieces) > 1 and pieces[1][0] < start - KEPT_S:
            del pieces[0]
        if seconds:
            pieces.append((start, own, present, (pace - present) / seconds))
        pieces.append((start + seconds, own + seconds * (pace + present) / 2, pace, 0.0))
        self.pace, self._pieces = pace, pieces

    def ramp(self, pace: float, start: float, path: Path | Curve, limit: Array) -> float:
        """Go to `pace` as quickly as this acceleration allows on the path. Returns when it ends."""
        present, change = self.pace_at(start), pace - self.pace_at(start)
        paces = (present + change * _SHARES)[:, None]
        ways = (present + change * _SHARES / 2) * _SHARES
        own, seconds = self.time(start), _RAMPS_S[-1]
        # No ramp is shorter than the one that the present speed alone calls for.
        least = abs(change * path.at(np.array([own]), 1)[0] / limit).max() / 2
        for each in _RAMPS_S[least <= _RAMPS_S]:
            velocity, acceleration = (path.at(own + each * ways, order) for order in (1, 2))
            felt = acceleration * paces**2 + velocity * change / each
            # Where the path itself passes the limit, a little more must do.
            if (abs(felt) <= np.maximum(limit, 1.05 * abs(acceleration))).all():
                seconds = each
                break
        self.set_pace(pace, start, seconds)
        return start + float(seconds)


def braking(given: Array, peaks: Array, lead: float = 0.0) -> Array:
    """The acceleration to stop with: the limit that is given, or else one that suits the motion."""
    suited = np.maximum(2 * peaks[1], peaks[0].max() / max(QUICK_STOP_S, STOP_LEADS * lead))
    return np.where(np.isfinite(given), given, np.maximum(suited, 1e-9))
