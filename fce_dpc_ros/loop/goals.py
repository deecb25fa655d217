"""Scores each move of a machine that takes positions, a little at a time between samples."""

from collections import deque

import numpy as np

from ..arrays import Array
from ..core.controller import Controller
from ..core.figures.moves import WATCHED_S, MoveCutter, Seen
from ..core.figures.scoring import Figures, Scoring, pulse_responses
from ..core.status import Status
from ..settings.parameters import POSITION
from .trace import Sample

AT_BOUND = 0.99  # of `max_correction`
PIECES_AT_REST = 20  # of the work, at each `watch` while nothing is commanded
MOST_WAITING = 16  # figures that nobody has taken


class GoalScorer:
    """Give it each sample once the controller has run on it. `figures` collects the results."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        settings = controller.settings
        self.applies = set(settings.kinds) == {POSITION} and all(settings.feedforward)
        self.figures: deque[Figures] = deque(maxlen=MOST_WAITING)
        self._cutter = MoveCutter()
        self._work: deque[Scoring] = deque()
        self._path: Array | None = None
        self._observed: Array | None = None  # another's command at the latest sample, as a pose
        self._latest_time = 0.0

    @property
    def is_moving(self) -> bool:
        return self._cutter.is_moving

    def add(
        self, sample: Sample, trajectory: float | None = None, is_stopping: bool = False
    ) -> None:
        """Take one sample.

        Args:
            trajectory: when the one that is running was received, if there is one.
            is_stopping: whether an observed command is the end of a motion of ours.
        """
        if not self.applies:
            return
        self._latest_time = sample.time
        if sample.observed is None:
            seen = self._own(sample, trajectory)
        else:
            seen = self._watched(sample, sample.observed, is_stopping)
        if seen is None or not np.isfinite(seen.pose).all():
            self._cutter.break_off()
        else:
            self._cutter.add(seen)
        self._go_on(pieces=1)

    def watch(self, now: float, is_idle: bool) -> None:
        """Call now and then, so that the figures come although the samples are few, or cease."""
        has_ceased = abs(now - self._latest_time) > WATCHED_S
        if has_ceased:
            self._cutter.break_off()
        if is_idle or has_ceased:
            self._go_on(PIECES_AT_REST)

    def _own(self, sample: Sample, trajectory: float | None) -> Seen | None:
        controller = self._controller
        rows = controller.reference
        self._observed = None
        if rows is None or controller.gave_safe_command:
            self._path = None
            return None
        self._path = rows[0].copy()
        added = controller.added
        limits = zip(added.tolist(), controller.settings.correction_bound, strict=True)
        return Seen(
            time=sample.time,
            path=self._path,
            pose=controller.unwrapped(sample.output).copy(),
            correction=added / controller.settings.feedforward,
            trajectory=trajectory,
            is_in_contact=controller.status is Status.CONTACT,
            is_at_bound=any(0 < AT_BOUND * bound <= abs(each) for each, bound in limits),
        )

    def _watched(self, sample: Sample, observed: Array, is_stopping: bool) -> Seen | None:
        """A command that rests where ours ended still has our correction in it."""
        settings = self._controller.settings
        command = observed if sample.applied is None else sample.applied
        command = (command - settings.initial) / settings.feedforward
        before, self._observed = self._observed, command
        if not np.isfinite(command).all():
            return None
        has_moved = before is not None and not np.array_equal(command, before)
        if is_stopping and self._cutter.is_under_way:
            self._path = None  # A fault has ended our move, and the path of that stop is not known.
        if self._path is None and is_stopping:
            return None
        if self._path is None or (has_moved and not is_stopping):
            self._path = command
        pose = self._controller.unwrapped(sample.output).copy()
        return Seen(sample.time, self._path, pose, command - self._path, is_corrected=False)

    def _go_on(self, pieces: int) -> None:
        while self._cutter.finished:
            self._begin()
        for _ in range(pieces):
            if not self._work:
                return
            if figures := self._work[0].advance():
                self._work.popleft()
                self.figures.append(figures)

    def _begin(self) -> None:
        controller = self._controller
        settings = controller.settings
        pulses = None
        if controller.model and settings.corrects_a_drive:
            gains = np.array(settings.feedforward)
            pulses = pulse_responses(controller.model, gains, settings.rate_hz)
        move = self._cutter.finished.pop(0)
        self._work.append(Scoring(move, controller.gauge, pulses, settings.rate_hz))
