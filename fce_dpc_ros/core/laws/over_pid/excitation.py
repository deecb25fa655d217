"""Runs the test signal on top of the PID, at the times when the machine can answer it."""

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...learner import Learner
from ...startup.gentle import GentleWarmup
from ...startup.probe import AMPLE_MOVEMENT, QUIET_SAMPLES

FINER_SCALE = 8  # an output that moves amply this much faster than the signal shows it is too slow


class Excitation(Stateful):
    SAVED = ("_at_limit", "_restarted_from")

    def __init__(self) -> None:
        self._at_limit = 0  # samples for which the PID has been at a limit
        self._restarted_from = 1  # the slowest signal that was given up, in samples per level

    @property
    def is_paused(self) -> bool:
        """A PID that rests at a limit wants nothing added, such as a heater in a warm room."""
        return self._at_limit > QUIET_SAMPLES

    def signal(
        self,
        settings: Settings,
        learner: Learner,
        row: tuple[Array, Array],
        at_limit: Mask,
        random: np.random.Generator,
    ) -> Array:
        """Log a row of the output and the input before it, and return what to add to the PID."""
        self._at_limit = (self._at_limit + 1) * bool(at_limit.any())
        if self._at_limit == QUIET_SAMPLES + 1:
            learner.miss()
        if self.is_paused:
            return np.zeros(len(at_limit))
        warmup = learner.warmup
        if isinstance(warmup, GentleWarmup) and self._has_come_free(settings, warmup):
            learner.start_again(settings, learner.hold)
        learner.warmup.add(*row)
        if learner.gave_up:
            return np.zeros(len(at_limit))
        return learner.test_signal(settings, random) * ~at_limit

    def _has_come_free(self, settings: Settings, warmup: GentleWarmup) -> bool:
        """Whether a machine that did not respond has proved quick, as when its brake opens.

        The lack of a response slowed the signal, and would otherwise set the model's time scale.
        """
        slowest, probe = warmup.probe.samples_per_level, warmup.probe
        scale = max(slowest // FINER_SCALE, 1)
        if not probe.was_silent or slowest <= self._restarted_from or warmup.samples % scale:
            return False
        if warmup.movement(settings, scale).min() < AMPLE_MOVEMENT:
            return False
        self._restarted_from = slowest
        return True
