"""Follows the latest plan while measurements are missing.

A command is meant for one period. Held through a dropout, a full-scale move would overshoot.
"""

import numpy as np

from ..arrays import Array
from ..core.controller import Controller

LARGE_MOVE = 0.5  # in the model's units: about 5% of the input range


class Bridge:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._sent: list[Array] = []
        self.following = False  # the last command came from the controller's latest plan

    def advance(self, overdue: int, held: Array, large_only: bool) -> Array | None:
        """The next planned input, if `overdue` samples call for one.

        It goes one input at a time, so that the rate limit holds from message to message.
        """
        done, model = len(self._sent), self._controller.model
        if not self.following or done >= overdue or model is None:
            return None
        planned = self._controller.planned_inputs()
        if done >= len(planned):
            return None
        if large_only and (abs(planned[done] - held) < LARGE_MOVE * model.input_scale).all():
            return None
        self._sent.append(planned[done])
        return planned[done]

    def take(self) -> Array | None:
        """The inputs sent since the last sample, one row each."""
        sent, self._sent = self._sent, []
        return np.array(sent) if sent else None
