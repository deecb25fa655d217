"""Checks the sensor against the feedback of the trajectory controller.

That controller reads the hardware by itself. So it shows a sensor that has frozen, and one that
belongs to another arm with the same joint names.
"""

import math
from collections import deque

import numpy as np

from ..arrays import Array
from ..core.angles import nearest
from ..settings.parameters import Settings
from .pose import pose_scale

OLDEST_READING_S = 0.07  # A topic that is passed on by another node may be this much behind.
CLOSE = 0.25  # of the difference that is allowed; a retreat needs the two to agree this well
KEPT = 128  # feedbacks


class FeedbackCheck:
    """A reading must lie among the recent feedbacks, to within `pose_scale`.

    That allows for a second encoder, which shows the sag that the first cannot.
    """

    def __init__(self) -> None:
        self._feedbacks: deque[tuple[float, Array]] = deque(maxlen=KEPT)
        self.agrees_closely = True  # at the latest reading that could be compared
        self._problem = ""  # likewise

    def restart(self) -> None:
        self._feedbacks.clear()

    def receive(self, time: float, feedback: Array) -> None:
        if self._feedbacks and time <= self._feedbacks[-1][0]:
            self._feedbacks.clear()
        self._feedbacks.append((time, feedback))

    def problem(self, settings: Settings, time: float, reading: Array) -> str:
        """What is wrong with this reading, or nothing. With no recent feedback it cannot tell.

        While the next feedback is only late, the last verdict stands.
        """
        age = time - self._feedbacks[-1][0] if self._feedbacks else math.inf
        if abs(age) > settings.timeout:
            self.agrees_closely = True
            self._problem = ""
        elif age <= OLDEST_READING_S:
            self._problem = self._compare(settings, time, reading)
        return self._problem

    def _compare(self, settings: Settings, time: float, reading: Array) -> str:
        self.agrees_closely = True
        scale = pose_scale(settings)
        latest = self._as_output(settings, self._feedbacks[-1][1], reading)
        if (abs(reading - latest) <= CLOSE * scale).all():
            return ""

        recent = self._as_output(settings, self._around(time), reading)
        distance = np.maximum(reading - recent.max(axis=0), recent.min(axis=0) - reading)
        self.agrees_closely = bool((distance <= CLOSE * scale).all())
        if (distance <= scale).all():
            return ""
        k = int((distance / scale).argmax())
        return (
            f"the sensor disagrees with the trajectory controller: {settings.names[k]} reads "
            f"{reading[k]:.3f}, and that controller measures {latest[k]:.3f}; check that "
            "output_topic belongs to this arm, and has not frozen"
        )

    def _around(self, time: float) -> Array:
        """The feedbacks that a reading of this time could repeat, carried on up to that time."""
        times, rows = [], []
        for stamp, feedback in reversed(self._feedbacks):
            times.append(stamp)
            rows.append(feedback)
            if stamp < time - OLDEST_READING_S:
                break
        if len(rows) > 1 and time > times[0]:
            velocity = (rows[0] - rows[1]) / (times[0] - times[1])
            rows.append(rows[0] + velocity * (time - times[0]))
        return np.array(rows)

    @staticmethod
    def _as_output(settings: Settings, feedback: Array, reading: Array) -> Array:
        pose = (feedback - settings.initial) / settings.feedforward
        return nearest(pose, reading, settings.periods)
