"""What every law shares, from a measurement to a command.

measurement ─► screening ─► the law ─► trips ─► limits ─► command
"""

import dataclasses

import numpy as np

from ..arrays import Array, State, magnitude
from ..settings.parameters import MAX_MAGNITUDE, Settings
from ..storage.checkpoint import fill_arrays
from ..storage.stateful import Stateful, completed
from .laws.law import Law, Proposal
from .limits import Limits
from .model import Model
from .model.responses import largest_accelerations
from .reference.target import Target
from .signals import shares_moved
from .status import PlanUse, Report, Status
from .supervision.renewals import Renewals
from .supervision.screen import Reading, Screen
from .supervision.trip import ErrorTrip

CALIBRATION_SAMPLES = 50  # of the model, between updates of which readings are possible
LONGEST_BRIDGED_GAP = 10  # samples; after a longer one, control starts afresh


class Pipeline(Stateful):
    """`stopped` holds the status and the cause of a fault that has latched."""

    SAVED = ("_screen", "_renewals", "_target", "_trip", "_parked", "_has_sent")

    def __init__(self, law: Law, command: Array | None = None) -> None:
        """`command` is the latest that was sent, if any was."""
        self._law, self.learner = law, law.learner
        self.settings = settings = law.settings
        self._screen, self._renewals = Screen(settings), Renewals(settings.n_inputs)
        self._target, self._trip = Target(settings), ErrorTrip(settings.n_outputs)
        self.limits = Limits(settings)
        self.status, self.reason = Status.WARMING_UP, ""
        self.stopped: tuple[Status, str] | None = None
        self._parked, self._has_sent = False, command is not None
        self._is_paced = False  # whether the caller of the latest step keeps the limits by itself
        self.is_safe = False  # whether the latest command was the safe one
        self._output = np.zeros(settings.n_outputs)  # the latest reading, or its stand-in
        if command is not None:
            law.record_command(command)

    @np.errstate(all="ignore")  # Overflow shows as a failed solve, and is handled as one.
    def step(
        self,
        measured: Array,
        rows: Array | None,
        applied: Array | None,
        paced: bool = False,
        late_s: float = 0.0,
        in_shadow: bool = False,
    ) -> Array:
        law, refused = self._law, rows is not None and not magnitude(rows) < MAX_MAGNITUDE
        rows = None if refused else rows
        reading = self._read(measured, rows, applied)
        self._set_target(rows, reading)
        self._target.late_s = late_s
        self._is_paced = paced
        if paced:
            self._target.pacer.restart()
        elif reading:
            self._target.slow_to_limit(self.settings)
        wanted, self.status, self.reason, latches = self._propose(reading, in_shadow)
        if latches:
            self.stopped = self.status, self.reason
        elif self.status is Status.CONTROLLING and reading and reading.is_rejected:
            self.status = Status.DOUBTING
        elif self.status is Status.CONTROLLING and refused:
            self.status = Status.INVALID_REFERENCE

        last = law.command
        self.is_safe = wanted is None or self._parked
        if wanted is None:
            wanted = self._safe()
            self._screen.glitches.restart()
        elif not self._has_sent:
            last = law.first_origin(self._output)
        self._send(np.zeros(len(last)) if self._parked else self.limits.apply(wanted, last))
        self._has_sent |= reading is not None and not (self.stopped or self._parked)
        return law.command

    def _propose(self, reading: Reading | None, in_shadow: bool) -> Proposal:
        law, target, model = self._law, self._target, self.learner.model
        if self.stopped:
            return Proposal(None, *self.stopped)
        if reading is None:
            return Proposal(None, Status.INVALID_MEASUREMENT)
        if self._screen.problem:
            return Proposal(None, Status.RUNAWAY, self._screen.problem, latches=True)
        samples = model.samples if model else 0
        if self._parked:
            proposal = law.park(reading, target)
        elif in_shadow:
            proposal = law.step_in_shadow(reading, target)
        else:
            proposal = law.step(reading, target)
        if model and model.samples != samples and not self._parked:
            self._calibrate(model)
        trips = self.settings.trip_error and law.is_tracking and not proposal.latches
        if trips and (why := self._trip.problem(self.settings, law.aim(target) - reading.output)):
            return Proposal(None, Status.TRIPPED, why, latches=True)
        return proposal

    def _read(self, measured: Array, rows: Array | None, applied: Array | None) -> Reading | None:
        """None if it cannot be a measurement."""
        settings, learner, screen = self.settings, self.learner, self._screen
        output = screen.unwrapped(settings, measured)
        if applied is not None:
            learner.record_input(applied)
        if not learner.accepts_output(output):
            self._law.note_gap()
            learner.miss()
            screen.glitches.restart()
            return None
        if learner.seeks_hold(settings) and self._renewals.finds_hold(output):
            learner.start_again(settings, self._renewals.hold)
            screen.glitches.restart()
        elif learner.hold > 1:
            mean = self._renewals.take(output, self._law.command if applied is None else applied)
            if mean is None:
                return Reading(self._output, accepted=False, is_new=False)
            learner.record_input(mean)
        reading = screen.read(settings, output, rows)
        self._output = reading.output
        if reading.shift is not None:
            self._law.shift(reading.shift)
        if reading.accepted:
            learner.prepare(settings, output)
        else:
            learner.miss()
        return reading

    def _set_target(self, rows: Array | None, reading: Reading | None) -> None:
        target, settings = self._target, self.settings
        if rows is None and target.setpoint is None and settings.stop_at_zero:
            rows = np.zeros((1, settings.n_outputs))
        target.set(rows, self._screen.latest)
        if target.setpoint is None and reading and self._law.is_tracking:
            target.hold(self.learner.resting_output(reading.output))
        if settings.stop_at_zero:
            parked = target.setpoint is not None and not target.setpoint.any()
            if parked and not self._parked and self.learner.model is None:
                self.learner.miss()
            self._parked = parked

    def _calibrate(self, model: Model) -> None:
        if self.settings.rejects_glitches and model.samples % CALIBRATION_SAMPLES == 1:
            accelerations = largest_accelerations(model, np.array(self.settings.input_range))
            self._screen.glitches.calibrate(accelerations, self.learner.sensor_noise())

    def _safe(self) -> Array:
        return self._law.command if self.settings.hold_on_fault else np.array(self.settings.safe)

    def _send(self, command: Array) -> None:
        if self.settings.rejects_glitches:
            moves = shares_moved(command, self._law.command, self.settings.input_range)
            self._screen.glitches.note_move(max(map(abs, moves)))
        self._law.record_command(command)

    # Samples that we do not answer

    def observe(self, measured: Array, sent: Array, applied: Array | None) -> None:
        """Learn from a sample that another controller answered with `sent`."""
        self.learner.gave_up = False
        reading = self._read(measured, None, applied)
        self.status = Status.OBSERVING if reading else Status.INVALID_MEASUREMENT
        self.reason, self._screen.problem = self._screen.problem, ""
        if reading:
            self._law.observe(
                reading, sent if self.learner.accepts_input(sent) else self._law.command
            )
        self._take_command(sent)
        if self._target.setpoint is not None:
            self._interrupt()

    def skip(self, samples: int, sent: Array) -> None:
        """Pass over samples with no measurement. `sent` has any commands that acted in them."""
        if samples:
            self._law.note_gap()
            self._target.pass_samples(samples)
            self._screen.glitches.restart()
        if samples > LONGEST_BRIDGED_GAP:
            self.clear_history()
        else:
            for sample in range(samples // self.learner.hold):
                self.learner.miss()
                if sample < len(sent):
                    self.learner.record_input(sent[sample])
        if len(sent):
            self._take_command(sent[-1].copy())

    def _take_command(self, sent: Array) -> None:
        if self.learner.accepts_input(sent):
            self._send(sent)
            self._has_sent = True
        else:
            self.learner.distrust_input()

    def clear_history(self) -> None:
        self.learner.clear_history()
        self._screen.glitches.restart()
        self._interrupt()

    def _interrupt(self) -> None:
        self._law.interrupt()
        self._trip.restart()
        self._target.setpoint = None
        self._target.pacer.restart()
        if self.learner.model:
            self.learner.model.history.known[:] = 0.0

    def forget_command(self) -> None:
        self._has_sent = False
        self._law.forget_load()

    def forget_load(self) -> None:
        self._law.forget_load()

    def resume(self) -> None:
        self.stopped, self._screen.problem = None, ""
        self._law.resume()
        self._law.forget_load()
        self.clear_history()

    def use(self, settings: Settings) -> None:
        self.settings, self.limits = settings, Limits(settings)
        self._law.use(settings)

    # What it can tell

    @property
    def last_command(self) -> Array | None:
        """None before the first, and after `forget_command`."""
        return self._law.command if self._has_sent else None

    @property
    def safe_command(self) -> Array | None:
        if self.settings.hold_on_fault and not self._has_sent:
            return None
        return np.zeros(self.settings.n_inputs) if self._parked else self._safe().copy()

    @property
    def horizon(self) -> int | None:
        return self._law.horizon

    @property
    def delay(self) -> float:
        return self._law.delay + self._target.pacer.backlog * self.settings.period

    @property
    def lead(self) -> float:
        return self._law.lead

    def unwrapped(self, measured: Array) -> Array:
        return self._screen.unwrapped(self.settings, measured)

    def commit(self, commands: Array, use: PlanUse = PlanUse.UNKNOWN) -> None:
        self._law.commit(commands, use)

    @property
    def static_correction(self) -> Array:
        return self._law.static_correction

    @property
    def reference(self) -> Array | None:
        target = self._target
        return None if target.setpoint is None else target.path(max(target.preview_length, 1))

    def planned_inputs(self) -> Array:
        wanted = self._law.planned_inputs()[: 0 if self.stopped else None]
        return wanted if self._is_paced else self.limits.apply_to_rows(wanted, self._law.command)

    def alarms(self) -> dict[str, int]:
        model = self.learner.model
        outliers = self._screen.glitches.rejected + (model.outliers if model else 0)
        return {"outliers": outliers, **self._law.alarms()}

    @property
    def added(self) -> Array:
        return self._law.added

    def correction(self) -> State:
        return self._law.correction_report()

    def out_of_reach(self) -> int | None:
        return self._law.out_of_reach()

    def report(self, outlook: bool) -> Report:
        model = self.learner.model
        if model is None:
            unknown = np.full(self.settings.n_outputs, np.nan)
            return Report(self.status, unknown, unknown, unknown, unknown, None)
        return Report(
            self.status,
            model.estimator.alpha,
            model.innovation * model.output_scale,
            model.innovation_variance * model.output_scale**2,
            model.noise * model.output_scale**2,
            self._law.outlook() if outlook and not self.stopped else None,
        )

    def state(self) -> State:
        return {
            **super().state(),
            "parameters": dataclasses.asdict(self.settings),
            "learner": self.learner.state(),
            "law": {**self._law.state(), "name": self._law.NAME},
            "command": self._law.command.copy(),
            "output": self._output.copy(),
            "stopped": self.stopped,
            "frozen": self.learner.frozen,
        }

    def restore(self, state: State) -> None:
        """A part that `state` lacks starts afresh. The learner was given to the law already."""
        super().restore(completed(state, super().state()))
        self._law.command = self._law.command.copy()
        fill_arrays({"command": self._law.command, "output": self._output}, state)
        self._law.restore(completed(state["law"], self._law.state()))
        self._parked &= self.settings.stop_at_zero
        self.learner.frozen = state["frozen"]
        if stopped := state["stopped"]:
            self.stopped = Status(stopped[0]), stopped[1]
