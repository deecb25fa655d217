"""What the pipeline asks of a control law, with the defaults that most laws keep."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...arrays import Array, State
from ...errors import DataError
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..learner import Learner
from ..model import Model
from ..planning.planner import Plan, Planner
from ..reference.target import Target
from ..status import Outlook, PlanUse, Status
from ..supervision.screen import Reading

FAILURES_HELD = 3  # failed solves in a row that repeat the last command, before `input_safe`
LONGEST_BRIDGE = 256  # rows of planned inputs
PRESSING = "; response_timeout_s: 0 lets it press on a stop or an object for as long as it likes"


class Proposal(NamedTuple):
    """A command of None asks for the safe command. If it `latches`, that holds until `resume`."""

    command: Array | None
    status: Status
    reason: str = ""
    latches: bool = False


class Law(Stateful, ABC):
    """`command` is the latest that was sent, by anyone."""

    NAME: ClassVar[str]  # in checkpoints
    LEARNER: ClassVar[type[Learner]] = Learner
    SAVED: ClassVar[tuple[str, ...]] = ("failures",)

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        self.settings, self.learner = settings, learner or self.LEARNER(settings)
        self.random, self.command = np.random.default_rng(settings.seed), np.array(settings.initial)
        self.planner: Planner | None = None
        self.plan: Plan | None = None
        self.failures = 0  # of the solver, in a row

    @abstractmethod
    def step(self, reading: Reading, target: Target) -> Proposal:
        """Learn from the reading, and answer it."""

    def step_in_shadow(self, reading: Reading, target: Target) -> Proposal:
        """Takes the place of `step` in shadow mode: learn, and propose the baseline alone.

        A law with no baseline has only its own command to give.
        """
        return self.step(reading, target)

    def park(self, reading: Reading, target: Target) -> Proposal:
        """Takes the place of `step` while `stop_at_zero` keeps the command at zero."""
        model = self.learner.model
        if model and reading.accepted:
            model.measure(model.scaled(reading.output), learn=False)
        self.interrupt()
        return self._proposal(self.command) if model else self._without_model(self.command)

    def observe(self, reading: Reading, sent: Array) -> None:
        """Takes the place of `step` when another controller has answered with `sent`."""
        if reading.accepted:
            self.learner.observe(reading.output, self.command)

    def record_command(self, command: Array) -> None:
        self.command = command
        self.learner.set_input(command)

    def first_origin(self, output: Array) -> Array:
        """What the rate limit counts from, when there is no earlier command of ours."""
        return self.command

    def interrupt(self) -> None:
        """The next step does not follow on from the last."""
        self.plan = None

    def note_gap(self) -> None:
        """A measurement is missing, so the latest plan is out of date."""
        self.plan = None

    def forget_load(self) -> None:
        """After a break of unknown length, the machine may carry anything and be anywhere."""
        return None

    def shift(self, jump: Array) -> None:
        """The sensor's zero has moved, and the machine has not."""
        self.learner.shift(np.append(jump, 0 * self.command))

    def resume(self) -> None:
        """The user has cleared a fault that latched."""
        self.interrupt()

    def use(self, settings: Settings) -> None:
        """Take on new weights or limits."""
        self.settings = settings
        if self.planner and self.learner.model:
            self._build_planner(self.learner.model, self.planner.horizon)

    @property
    def is_tracking(self) -> bool:
        """Whether the outputs are meant to follow the reference yet."""
        return self.learner.model is not None

    @property
    def horizon(self) -> int | None:
        return self.planner.horizon if self.planner else self.settings.horizon

    @property
    def delay(self) -> float:
        """The seconds by which the outputs are meant to run late along their path."""
        return 0.0

    @property
    def lead(self) -> float:
        """The seconds by which the commands run ahead of that path, to make up for lag."""
        return 0.0

    def aim(self, target: Target) -> Array:
        """Where the outputs are meant to be now."""
        assert target.setpoint is not None
        return target.setpoint[0]

    def commit(self, commands: Array, use: PlanUse = PlanUse.UNKNOWN) -> None:
        """These are the next commands, whatever the next step would choose."""
        raise DataError("only timed plans can be committed to; see command_type")

    @property
    def static_correction(self) -> Array:
        """The part of the correction that holds the machine against its load."""
        return np.zeros(len(self.command))

    def planned_inputs(self) -> Array:
        """What to send if no measurement comes, a row for each one that is missed."""
        model = self.learner.model
        if not (model and self.planner and self.plan):
            return np.empty((0, len(self.command)))
        rows = np.vstack(
            [self.planner.first_input(self.plan), self.planner.later_inputs(self.plan)]
        )
        return rows.repeat(model.measurements, axis=0)[model.phase + 1 :][:LONGEST_BRIDGE]

    def outlook(self) -> Outlook | None:
        return self.planner.outlook(self.plan) if self.planner and self.plan else None

    def alarms(self) -> dict[str, int]:
        return {"no_effect": 0, "restraints": 0, "handbacks": 0}

    @property
    def added(self) -> Array:
        return np.array(self.correction_report().get("correction", 0 * self.command))

    def correction_report(self) -> dict[str, Any]:
        return {}

    def out_of_reach(self) -> int | None:
        return None

    def state(self) -> State:
        horizon = self.planner.horizon if self.planner else None
        return {**super().state(), "horizon": horizon, "random": self.random.bit_generator.state}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.random.bit_generator.state = state["random"]
        if self.learner.model and state["horizon"]:
            self._build_planner(self.learner.model, state["horizon"])

    def _build_planner(self, model: Model, horizon: int | None = None) -> Planner:
        self.planner, self.plan = Planner(self.settings, model, horizon), None
        return self.planner

    def _without_model(self, command: Array) -> Proposal:
        if self.learner.gave_up:
            return Proposal(None, Status.NO_RESPONSE, self.learner.problem)
        return Proposal(command, Status.WARMING_UP)

    def _proposal(self, command: Array) -> Proposal:
        return Proposal(command, Status.SOLVER_FAILED if self.failures else Status.CONTROLLING)

    def _dithered(self, command: Array) -> Array:
        dither = self.settings.dither
        if not any(dither):
            return command
        pairs = zip(command.tolist(), dither, strict=True)
        return np.array([value + size * self.random.standard_normal() for value, size in pairs])

    def _after_failed_solve(self, model: Model, last: Array) -> Array:
        self.failures += 1
        model.repair()
        return last if self.failures <= FAILURES_HELD else np.array(self.settings.safe)
