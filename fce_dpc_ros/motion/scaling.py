"""Who slows a trajectory down, and by how much."""

import math

from ..settings.parameters import STATE_TYPE

# For each type that carries a speed scaling: its field, and the value of that at full speed.
SCALING_FIELDS = {
    "std_msgs/msg/Float64": ("data", 100.0),  # UR's speed_scaling_state_broadcaster
    "control_msgs/msg/SpeedScalingFactor": ("factor", 1.0),
    STATE_TYPE: ("speed_scaling_factor", 1.0),
}


class Scaling:
    """A trajectory controller may slow its own clock. We then slow ours only by what is left.

    `driver_obeys` says that it follows the scaling on `speed_scaling_topic` by itself.
    """

    def __init__(self, awaited: bool, has_driver: bool) -> None:
        self.is_heard, self._has_driver, self.driver_obeys = not awaited, has_driver, has_driver
        self._asked, self.problem = 1.0, ""  # the latter names a slider that cannot be heard
        self._reported: float | None = None
        self._clocks = math.nan, math.nan

    def hear(self, share: float) -> None:
        if math.isfinite(share):
            self._asked, self.is_heard = min(max(share, 0.0), 1.0), True

    def hear_state(self, factor: float, own_time: float, real_time: float) -> None:
        """From a `controller_state`, with how far into its trajectory it is by either clock.

        Some versions never fill the factor in. So a zero is believed only after another value, or
        if that controller's own clock is seen to stand still.
        """
        stands = own_time == self._clocks[0] and real_time > self._clocks[1]
        self._clocks = own_time, real_time
        if factor > 0 or (factor == 0 and (stands or self._reported is not None)):
            self._reported = factor

    @property
    def driver(self) -> float:
        """The pace of the trajectory controller's clock."""
        if self._has_driver and self._reported is not None:
            return self._reported
        return self._asked if self.driver_obeys else 1.0

    @property
    def own(self) -> float:
        """The pace of ours, against that."""
        wanted = min(self._asked, 1.0 if self._reported is None else self._reported)
        return min(wanted / self.driver, 1.0) if self.driver else 1.0

    @property
    def is_reported(self) -> bool:
        return self._reported is not None
