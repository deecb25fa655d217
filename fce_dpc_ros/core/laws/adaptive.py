"""What `auto` adds to Algorithm 1 when it learns a plant from nothing, alone or under a PID."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ...arrays import Array, State
from ...compiled import compile_now
from ...settings.parameters import Settings
from ..estimation import kernels as estimation
from ..learner import Learner
from ..model import Model
from ..planning import kernels as planning
from ..planning.planner import Planner
from ..reference.known import SIGNALS, KnownSignals
from ..reference.target import Target
from ..status import Status
from ..supervision.predictions import PredictionMonitor
from ..supervision.response import ResponseGuard
from ..supervision.screen import Reading
from .law import PRESSING, Law, Proposal

compile_now(*estimation.FOR_AUTO, *planning.FOR_AUTO)


class Preview(NamedTuple):
    """The reference over the horizon, and what follows from it."""

    rows: Array
    known: Array | None  # the friction terms, a row per predicted output
    surprise: float  # how far it is from where it was heading, in the model's units
    acceleration: float  # its largest second difference ahead, likewise


class AdaptiveLaw(Law):
    """It plans once for each sample of the model, and watches whether the outputs respond."""

    RESPONSE_GRACE_S: ClassVar[float] = 0.0  # before an unresponsive output is an alarm
    SAVED: ClassVar[tuple[str, ...]] = (
        *Law.SAVED,
        *("_handover", "_planned_at", "_known", "_predictions"),
    )

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        super().__init__(settings, learner)
        self._handover, self._planned_at = 0, -1
        self._known, self._predictions = KnownSignals(settings.n_outputs), PredictionMonitor()
        self._response: ResponseGuard | None = None

    @abstractmethod
    def _plan(self, model: Model, planner: Planner, target: Target) -> None:
        """Decide what to send until the model's next sample."""

    def _learn_and_plan(self, model: Model, reading: Reading, target: Target) -> None:
        planner, learns_first = (
            self.planner or self._build_planner(model),
            self.settings.use_latest_output,
        )
        if reading.accepted and learns_first:
            self._learn(model, reading.output, target)
        elif reading.accepted and model.history.cleared:
            model.history.refill(model.scaled(reading.output))
        if model.stride == 1 or model.samples != self._planned_at:
            self._plan(model, planner, target)
        if reading.accepted and not learns_first:
            self._learn(model, reading.output, target)

    def _learn(self, model: Model, output: Array, target: Target) -> None:
        settings, samples = self.settings, model.samples
        resting = target.resting(model.structure.order * model.measurements)
        model.measure(model.scaled(output), not self.learner.frozen, resting)
        if settings.watches_response:
            self._response = self._response or ResponseGuard(settings, model, self.RESPONSE_GRACE_S)
            self._response.record_reading(output)
        if model.samples != samples:
            assert target.setpoint is not None
            self._review(model, target.setpoint[0])

    def _review(self, model: Model, setpoint: Array) -> None:
        """Called for each new sample of the model."""
        if self._response and self._response.review(self.settings, setpoint):
            self._predictions.clear_alarm()
            if not model.masked:
                self._restart_planning()
        if self.settings.shapes_effort and not model.masked:
            self._predictions.record(model.predicted)

    def _preview(self, model: Model, horizon: int, target: Target) -> Preview:
        rows = target.rows(
            horizon, model.measurements, self.settings.predict_reference, model.stride
        )
        if masked := list(model.masked):
            # An output that does not respond is given no error to work on.
            rows = rows.copy()
            rows[:, masked] = model.present_output[masked]
        signals, changes = self._known.read(rows, model.output_scale, horizon)
        if not model.structure.known:
            return Preview(rows, None, *changes)
        if model.structure.known < SIGNALS:  # A drive's model of format 4 has the direction alone.
            signals = signals[:, ::SIGNALS].copy()
        model.history.known[...] = signals[0]
        return Preview(rows, signals, *changes)

    def _handover_reach(self, horizon: int) -> Array | None:
        """How far each planned input may be from the last, while `handover_steps` narrows that."""
        steps = self.settings.handover_steps
        if self._handover >= steps:
            return None
        self._handover += 1
        return np.outer(((self._handover + np.arange(horizon)) / steps) ** 2, self.settings.span)

    def _restart_planning(self) -> None:
        self._handover, self.plan, self._planned_at = 0, None, -1
        self._known.restart()

    def _build_planner(self, model: Model, horizon: int | None = None) -> Planner:
        if self.settings.learns_friction and not model.structure.known and horizon is None:
            model.add_known_signals(SIGNALS)
        return super()._build_planner(model, horizon)

    def _proposal(self, command: Array) -> Proposal:
        if self._predictions.failing and not self.failures:
            return Proposal(command, Status.RELEARNING, "the model's predictions failed")
        return super()._proposal(command)

    def _unresponsive(self, command: Array | None, timeout: float) -> Proposal:
        """While an output ignores the commands. After `timeout` measurements, that latches."""
        assert self._response
        if self._response.unresponsive_samples > timeout:
            return Proposal(None, Status.NO_RESPONSE, self._response.cause + PRESSING, latches=True)
        return Proposal(command, Status.NO_EFFECT, self._response.cause)

    def interrupt(self) -> None:
        self._restart_planning()
        if self._response:
            self._response.interrupt()

    def shift(self, jump: Array) -> None:
        # A feedforward passes the reference on, so the input's zero moves with the sensor's.
        passed = (
            jump * self.settings.feedforward if self.settings.has_baseline else 0 * self.command
        )
        change = np.append(jump, passed)
        self.learner.shift(change)
        self._known.restart()  # The reference is in new coordinates, which is no step.
        if self._response:
            self._response.shift(change)

    def resume(self) -> None:
        super().resume()
        self._predictions = PredictionMonitor()
        if self._response:
            self._response.clear_alarm()

    def alarms(self) -> dict[str, int]:
        no_effect = self._response.count if self._response else 0
        return super().alarms() | {"no_effect": no_effect, "restraints": self._predictions.spells}

    def out_of_reach(self) -> int | None:
        return self._response.out_of_reach(self.settings) if self._response else None

    def state(self) -> State:
        return super().state() | {"response": self._response and self._response.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        model = self.learner.model
        if model and state["response"] and self.settings.watches_response:
            self._response = ResponseGuard(self.settings, model, self.RESPONSE_GRACE_S)
            self._response.restore(state["response"])
