"""Notices a spell in which most of the model's predictions fail."""

from ...storage.stateful import Stateful

FAILING_SHARE = 0.6  # of the recent predictions; the spell ends at a third of this
MEMORY = 0.93  # per sample


class PredictionMonitor(Stateful):
    SAVED = ("failing", "spells", "_share")

    def __init__(self) -> None:
        self.failing, self.spells, self._share = False, 0, 0.0

    def record(self, predicted: bool) -> None:
        self._share += (1 - MEMORY) * ((not predicted) - self._share)
        failing = self._share > FAILING_SHARE / (3 if self.failing else 1)
        self.spells += failing and not self.failing
        self.failing = failing

    def clear_alarm(self) -> None:
        """The recent failures had another cause."""
        self._share = 0.0
