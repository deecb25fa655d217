"""The trajectory's own time, which runs slower when the robot's speed is scaled down."""

import numpy as np

from ..arrays import Array
from ..settings.parameters import STATE_TYPE

STOPPING_S = 0.5  # for that time to slow from its full pace to a standstill
# For each type that carries a speed scaling: its field, and the value of that at full speed.
SCALING_FIELDS = {
    "std_msgs/msg/Float64": ("data", 100.0),  # UR's speed_scaling_state_broadcaster
    "control_msgs/msg/SpeedScalingFactor": ("factor", 1.0),
    STATE_TYPE: ("speed_scaling_factor", 1.0),
}


def slowing(elapsed: Array) -> Array:
    """How much of a motion's own time passes in a stop, whose pace falls steadily to nothing.

    The motion stays on its path. Before the stop, `elapsed` is negative and nothing changes.
    """
    during = elapsed.clip(0, STOPPING_S)
    return np.minimum(elapsed, STOPPING_S) - during**2 / (2 * STOPPING_S)


class ScaledClock:
    """It tells the real time until its pace is set. That changes no faster than in a stop."""

    def __init__(self) -> None:
        self.pace = 1.0  # that it is heading for
        self._pieces: list[tuple[float, float, float, float]] = []  # start, time, pace, its slope

    def at(self, times: Array) -> Array:
        if not self._pieces:
            return times
        starts, own, paces, slopes = np.array(self._pieces).T
        piece = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        elapsed = times - starts[piece]
        return own[piece] + elapsed * (paces[piece] + np.maximum(elapsed, 0) * slopes[piece] / 2)

    def time(self, now: float) -> float:
        return self.at(np.array([now])).item() if self._pieces else now

    def set_pace(self, pace: float, start: float, at_once: bool = False) -> None:
        """What it tells for times up to `start`, and a second before, stays as it was."""
        if pace == self.pace:
            return
        earlier = [each for each in self._pieces if each[0] < start] or [(start, start, 1.0, 0.0)]
        while len(earlier) > 1 and earlier[1][0] < start - 1:
            del earlier[0]
        since, _, before, slope = earlier[-1]
        present, own = pace if at_once else before + slope * (start - since), self.time(start)
        length = abs(pace - present) * STOPPING_S
        ramp = start, own, present, np.sign(pace - present) / STOPPING_S
        steady = start + length, own + length * (pace + present) / 2, pace, 0.0
        self.pace, self._pieces = pace, [*earlier, ramp, steady]
