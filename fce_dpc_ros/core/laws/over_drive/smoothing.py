"""Plans the whole command on a stream, so that its noise and its stairs do not reach the drive.

The planner adds a correction to a baseline. On a stream it is given a *smooth baseline*: one that
passes through the latest set-point, and otherwise follows the estimated motion. The corrections
that it carries on from are the commands that were sent, less that baseline. So the command goes on
smoothly, whatever the set-point does. What is left after the real baseline is subtracted is the
correction, and keeps its bound.

A jump of the stream is passed on at once. So is all of the stream, if a joint is not planned.

To lead a stream is to forecast it, which amplifies whatever in it cannot be foreseen. Two measures
hold the shaking to about that of the drive alone. Each grows with the stream's `roughness`, and a
`tightness` above a half weakens both:

    the command's acceleration costs more, with a weight w of up to `SMOOTHING_S2`
    the joint aims late, by up to `LATENESS` times the drive's lag
"""

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...reference.stream_filter import SCORED_AHEAD_S
from .constraints import PAST

# At a `tightness` of a half, with the roughnesses from which each measure begins, and is in full.
SMOOTHING_S2 = 0.006
SMOOTHED_ROUGHNESS = (0.04, 0.17)
LATENESS = 0.75
LATE_ROUGHNESS = (0.1, 0.3)
TIGHTNESS_RANGE = 3.0  # At a `tightness` of 0 or 1, both are this many times larger or smaller.


class WholeCommand(Stateful):
    """All is in the commands' units. The past is shifted by each jump, so that none shows in it.

    Attributes:
        is_smoothed: for each joint, whether the latest plan was made for its whole command.
    """

    SAVED = ("is_smoothed", "_sent", "_baseline", "_age")

    def __init__(self, settings: Settings) -> None:
        n = settings.n_inputs
        self.is_smoothed: Mask = np.zeros(n, bool)
        self._sent = np.zeros((PAST, n))  # oldest first
        self._baseline = np.zeros((PAST + 1, n))  # that was planned on, from `PAST` before the plan
        self._age = 0  # of the plan, in measurements
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._sample_s = settings.drive_stride * settings.period
        self._caution = TIGHTNESS_RANGE ** (1 - 2 * settings.tightness)

    def weights(self, roughness: Array) -> Array:
        """Each joint's w, in s²."""
        return np.interp(roughness, SMOOTHED_ROUGHNESS, (0.0, self._caution * SMOOTHING_S2))

    def delayed(self, aims: Array, roughness: Array, lags_s: Array) -> Array:
        """`aims`, shape (joints, samples), taken late along their slopes."""
        most = min(self._caution * LATENESS, 1.0)
        over_a_lag = roughness * lags_s / SCORED_AHEAD_S  # A forecast's error grows with its reach.
        late_s = np.interp(over_a_lag, LATE_ROUGHNESS, (0.0, most)) * lags_s
        if not late_s.any():
            return aims
        return aims - (late_s / self._sample_s)[:, None] * np.gradient(aims, axis=1)

    def start_at(self, command: Array) -> None:
        self._sent[:] = command

    def record(self, command: Array) -> None:
        self._sent[0] = self._sent[1]
        self._sent[1] = command
        self._age += 1

    def pass_on(self, jump: Array) -> None:
        self._sent += jump
        self._baseline += jump

    def plan_on(self, baseline: Array, is_smoothed: Mask) -> Array:
        """Returns the last two corrections, counted from the first two rows of `baseline`."""
        self.is_smoothed = is_smoothed
        self._baseline = baseline.copy()
        self._age = 0
        return self._sent - baseline[:PAST]

    def counted_from(self, baseline: Array, planned: Array, last: Array) -> tuple[Array, Array]:
        """The `planned` correction and the `last` one, both counted from the real `baseline`."""
        row = min(PAST + self._age, len(self._baseline) - 1)
        roughness = baseline - self._baseline[row]
        carried_on = self._sent[1] - self._baseline[row - 1] - roughness
        return (
            np.where(self.is_smoothed, planned - roughness, planned),
            np.where(self.is_smoothed, carried_on, last),
        )
