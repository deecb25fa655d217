"""The supervision stage: it asks each guard in turn, and says what the mode should do."""

from typing import NamedTuple

from ...arrays import Array, State
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..baseline import Pid
from ..model import Model
from ..modes import Event, Mode
from ..status import Status
from .baseline_watch import BaselineWatch, opposed_channel
from .response import ResponseGuard
from .trip import ErrorTrip
from .worth import Worth

FAILING, FAILING_MEMORY = 0.6, 0.93  # share of recent predictions that failed; and per sample
PROVING_SAMPLES = 30  # of the model, after which a baseline has shown that it holds the plant
PRESSING = "; response_timeout_s: 0 lets it press on a stop or an object for as long as it likes"
MODEL_FAILED = "the model's predictions failed"


class Verdict(NamedTuple):
    event: Event
    reason: str = ""
    status: Status = Status.RUNAWAY  # of a fault


class Supervision(Stateful):
    """`failing` holds while the model's predictions are poor. `restraints` counts such spells."""

    SAVED = ("failing", "restraints", "_surprised", "_reviewed", "_trip")

    def __init__(self, settings: Settings) -> None:
        self.failing, self.restraints, self._surprised, self._reviewed = False, 0, 0.0, 0
        self._trip = ErrorTrip(settings.n_outputs)
        self.response: ResponseGuard | None = None
        self.worth = Worth(settings) if settings.has_baseline else None
        self.watch = BaselineWatch(settings.n_outputs) if settings.has_feedback else None

    @property
    def is_swaying(self) -> bool:
        return bool(self.watch and self.watch.is_swaying)

    def interrupt(self) -> None:
        """The next sample does not follow on from the last."""
        self._trip.restart()
        if self.response:
            self.response.interrupt()
        if self.worth:
            self.worth.restart()

    def check_error(self, settings: Settings, error: Array) -> Verdict | None:
        problem = self._trip.problem(settings, error)
        return Verdict(Event.FAULT, problem, Status.TRIPPED) if problem else None

    def check_baseline(
        self, settings: Settings, signals: tuple[Array, Array, Array], noise: Array, tempo: int
    ) -> Verdict | None:
        """`signals` are the output, the reference and the baseline's command."""
        problem = self.watch and self.watch.problem(settings, signals, noise, tempo)
        return Verdict(Event.FAULT, problem) if problem else None

    def check_sign(self, settings: Settings, model: Model) -> Verdict | None:
        if (
            self._reviewed
            or not settings.has_baseline
            or (k := opposed_channel(settings, model)) is None
        ):
            return None
        reason = f"the baseline has the wrong sign: input {k} moves output {k} the other way"
        return Verdict(Event.FAULT, reason)

    def hear(self, settings: Settings, model: Model, output: Array) -> None:
        self.response = self.response or ResponseGuard(settings, model)
        self.response.hear(output)

    def review(
        self, settings: Settings, mode: Mode, model: Model, setpoint: Array, pid: Pid | None
    ) -> Verdict | None:
        """Call for each sample of the model."""
        if self.response and self.response.review(settings, setpoint):
            self._surprised = 0.0
        if model.is_blind and self.response:
            if self.worth:
                self.worth.restart()
            if self.response.silent_samples > settings.response_samples(model.measurements):
                return Verdict(Event.FAULT, self.response.cause + PRESSING, Status.NO_RESPONSE)
            return Verdict(Event.RESTED)  # the silence explains any trouble before it
        self._reviewed += 1
        self._surprised += (1 - FAILING_MEMORY) * ((not model.predicted) - self._surprised)
        was_failing = self.failing
        self.failing = settings.shapes_effort and self._surprised > FAILING / (
            3 if was_failing else 1
        )
        self.restraints += self.failing and not was_failing
        if not (pid and self.worth):
            return None
        if self._reviewed > PROVING_SAMPLES and not self.is_swaying:
            self.watch = None
        if mode is Mode.RESTING:
            return (
                Verdict(Event.RESTED)
                if self.worth.has_rested(settings, model, setpoint) and not self.failing
                else None
            )
        objection = self.worth.objection(settings, model, pid, setpoint)
        return Verdict(Event.UNHELPFUL, objection) if objection else None

    def state(self) -> State:
        parts = {"response": self.response, "worth": self.worth, "watch": self.watch}
        return super().state() | {name: part and part.state() for name, part in parts.items()}

    def resume(self, state: State, settings: Settings, model: Model | None) -> None:
        """A part that `state` lacks starts afresh."""
        self.restore(self.state() | state)
        if model and state.get("response") and settings.watches_response:
            self.response = ResponseGuard(settings, model)
            self.response.restore(state["response"])
        if self.worth and state.get("worth"):
            self.worth.restore(self.worth.state() | state["worth"])
            if model:
                self.worth.use_period(settings, model)
        if self.watch and state.get("watch"):
            self.watch.restore(state["watch"])
        elif state.get("worth"):
            self.watch = None
