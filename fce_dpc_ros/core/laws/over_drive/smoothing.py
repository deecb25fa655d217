"""Plans the whole command on a stream, so that its noise and its stairs do not reach the drive.

The planner adds a correction to a baseline. On a stream it is given a *smooth baseline*: one that
passes through the latest set-point, and otherwise follows the estimated motion. The corrections
that it carries on from are the commands that were sent, less that baseline. So the command goes on
smoothly, whatever the set-point does. What is left after the real baseline is subtracted is the
correction, and keeps its bound.

A jump of the stream is passed on at once. So is all of the stream, if a joint is not planned.

To lead a stream is to forecast it, which amplifies whatever in it cannot be foreseen. Three
measures hold the shaking to about that of the drive alone. Each is in proportion to the *caution*,
which grows with the stream's `roughness`, and falls with `tightness`:

    the forecast's speed fades, at a rate of `FADING_PER_S`
    the output's acceleration costs, with a weight of `SHAKING_S` times the drive's lag
    the command's acceleration costs, with a weight of `SMOOTHING_S2`

The second trades error against shaking. The third keeps out of the command the quick changes that
the model expects the drive to ignore.
"""

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from .constraints import PAST

ROUGHNESS_RANGE = (0.06, 0.22)  # over which the caution rises from 0 to 1
TIGHTNESS_RANGE = 3.0  # At a `tightness` of 0 or 1, it is this many times larger or smaller.
FADING_PER_S = 2.0
SHAKING_S = 0.115
SMOOTHING_S2 = 0.001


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
        self._period = settings.period
        self._most_caution = TIGHTNESS_RANGE ** (1 - 2 * settings.tightness)

    def caution(self, roughness: Array) -> Array:
        return np.interp(roughness, ROUGHNESS_RANGE, (0.0, self._most_caution))

    def faded(self, ahead: Array, roughness: Array) -> Array:
        """The forecast `ahead`, with each of its moves shrunk by  exp(−rate · t)."""
        rates = FADING_PER_S * self.caution(roughness)
        if not rates.any():
            return ahead
        times = self._period * np.arange(1, len(ahead))
        moves = np.diff(ahead, axis=0) * np.exp(-np.outer(times, rates))
        return np.vstack([ahead[0], ahead[0] + moves.cumsum(axis=0)])

    def weights(self, roughness: Array, lags_s: Array) -> tuple[Array, Array]:
        """On the acceleration of each joint's command, and on that of its output, in s²."""
        caution = self.caution(roughness)
        return caution * SMOOTHING_S2, caution * SHAKING_S * lags_s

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
