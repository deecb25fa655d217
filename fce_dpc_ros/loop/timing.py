"""How long the steps take."""

import math


class Timing:
    def __init__(self) -> None:
        self.steps = self.overruns = 0
        self.step_time = self.latency = 0.0  # the whole step, and its part before the command
        self.overrun_at = -math.inf  # in wall time
        self.had_model = False  # before the latest step

    def note(self, seconds: float, period: float, wall_time: float) -> None:
        self.step_time = seconds
        if seconds > period:
            self.overruns += 1
            # Fitting the first model is slow, but no sign that the rate is too high.
            self.overrun_at = wall_time if self.had_model else self.overrun_at
