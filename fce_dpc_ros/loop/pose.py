"""Keeps a drive that takes positions from being sent back to a pose that it has left.

Its command is a place, so an old command is a jump. A forward controller that is switched off
still listens, and acts on the first command that it gets once it is back.
"""

import numpy as np

from ..arrays import Array
from ..core.controller import Controller
from ..core.model import Memory

# As shares of `max_correction`:
SAME_POSE = 0.125  # 0.01 rad under the usual bound
ALL_IT_HAS = 0.9
MEMORY_S = 0.5  # between copies of the model
MOVED = "something else has moved the machine, so nothing is sent until the next reference"


class PoseGuard:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.restart()

    def restart(self) -> None:
        self._setpoint: list[float] = []
        self._least = np.zeros(0)  # each output's least error since the reference came to rest
        self._memories: list[tuple[float, Memory]] = []

    def _in_bounds(self, distance: Array) -> Array:
        settings = self._controller.settings
        return abs(distance * settings.feedforward) / np.maximum(settings.correction_bound, 1e-9)

    def is_same(self, pose: Array, other: Array) -> bool:
        return bool((self._in_bounds(pose - other) <= SAME_POSE).all())

    def was_moved(self, output: Array, setpoint: Array, now: float) -> bool:
        """Whether it has left a resting reference by more than the correction can hold it against.

        What was learnt meanwhile is then undone.
        """
        model, values = self._controller.model, setpoint.tolist()
        if values != self._setpoint or model is None:
            self._setpoint, self._least, self._memories = values, np.full(len(values), np.inf), []
            return False
        error = self._in_bounds(output - setpoint)
        self._least = np.minimum(self._least, error)
        strayed = error - self._least
        if strayed.max() <= SAME_POSE:
            if not self._memories or abs(now - self._memories[-1][0]) > MEMORY_S:
                self._memories = [*self._memories[-1:], (now, model.remember())]
            return False
        settings, corrections = (
            self._controller.settings,
            self._controller.added,
        )
        spent = np.abs(corrections) >= ALL_IT_HAS * np.array(settings.correction_bound)
        if not ((strayed > 1) | (spent & (strayed > SAME_POSE))).any():
            return False
        model.recall(self._memories[0][1])
        return True
