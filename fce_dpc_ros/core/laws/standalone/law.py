"""No baseline: a warm-up, and then the model's plan is the whole command."""

import numpy as np

from ....arrays import Array, State
from ....settings.parameters import Settings
from ...learner import Learner
from ...model import Model
from ...planning.planner import Planner
from ...reference.target import Target
from ...signals import shares_moved
from ...status import Status
from ...supervision.screen import Reading
from ..adaptive import AdaptiveLaw
from ..law import Proposal
from .effort import REVIEW_SAMPLES, StandaloneEffort
from .stopping_distance import stopping_distance, within_distance
from .warmup import RAN_AWAY, HeldWarmup, StandaloneLearner


class StandaloneLaw(AdaptiveLaw):
    NAME, LEARNER = "standalone", StandaloneLearner
    SAVED = (*AdaptiveLaw.SAVED, "_wanted", "_effort", "_stopping_distance")

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        super().__init__(settings, learner)
        self._wanted = self.command  # It holds between the model's samples.
        self._effort = StandaloneEffort(settings)
        self._stopping_distance = np.full(settings.n_outputs, np.inf)

    def step(self, reading: Reading, target: Target) -> Proposal:
        model = self.learner.model
        if model is None:
            return self._warm_up(reading)
        if reading.is_new:
            self._learn_and_plan(model, reading, target)
        wanted = self._wanted
        if min(model.slew.tolist()) < np.inf and not self.failures:
            wanted = wanted.clip(self.command - model.slew, self.command + model.slew)
        if not (model.masked and self._response):
            return self._proposal(wanted)
        wanted, self.plan = wanted.copy(), None
        for channel, push in self._response.pushes().items():
            wanted[channel] = push
        return self._unresponsive(wanted, self.settings.response_samples(model.measurements))

    def _warm_up(self, reading: Reading) -> Proposal:
        warmup = self.learner.warmup
        if reading.accepted and not self.learner.gave_up:
            warmup.add(reading.output, self.command)
            self._wanted = warmup.signal(self.settings, self.random)
        if isinstance(warmup, HeldWarmup) and warmup.ran_away:
            return Proposal(None, Status.RUNAWAY, RAN_AWAY, latches=True)
        return self._without_model(self._wanted)

    def _plan(self, model: Model, planner: Planner, target: Target) -> None:
        settings, last, penalty = self.settings, self._wanted, None
        reference, known, *changes = self._preview(model, planner.horizon, target)
        if settings.shapes_effort:
            penalty = self._effort.penalty(model, reference[0], *changes)
            if min(settings.input_max_move) < np.inf:
                reference = self._stoppable(model, planner.horizon, reference)
        reach, self._planned_at = self._handover_reach(planner.horizon), model.samples
        self.plan = planner.plan(reference, self.command, reach, penalty, known)
        if self.plan is None:
            self._wanted = self._after_failed_solve(model, last)
            return
        self.failures, self._wanted = 0, self._dithered(planner.first_input(self.plan))
        if reach is not None:
            self._wanted = self._wanted.clip(last - reach[0], last + reach[0])
        if penalty:
            moves = shares_moved(self._wanted, last, settings.span)
            self._effort.record_moves(moves, model.measurements)

    def _stoppable(self, model: Model, horizon: int, reference: Array) -> Array:
        if self._planned_at < 0 or not model.samples % REVIEW_SAMPLES:
            moves = model.measurements * np.divide(self.settings.input_max_move, model.input_scale)
            distance = stopping_distance(model.step_response(horizon), moves)
            self._stopping_distance = distance * model.output_scale
        return within_distance(reference, model.present_output, self._stopping_distance)

    def record_command(self, command: Array) -> None:
        super().record_command(command)
        # Within a stride, a rate limit may still be carrying the command to what was planned.
        if self.plan is None or self.learner.measurements == 1:
            self._wanted = command

    def interrupt(self) -> None:
        super().interrupt()
        self._wanted = self.command

    def restore(self, state: State) -> None:
        super().restore(state)
        if self._planned_at < 0:
            self._wanted = self.command

    def use(self, settings: Settings) -> None:
        super().use(settings)
        self._effort.use(settings)
