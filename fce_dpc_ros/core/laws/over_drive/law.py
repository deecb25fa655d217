"""One step of the law over a drive, from a measurement to a command. See the package's docstring.

A caller may send commands in advance. It then tells the law, with `commit`, which are already on
their way, and the plan starts after those. It gets the rest of the plan from `planned_inputs`.
"""

from typing import Any

import numpy as np

from ....arrays import Array, State
from ....settings.parameters import Settings
from ...learner import Learner
from ...limits import Envelope, Limits, follow
from ...reference.target import Target
from ...status import Outlook, PlanUse, Status
from ...supervision.screen import Reading
from ..correction import Correction
from ..law import Law, Proposal
from . import reporting
from .constraints import PAST
from .drives import Baseline
from .learner import DriveLearner
from .model import DriveModel
from .modes import Mode
from .path import SharedPath
from .planner import CorrectionPlanner
from .problem import Problem
from .reference import Reference
from .schedule import Schedule
from .smoothing import WholeCommand
from .supervisor import Supervisor

# The correction takes at least this long, and this many measurements, from zero to its bound.
RISE_S = 0.1
RISE_MEASUREMENTS = 5
SAME_COMMAND = 1e-6  # bounds
SPARE_SAMPLES = 2  # of the reference, beyond the horizon, for the constraints and the regressors


class DriveLaw(Law):
    NAME = "step response"
    LEARNER = DriveLearner
    SAVED = (
        *Law.SAVED,
        *("_reference", "_path", "_supervisor", "_schedule", "_correction"),
        *("_last_baselines", "_earlier_correction", "_whole"),
    )

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        super().__init__(settings, learner)
        n = settings.n_outputs
        self._reference = Reference(settings)
        self._path = SharedPath(settings)
        self._supervisor = Supervisor(settings)
        self._schedule = Schedule(n)
        self._whole = WholeCommand(settings)
        self._correction = Correction(settings, np.zeros(n))
        self._last_baselines = np.zeros((PAST, n))  # oldest first
        self._earlier_correction = np.zeros(n)  # the one before `_correction.value`
        self._no_commands = np.zeros((0, n))
        self._committed = self._no_commands
        self._plan_use = PlanUse.UNKNOWN
        self.use(settings)

    def use(self, settings: Settings) -> None:
        super().use(settings)
        bound = np.array(settings.correction_bound)
        if self.learner.model:
            self._model.use(settings)
        self._baseline = Baseline(settings)
        self._planner = CorrectionPlanner(settings)
        self._reference.use(settings)
        self._path.use(settings)
        self._supervisor.use(settings)
        self._whole.use(settings)
        self._correction.use(settings, bound / max(RISE_S * settings.rate_hz, RISE_MEASUREMENTS))

        limits = Limits(settings)
        self._plan_limits = limits.per_sample(bound)
        self._has_rate_limits = limits.has_rates
        unlimited = np.full(len(bound), np.inf)  # The baseline is clipped to the range already.
        envelope = Envelope.given(settings, settings.period)
        self._rate_limits = envelope._replace(lowest=-unlimited, highest=unlimited)

    @property
    def _model(self) -> DriveModel:
        """It exists from the first reading on."""
        model = self.learner.model
        assert isinstance(model, DriveModel)
        return model

    # One step

    def step(self, reading: Reading, target: Target) -> Proposal:
        """Learn from the reading, plan if a plan is due, and return baseline + correction."""
        committed = self._committed
        self._committed = self._no_commands
        lead = self.settings.command_lead
        rows = target.path(max(target.preview_length, 1 + lead))
        self._record(reading, rows, target)

        baseline = self._baseline.command(rows[lead])
        error = rows[0] - reading.output
        if not self._schedule.has_plan:
            self._start_motion(rows[0], baseline, error, committed)
        if self._is_plan_due(committed):
            self._review_and_plan(rows, committed, target.pacer.backlog)

        correction = self._next_correction(baseline, rows[lead:], committed, error)
        command = committed[0].copy() if len(committed) else baseline + correction
        self._record_command(command, baseline)
        return self._with_status(command)

    def _next_correction(
        self, baseline: Array, reference: Array, committed: Array, error: Array
    ) -> Array:
        """The plan's, within every limit. `reference` starts at the row of this `baseline`."""
        wanted = self._dithered(self._schedule.correction)
        last = origin = self._correction.value
        if self._reference.is_filtered:
            wanted, origin = self._whole.counted_from(baseline, wanted, last)
        if len(committed):
            wanted = origin = committed[0] - baseline
        else:
            if self._model.structure.drives.takes_speed.any():
                wanted = self._within_top_speed(wanted, reference[0])
                if not self._has_rate_limits:  # It may be shed at once.
                    origin = self._within_top_speed(origin, reference[0])
            if self._has_rate_limits:
                wanted = self._within_rate_limits(wanted, reference)
        self._earlier_correction = last
        if origin is not last:
            self._correction.start_at(origin)
        return self._correction.move_towards(wanted, error)

    def _within_top_speed(self, correction: Array, reference: Array) -> Array:
        tasks = self._supervisor.tasks
        least = np.minimum(tasks["least_speed"] - reference, 0.0)
        most = np.maximum(tasks["most_speed"] - reference, 0.0)
        gain = self._baseline.gain
        in_output_units = correction / gain
        limited = in_output_units.clip(least, most)
        return np.where(limited == in_output_units, correction, limited * gain)

    def _record_command(self, command: Array, baseline: Array) -> None:
        self._last_baselines[0] = self._last_baselines[1]
        self._last_baselines[1] = baseline
        self._whole.record(command)
        self._schedule.advance()
        effect = self._correction.value
        if self._reference.is_filtered:
            effect = effect - self._baseline.gain * self._reference.stream.offset
        self._supervisor.record_correction(effect)

    def _record(self, reading: Reading, rows: Array, target: Target) -> None:
        reference = self._reference
        self._path.record(reference.take(rows, target.preview_length, target.late_s))
        if reference.is_preview:
            self._schedule.reference = rows
        elif reference.is_filtered:
            self._whole.pass_on(self._baseline.gain * reference.stream.jump)
        if reading.accepted:
            setpoint = None if reference.is_preview else rows[0]
            self._supervisor.record_reading(reading.output, setpoint)
        self._learn(reading)

    def _learn(self, reading: Reading) -> None:
        model = self._model
        self._supervisor.watch(model)
        if reading.accepted:
            model.measure(reading.output - model.output_centre, learn=not self.learner.frozen)

    def _start_motion(
        self, reference: Array, baseline: Array, error: Array, committed: Array
    ) -> None:
        """There is no earlier plan to follow on from, so the command is taken to be at rest."""
        if len(committed):  # These go on from the last command, which need not be the baseline.
            self._correction.start_at(self.command - self._baseline.command(reference))
            self._path.late_start.note_rest()
        self._last_baselines[:] = baseline
        self._earlier_correction = self._correction.value
        self._whole.start_at(baseline + self._correction.value)
        self._supervisor.start_motion(error)

    def _is_plan_due(self, committed: Array) -> bool:
        """At each sample of the model, and in between for a caller that needs a fresh plan."""
        if not self._schedule.has_plan or self._model.phase == 0:
            return True
        if not len(committed):
            return False
        if self._plan_use != PlanUse.UNKNOWN:
            return self._plan_use == PlanUse.SENT
        planned = self._scheduled_commands(len(committed), rows_passed=0)[-1]
        return bool((abs(planned - committed[-1]) > SAME_COMMAND * self._correction.bound).any())

    def _within_rate_limits(self, wanted: Array, reference: Array) -> Array:
        """The plan kept the limits beside the baseline that it expected. This has the real one."""
        baseline = np.vstack([self._last_baselines, self._baseline.command(reference)])
        corrections = [self._earlier_correction, self._correction.value, wanted]
        commands = baseline[: PAST + 1] + corrections
        limited = follow(commands, commands[:PAST], baseline, self._rate_limits)
        return limited[PAST] - baseline[PAST]

    def _with_status(self, command: Array) -> Proposal:
        if fault := reporting.fault(self.settings, self._model, self._supervisor):
            return fault
        status, reason = reporting.status(
            self.settings, self._supervisor, self.failures > 0, self._reference.is_preview
        )
        return Proposal(command, status, reason)

    # One plan

    def _review_and_plan(self, rows: Array, committed: Array, backlog: float) -> None:
        model = self._model
        horizon = self._planner.horizon
        length = self.settings.command_lead + len(committed)
        length += (horizon + SPARE_SAMPLES) * model.stride
        reference = self._reference
        ahead = reference.ahead(rows, length)
        if reference.is_filtered:
            ahead = self._whole.faded(ahead, reference.stream.roughness)
        known = max(len(rows), 2) if reference.is_preview else 1
        motion = ahead + reference.stream.offset if reference.is_filtered else ahead
        moves = (self._correction.value - self._earlier_correction) / self._baseline.gain
        line = self._path.line(motion, known, self._plan_limits, moves)
        self._review(rows, line, backlog, len(committed))

        # The times at which the horizon's samples end, after the middle of the present sample.
        times = np.arange(horizon + 1.0) * model.stride + len(committed)
        times[0] = (model.stride + 1) / 2 - model.phase
        aims, regressors = self._path.aims(line, times, model, self._reference.is_preview)
        model.path_regressors[:] = regressors[:, 0]
        if model.phase == 0:
            self._supervisor.follow_sag(self._path.sag_change)

        is_unwanted = len(committed) > 0 and self._plan_use == PlanUse.UNSENT
        if is_unwanted and self._schedule.has_plan:
            return
        aims = aims[:, 1:]
        regressors = regressors[:, 1:]
        if reference.is_filtered:
            self._plan_whole_command(committed, ahead, aims, regressors)
        else:
            lead = self.settings.command_lead
            path = line[self._path.now + lead - PAST : self._path.now + length]
            self._plan(committed, self._baseline.command(path), self._last_two, aims, regressors)
        self._schedule.reference = rows if reference.is_preview else ahead

    @property
    def _last_two(self) -> Array:
        """The latest corrections, oldest first."""
        return np.array([self._earlier_correction, self._correction.value])

    def _plan_whole_command(
        self, committed: Array, ahead: Array, aims: Array, regressors: Array
    ) -> None:
        """On a stream; see `smoothing`."""
        roughness = self._reference.stream.roughness
        tasks = self._supervisor.tasks
        is_smoothed = tasks["is_planned"].copy()
        on_command, on_output = self._whole.weights(roughness, self._model.lags)
        tasks["smoothing"] = is_smoothed * on_command
        tasks["shaking"] = is_smoothed * on_output

        path = self._reference.smooth_path(ahead, PAST)[self.settings.command_lead :]
        baseline = self._baseline.command(path)
        last = np.where(is_smoothed, self._whole.plan_on(baseline, is_smoothed), self._last_two)
        self._plan(committed, baseline, last, aims, regressors)

    def _review(self, rows: Array, line: Array, backlog: float, decided: int) -> None:
        """Choose each joint's mode and task, and the delay that the joints share."""
        model = self._model
        is_preview = self._reference.is_preview
        is_applied = self._plan_use != PlanUse.OPEN_LOOP
        if model.phase == 0:
            self._supervisor.review(model, self._path, rows, is_preview, is_applied)
        tasks = self._supervisor.assign_tasks(model, self._path, is_preview)
        lags_s = self._lags_behind_reference() if is_preview else None
        self._path.choose_delay(line, lags_s, tasks, is_applied, backlog, decided)

    def _plan(
        self, committed: Array, baseline: Array, last: Array, aims: Array, regressors: Array
    ) -> None:
        """Solve, and start the schedule. `baseline` starts with the `last` two corrections."""
        model = self._model
        gain = self._baseline.gain
        decided = len(committed)
        # The corrections that are decided: the last two, and those of the committed commands.
        corrections = np.empty((PAST + decided, len(gain)))
        corrections[:PAST] = last
        past = model.commands[:, 1:]
        if decided:
            corrections[PAST:] = committed - baseline[PAST : PAST + decided]
            past = np.hstack([model.in_own_units(committed[::-1]).T, past])

        problem = Problem(
            past=past.copy(),
            baseline=model.in_own_units(baseline[decided:]).T.copy(),
            corrections=corrections[-PAST:] / gain,
            aims=aims - model.output_centre[:, None],
            path_regressors=regressors.copy(),
            tasks=self._supervisor.tasks,
            limits=self._path.limits,
        )
        planned = self._planner.plan(model, problem)
        if planned is None:
            self.failures += 1
            model.repair()
            planned = np.zeros((1, len(gain)))
        else:
            self.failures = 0

        corrections = np.concatenate([corrections[PAST:], planned * gain])
        self._schedule.start(corrections)

    def _lags_behind_reference(self) -> Array:
        """In seconds. A baseline that leads the reference has made up some of each lag already."""
        return self._model.lags - self.settings.command_lead * self.settings.period

    # Commands that are sent in advance

    def commit(self, commands: Array, use: PlanUse = PlanUse.UNKNOWN) -> None:
        self._committed = commands
        self._plan_use = use

    def planned_inputs(self) -> Array:
        """As far as the preview or the forecast reaches, if commands are sent in advance."""
        if not self.settings.command_lead or not self._schedule.has_plan:
            return self._no_commands
        rows_left = len(self._schedule.reference) - 1 - self.settings.command_lead
        return self._scheduled_commands(max(rows_left, 1), rows_passed=1)

    def _scheduled_commands(self, count: int, rows_passed: int) -> Array:
        """The schedule's next commands. `rows_passed` of the latest preview have had theirs."""
        is_preview = self._reference.is_preview
        first_row = self.settings.command_lead + (rows_passed if is_preview else self._schedule.age)
        baseline = self._baseline.command(self._schedule.reference_rows(first_row, count))
        commands = baseline + self._schedule.next_corrections(count)
        # A forecast is no promise, so its commands keep to the bound about the latest set-point.
        centre = baseline if is_preview else self._last_baselines[-1]
        return commands.clip(centre - self._correction.bound, centre + self._correction.bound)

    @property
    def static_correction(self) -> Array:
        bound = self._correction.bound
        return (self._supervisor.tasks["static"] * self._baseline.gain).clip(-bound, bound)

    # Measurements that the law does not answer

    def observe(self, reading: Reading, sent: Array) -> None:
        """The other controller's command is taken for the path, which the drive follows late."""
        model = self._model
        reference = self._baseline.reference_of(sent)
        self._drop_correction()
        self._path.record(reference)
        self._learn(reading)
        if model.phase != 0:
            return
        line = self._path.line(reference[None], 1, self._plan_limits, np.zeros(len(reference)))
        self._supervisor.review_in_shadow(model, self._path)
        # In the middle of the next sample, the joints will be where the path was one lag before.
        late = max(model.lags.mean() * self.settings.rate_hz - model.stride / 2, model.stride)
        _, regressors = self._path.aims(line, np.array([-late]), model, is_smooth=True)
        model.path_regressors[:] = regressors[:, 0]

    def step_in_shadow(self, reading: Reading, target: Target) -> Proposal:
        lead = self.settings.command_lead
        baseline = self._baseline.command(target.path(1 + lead)[lead])
        self._reference.restart()
        self.observe(reading, baseline)
        return Proposal(baseline, Status.OBSERVING)

    def park(self, reading: Reading, target: Target) -> Proposal:
        self._drop_correction()
        return super().park(reading, target)

    # Breaks

    def _drop_correction(self) -> None:
        self._correction.drop()
        self._schedule.drop()
        self._supervisor.forget_corrections()
        self._path.stop_delaying()

    def forget_load(self) -> None:
        self._drop_correction()
        if self.learner.model:
            self._model.forget_load()

    def interrupt(self) -> None:
        self._schedule.drop()
        self._path.restart()
        self._reference.restart()
        if self.learner.model:
            self._supervisor.interrupt(self._model)

    def shift(self, jump: Array) -> None:
        self.learner.shift(np.append(jump, self._baseline.gain * jump))
        self.interrupt()

    def first_origin(self, output: Array) -> Array:
        return self._baseline.unclipped(output)

    # What it can tell

    @property
    def is_tracking(self) -> bool:
        return True

    @property
    def horizon(self) -> int:
        return self._planner.horizon

    @property
    def delay(self) -> float:
        return self._path.delay * self.settings.period

    @property
    def lead(self) -> float:
        if not self._schedule.has_plan:
            return 0.0
        return max(max(self._lags_behind_reference().tolist()) - self.delay, 0.0)

    def aim(self, target: Target) -> Array:
        return self._path.present

    @property
    def added(self) -> Array:
        return self._correction.value

    def outlook(self) -> Outlook | None:
        return self._planner.outlook(self._model) if self._schedule.has_plan else None

    def alarms(self) -> dict[str, int]:
        own = {"no_effect": self._supervisor.blocks, "handbacks": self._supervisor.fades}
        return super().alarms() | own

    def correction_report(self) -> dict[str, Any]:
        report = self._correction.report()
        if report["limiting"] is None:
            report["limiting"] = reporting.first_of(self._supervisor.is_often_far)
        if self.learner.model:
            report |= reporting.learnt_figures(self._model)
        modes = self._supervisor.modes
        if not self._schedule.has_plan:
            modes = [Mode.PASSIVE] * len(modes)
        return report | {
            "mode": [mode.name.lower() for mode in modes],
            "contact": self._supervisor.joints["is_in_contact"].tolist(),
            "delay_s": self.delay,
        }

    def out_of_reach(self) -> int | None:
        is_ignored = self._supervisor.ignored_s > 0
        return reporting.first_of(is_ignored & self._supervisor.joints["is_out_of_range"])

    def restore(self, state: State) -> None:
        super().restore(state)
        assert isinstance(self.learner, DriveLearner)
        backup = state["supervisor"]["backup"]
        if backup and not self.learner.has_converted:
            self._supervisor.restore_backup(self._model, backup)
