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

    There are two sources: the slider on `speed_scaling_topic`, and the factor in the controller's
    state. If the controller follows the slider, the slider wins, since UR's controller reports a
    factor of 1 whatever it does.
    """

    def __init__(self, awaited: bool, has_driver: bool) -> None:
        self.is_known = not awaited
        self._has_driver = has_driver
        self._driver_follows_slider = has_driver  # until its parameters say otherwise
        self._slider: float | None = None
        self._reported: float | None = None
        self._own_time = math.nan  # of the latest state
        self._real_time = math.nan

    def receive(self, share: float) -> None:
        """From the slider."""
        if math.isfinite(share):
            self._slider = min(max(share, 0.0), 1.0)
            self.is_known = True

    def receive_state(self, factor: float | None, own_time: float, real_time: float) -> None:
        """From a `controller_state`, with how far into its trajectory it is by either clock.

        `factor` is None if the message has no such field. Some versions have the field and never
        fill it in. So a zero counts only after another value, or if the controller's own clock is
        seen to stand still.
        """
        clock_stands = own_time == self._own_time and real_time > self._real_time
        self._own_time = own_time
        self._real_time = real_time
        if factor is None or not math.isfinite(factor):
            return
        if factor > 0 or (factor == 0 and (clock_stands or self.is_reported)):
            self._reported = factor

    def use_state_as_slider(self) -> None:
        """`speed_scaling_topic` is the controller's state, and a message of it has come."""
        self.is_known = True

    def set_driver_follows(self, follows_slider: bool) -> None:
        self._driver_follows_slider = follows_slider

    @property
    def driver(self) -> float:
        """The pace of the trajectory controller's clock."""
        if self._driver_follows_slider and self._slider is not None:
            return self._slider
        if self._has_driver and self._reported is not None:
            return self._reported
        return 1.0

    @property
    def own(self) -> float:
        """The pace of our clock, against that controller's."""
        if self._slider is None or self._slider >= self.driver:
            return 1.0
        return self._slider / self.driver

    @property
    def is_reported(self) -> bool:
        return self._reported is not None
