"""Watches how a drive follows, and says when the correction should leave it alone.

After a step, or far behind a moving reference, a drive's own limits and profiles shape its motion.
No linear model describes that, so nothing is learnt or corrected until it has settled. A drive
that does not move at all is disabled or blocked, or cannot reach the reference.
"""

import numpy as np

from ....arrays import Array, Mask
from ....compiled import Matrix, Vector, kernel
from ....storage.stateful import Stateful
from .model import DriveModel

# These are in the model's units, in which `max_correction` is 1.
FAR = 2.0  # an error that no correction could halve
STEP = 0.75  # a rise of the error within one sample
CLEAR_PUSH, LARGEST_PUSH = 0.5, 0.9  # a change of the command that a drive must answer; if noisy
STILL_BAND = 5.0  # deviations of the innovation, within which an output counts as not moving
PATIENCE_S = 0.5  # for that answer, beyond any likely delay
RECENT_SAMPLES, OFTEN_FAR = 300, 0.2  # and a share of them, past which the bound is too tight

# The rows of the state, which has a column per channel. Times are in samples of the model.
SETTLED, WAITED, FAR_SHARE, SETPOINT, ERROR, UNSETTLED_ERROR, STILL_OUTPUT, STILL_INPUT = range(8)


@kernel
def _review(
    state: Matrix,
    signals: Matrix,
    noise: Vector,
    order: int,
    patience: float,
    watches: bool,
    moved: Vector,
) -> bool:
    """The rows of `signals` are the set-point, the output, the input before it, and 1 where the
    reference is beyond the input's limits.

    It marks the outputs that have `moved`, and returns whether one has just proved unresponsive.
    """
    alarm = False
    for k in range(len(noise)):
        own, setpoint, output, command = state[:, k], signals[0, k], signals[1, k], signals[2, k]
        error, band = abs(setpoint - output), STILL_BAND * np.sqrt(noise[k])
        # It takes more to end an alarm, or noise would end it now and then.
        moved[k] = not abs(output - own[STILL_OUTPUT]) <= band * (1 + (own[WAITED] > patience))
        if moved[k]:
            own[STILL_OUTPUT], own[STILL_INPUT] = output, command
        needed = min(max(CLEAR_PUSH, 3 * band), LARGEST_PUSH)
        pushed = abs(command - own[STILL_INPUT]) > needed or signals[3, k] > 0
        waits = (pushed or own[WAITED] > patience) and not moved[k] and error > band
        own[WAITED] = (own[WAITED] + 1) * (waits and watches)
        alarm |= patience < own[WAITED] <= patience + 1

        falls_behind = setpoint != own[SETPOINT] or error > own[UNSETTLED_ERROR] + band
        closing = own[SETTLED] <= order and error < own[UNSETTLED_ERROR] - band
        if error > own[ERROR] + STEP + band:  # Its answer may take a while to begin.
            own[SETTLED], own[UNSETTLED_ERROR] = -patience, error
        elif closing or (error > FAR and falls_behind) or own[WAITED] > patience:
            own[SETTLED], own[UNSETTLED_ERROR] = 0.0, error
        else:
            own[SETTLED] += 1
        own[FAR_SHARE] += ((error > FAR) - own[FAR_SHARE]) / RECENT_SAMPLES
        own[SETPOINT], own[ERROR] = setpoint, error
    return alarm


class FollowingMonitor(Stateful):
    SAVED = ("alarms", "_state", "_mean", "_covariance")

    def __init__(self, model: DriveModel, rate: float, watches: bool) -> None:
        self._model, self._watches, self.alarms = model, watches, 0
        self._patience = float(np.ceil(PATIENCE_S * rate))
        self._state = np.zeros((8, len(model.noise)))
        self._mean, self._covariance = model.estimator.moments()  # when each output last moved
        self.interrupt()

    @property
    def is_settled(self) -> Mask:
        """Whether the model's whole history has been free of steps and of large errors."""
        return self._state[SETTLED] > self._model.structure.order

    @property
    def unresponsive(self) -> list[int]:
        return [k for k, time in enumerate(self._state[WAITED].tolist()) if time > self._patience]

    @property
    def waited(self) -> float:
        return float(self._state[WAITED].max())

    @property
    def often_far(self) -> int | None:
        channels = np.flatnonzero(self._state[FAR_SHARE] > OFTEN_FAR)
        return int(channels[0]) if len(channels) else None

    def interrupt(self) -> None:
        self._state[STILL_OUTPUT], self._state[WAITED] = np.nan, 0.0

    def unsettle(self) -> None:
        self._state[SETTLED] = 0.0

    def review(self, setpoint: Array, beyond_limits: Mask) -> None:
        """Call for each sample of the model."""
        model, moved = self._model, np.empty(len(setpoint))
        signals = np.array([setpoint, model.latest_output, model.latest_input, beyond_limits])
        signals[:2] /= model.output_scale
        signals[2] /= model.input_scale
        order = model.structure.order
        if _review(self._state, signals, model.noise, order, self._patience, self._watches, moved):
            for k in np.flatnonzero(self._state[WAITED] == self._patience + 1).tolist():
                # All that it has learnt since the output stopped is that the command does nothing.
                model.restore_dynamics(k, self._mean[k], self._covariance[k])
                self.alarms += not beyond_limits[k]
        mean, covariance = model.estimator.present()
        np.copyto(self._mean, mean, where=moved[:, None] > 0)
        np.copyto(self._covariance, covariance, where=moved[:, None, None] > 0)
