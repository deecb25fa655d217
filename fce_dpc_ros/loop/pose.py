"""Keeps a drive that takes positions from being sent back to a pose that it has left.

Its command is a place, so an old command is a jump. A forward controller that is switched off
still listens, and acts on the first command that it gets once it is back.
"""

import functools
import math
from collections import deque

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from ..core.controller import Controller
from ..core.model import Memory
from ..settings.parameters import Numbers, Settings

SAME_POSE = 0.125  # of `pose_scale`: 0.01 rad under the usual bound
AT_BOUND = 0.9  # of `max_correction`
NO_BOUND_SCALE = 0.01  # of the input's range
MEMORY_S = 0.5  # between copies of the model
STEADY_S = 0.25  # for which readings must have had no jump, to be taken for a place to go to
MOVED = "something else has moved the machine, so nothing is sent until the next reference"


def pose_scale(settings: Settings) -> Array:
    """A difference between two poses that no load explains, in the outputs' units.

    It is `max_correction`. A bound that is small beside the range says little about the loads, so
    it is raised up to fourfold. In place of a bound of zero, it is a hundredth of the range.
    """
    return _pose_scale(settings.correction_bound, settings.input_range, settings.feedforward)


@functools.lru_cache(4)
def _pose_scale(bounds: Numbers, ranges: Numbers, gains: Numbers) -> Array:
    bound = np.array(bounds)
    of_range = np.multiply(NO_BOUND_SCALE, ranges)
    scale = np.where(bound > 0, (of_range / 2).clip(bound, 4 * bound), of_range)
    return scale / np.abs(gains)


class PoseGuard:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._readings: deque[Array] = deque(maxlen=3)
        self._jumped_at = -math.inf
        self.restart()

    def restart(self) -> None:
        self._setpoint: list[float] = []
        self._least = np.zeros(0)  # each output's least error since the reference came to rest
        self._memories: list[tuple[float, Memory]] = []

    def _in_bounds(self, distance: Array) -> Array:
        return abs(distance) / pose_scale(self._controller.settings)

    def is_same(self, pose: Array, other: Array) -> bool:
        other = nearest(other, pose, self._controller.settings.periods)
        return bool((self._in_bounds(pose - other) <= SAME_POSE).all())

    def note(self, reading: Array, now: float) -> None:
        """Call for every reading. A machine cannot jump, but a topic with two senders does."""
        settings, readings = self._controller.settings, self._readings
        readings.append(nearest(reading, readings[-1], settings.periods) if readings else reading)
        if len(readings) == 3:
            change = readings[2] - 2 * readings[1] + readings[0]
            if (abs(change) > pose_scale(settings)).any():
                self._jumped_at = now

    def is_steady(self, now: float) -> bool:
        return not 0 <= now - self._jumped_at < STEADY_S

    def was_moved(self, output: Array, setpoint: Array, now: float) -> bool:
        """Whether it has left a resting reference and the correction cannot bring it back.

        What was learnt meanwhile is then undone.
        """
        model, values = self._controller.model, setpoint.tolist()
        if values != self._setpoint or model is None:
            self._setpoint = values
            self._least = np.full(len(values), np.inf)
            self._memories = []
            return False
        error = self._in_bounds(output - setpoint)
        self._least = np.minimum(self._least, error)
        strayed = error - self._least
        if strayed.max() <= SAME_POSE:
            if not self._memories or abs(now - self._memories[-1][0]) > MEMORY_S:
                self._memories = [*self._memories[-1:], (now, model.remember())]
            return False
        settings = self._controller.settings
        restoring = self._controller.added * np.sign((setpoint - output) * settings.feedforward)
        is_at_bound = restoring > np.multiply(AT_BOUND, settings.correction_bound)
        resists = is_at_bound | self._controller.correction().get("contact", False)
        if not ((strayed > 1) | (resists & (strayed > SAME_POSE))).any():
            return False
        model.recall(self._memories[0][1])
        return True
