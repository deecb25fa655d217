"""The latest plan, while it is carried out."""

import numpy as np

from ....arrays import Array
from ....storage.stateful import Stateful

NO_PLAN = -1


class Schedule(Stateful):
    """Its arrays have a row for each measurement, and their last rows hold.

    Attributes:
        age: the measurements since the plan was made.
        reference: the rows for which commands can be made in advance. Those of a preview start at
            the latest measurement, and those of a forecast at the time of the plan.
    """

    SAVED = ("_corrections", "age", "reference")

    def __init__(self, joints: int) -> None:
        self._corrections = np.zeros((1, joints))
        self.age = NO_PLAN
        self.reference = np.zeros((0, joints))

    @property
    def has_plan(self) -> bool:
        return self.age != NO_PLAN

    def start(self, corrections: Array) -> None:
        self._corrections = corrections
        self.age = 0

    def advance(self) -> None:
        self.age += 1

    def drop(self) -> None:
        self.age = NO_PLAN

    @property
    def correction(self) -> Array:
        """The one that is due now."""
        return self._corrections[min(self.age, len(self._corrections) - 1)]

    def next_corrections(self, count: int) -> Array:
        return self._corrections.take(self.age + np.arange(count), axis=0, mode="clip")

    def reference_rows(self, first: int, count: int) -> Array:
        return self.reference.take(first + np.arange(count), axis=0, mode="clip")
