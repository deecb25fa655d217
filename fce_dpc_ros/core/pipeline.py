"""One sample, from a measurement to a command. Each stage owns its state.

measurement ─► screening ─► estimation ─► supervision ─► planning ─► + baseline ─► limits
"""

import numpy as np

from ..arrays import Array, magnitude
from ..settings.parameters import MAX_MAGNITUDE, Settings
from .baseline import Pid
from .learner import Learner
from .limits import Limits
from .model import Model
from .modes import STATUSES, Event, Mode, after
from .planning.policy import Policy
from .reference.target import Target
from .signals import shares_moved
from .status import Status
from .supervision.renewals import Renewals
from .supervision.screen import Reading, Screen
from .supervision.supervisor import MODEL_FAILED, Supervision, Verdict

CALIBRATION_SAMPLES = 50  # of the model, between updates of what readings are possible
FOLLOWING_SAMPLES = 20  # over which an idle baseline's integral follows another's command
FADING = 0.02  # of an input's span per sample, when the correction gives way


class Pipeline:
    """`part` is what is added to the baseline's command; with no baseline, it is the command."""

    def __init__(self, settings: Settings, command: Array | None) -> None:
        """`command` is the latest that was sent, if any was."""
        self.settings, self.limits = settings, Limits(settings)
        self.screen, self.renewals = Screen(settings), Renewals(settings.n_inputs)
        self.learner, self.target = Learner(settings), Target(settings)
        self.supervision, self.policy = Supervision(settings), Policy(settings)
        self.pid = Pid(settings, settings.period) if settings.has_baseline else None
        self.random = np.random.default_rng(settings.seed)
        self.mode, self.status, self.reason = Mode.STARTING, Status.WARMING_UP, ""
        self.stopped: tuple[Status, str] | None = None
        self.frozen, self.parked, self.has_sent = False, False, command is not None
        self.command = np.array(settings.initial) if command is None else command
        self.part = 0 * self.command if self.pid else self.command
        self.output, self._is_usable = np.zeros(settings.n_outputs), False  # the latest

    def use(self, settings: Settings) -> None:
        self.settings, self.limits = settings, Limits(settings)
        if self.pid:
            self.pid.use(settings)

    @property
    def safe(self) -> Array:
        return self.command if self.settings.hold_on_fault else np.array(self.settings.safe)

    @np.errstate(all="ignore")  # overflow shows as a failed solve, and is handled as one
    def step(self, measured: Array, rows: Array | None, applied: Array | None) -> Array:
        refused = rows is not None and not magnitude(rows) < MAX_MAGNITUDE
        reading = self._screen(measured, None if refused else rows, applied)
        self._set_target(None if refused else rows)
        baseline = None
        if self.stopped or self.mode is Mode.GAVE_UP or not self._is_usable:
            wanted = self.safe
        else:
            if reading is not None:
                self._act(reading)
            baseline = self._run_baseline()
            wanted = self._compose(baseline)
        self._explain(reading, refused)
        self._send(self._limit(wanted, baseline))
        return self.command

    # Screening

    def _screen(self, measured: Array, rows: Array | None, applied: Array | None) -> Reading | None:
        """None if there is nothing new: no measurement, or a slow sensor's repeat."""
        settings, learner, screen = self.settings, self.learner, self.screen
        output = screen.unwrapped(settings, measured)
        if applied is not None:
            self.record_input(applied)
        self._is_usable = learner.accepts_output(output)
        if not self._is_usable:
            self.policy.plan = None
            learner.miss()
            screen.glitches.restart()
            return None
        if learner.model is None and settings.chooses_stride and self.renewals.finds_hold(output):
            learner.start_again(settings, self.renewals.hold)
            screen.glitches.restart()
        elif learner.hold > 1:
            if (
                mean := self.renewals.take(output, self.command if applied is None else applied)
            ) is None:
                return None
            self.record_input(mean)
        reading = screen.read(settings, output, rows)
        self.output = reading.output
        if reading.shift is not None:
            self._shift(reading.shift)
        if reading.believed:
            learner.prepare(settings, output, self.frozen)
        else:
            learner.miss()
        if learner.model is None or learner.model.stride == 1:
            self.policy.plan = None
        return reading

    def _shift(self, jump: Array) -> None:
        """The sensor's zero has moved. A drive that takes positions shares that zero."""
        change = np.append(jump, jump * self.settings.feedforward if self.pid else 0 * self.command)
        self.learner.shift(change)
        self.policy.note_shift()
        if self.supervision.response:
            self.supervision.response.shift(change)

    def _set_target(self, rows: Array | None) -> None:
        target, settings = self.target, self.settings
        if rows is None and target.setpoint is None and settings.stop_at_zero:
            rows = np.zeros((1, settings.n_outputs))
        target.set(rows, self.screen.latest)
        if target.setpoint is None and self._is_usable and (self.pid or self.learner.model):
            target.hold(self.learner.resting_output(self.output))
        if settings.stop_at_zero:
            parked = target.setpoint is not None and not target.setpoint.any()
            if parked and not self.parked and self.learner.model is None:
                self.learner.miss()
            self.parked = parked

    # Estimation, supervision and planning

    def _act(self, reading: Reading) -> None:
        """Set `part`."""
        settings, model = self.settings, self.learner.model
        if self.screen.problem:
            self.heed(Verdict(Event.FAULT, self.screen.problem))
        elif model is None:
            self._start(reading)
        elif self.mode is Mode.STARTING and self.supervision.is_swaying:
            self.part = 0 * self.part  # a loop that only rang with the test signal will settle
        elif self.mode is Mode.STARTING:
            self.heed(self.supervision.check_sign(settings, model) or Verdict(Event.MODEL_READY))
            if self.policy.planner is None:
                self.policy.prepare(settings, model)
        if model is None or self.stopped:
            return
        learns_first = settings.use_latest_output or self.mode is Mode.RESTING or self.parked
        if reading.believed and learns_first:
            self._learn(model, reading.output)
        elif reading.believed and model.history.cleared:
            model.history.refill(model.scaled(reading.output))
        if self.parked:
            self.policy.restart()
            self.part = 0 * self.part
        elif self.mode is Mode.RESTING:
            self._rest()
        elif self.mode is Mode.ACTING and self.policy.is_due(model):
            last = self.command, self.part
            self.policy.decide(settings, model, self.target, last, self.pid, self.random)
            self.part = self.policy.wanted
            if self.policy.failures and self.pid:
                self.heed(Verdict(Event.UNHELPFUL, "the solver failed"))
        if reading.believed and not learns_first:  # Algorithm 1 learns after it plans
            self._learn(model, reading.output)

    def _start(self, reading: Reading) -> None:
        learner = self.learner
        if learner.gave_up:
            self.heed(Verdict(Event.NO_ANSWER))
        elif self.parked:
            self.part = 0 * self.part
        elif reading.believed:
            learner.warmup.add(reading.output, self.command)
            self.part = learner.test_signal(self.settings, self.random)
            if self.supervision.is_swaying:
                self.part = 0 * self.part
            if learner.runaway:
                self.heed(Verdict(Event.FAULT, learner.runaway))

    def _learn(self, model: Model, output: Array) -> None:
        assert self.target.setpoint is not None
        settings, samples = self.settings, model.samples
        resting = None
        if settings.splits_forgetting:
            resting = self.target.resting(model.structure.order * model.measurements)
        model.measure(model.scaled(output), not (self.frozen or self.parked), resting)
        if self.parked:
            self.supervision.interrupt()
            return
        if settings.watches_response:
            self.supervision.hear(settings, model, output)
        if model.samples == samples:
            return
        if model.samples % CALIBRATION_SAMPLES == 1 and settings.doubts_glitches:
            bends = model.largest_bends(np.array(settings.input_range))
            self.screen.glitches.calibrate(bends, self.learner.sensor_noise())
        was_blind, setpoint = model.is_blind, self.target.setpoint[0]
        if verdict := self.supervision.review(settings, self.mode, model, setpoint, self.pid):
            self.heed(verdict)
        if was_blind and not model.is_blind:
            self.policy.restart()

    def _rest(self) -> None:
        """Fade the correction out."""
        step = FADING * np.array(self.settings.span)
        self.part = self.part - self.part.clip(-step, step)
        self.policy.restart()

    def heed(self, verdict: Verdict | None) -> None:
        if verdict is None or (mode := after(self.mode, verdict.event)) is self.mode:
            return
        self.mode = mode
        if mode is Mode.STOPPED:
            self.stopped, self.policy.plan = (verdict.status, verdict.reason), None
        elif mode is Mode.RESTING and self.supervision.worth:
            self.supervision.worth.give_way(verdict.reason)
            self.policy.failures = 0

    def recover(self) -> None:
        """Leave a stop. The baseline must show again that it holds the plant."""
        self.mode, self.stopped, self.screen.problem = after(self.mode, Event.RESUMED), None, ""
        if self.supervision.response:
            self.supervision.response.forgive()
        self.change_baseline()

    def change_baseline(self) -> None:
        settings, response = self.settings, self.supervision.response
        self.pid = Pid(settings, settings.period) if settings.has_baseline else None
        self.part = 0 * self.command if self.pid else self.command
        self.supervision = Supervision(settings)
        self.supervision.response = response
        self.mode = self.mode if self.stopped else Mode.STARTING

    # The baseline, and the limits

    def _run_baseline(self) -> Array | None:
        settings, supervision, setpoint = self.settings, self.supervision, self.target.setpoint
        if setpoint is None or not (self.pid or settings.trip_error):
            return None
        error = setpoint[0] - self.output
        if settings.trip_error and (self.pid or self.learner.model):
            self.heed(supervision.check_error(settings, error))
        if self.pid is None or supervision.worth is None:
            return None
        baseline = self.pid.step(settings, error, setpoint[0])
        supervision.worth.note_correction(settings, self.part, error)
        if supervision.watch and not self.parked:
            signals, noise = (self.output, setpoint[0], baseline), self.learner.sensor_noise()
            self.heed(supervision.check_baseline(settings, signals, noise, self.learner.tempo))
        return baseline

    def _compose(self, baseline: Array | None) -> Array:
        model, response = self.learner.model, self.supervision.response
        if self.stopped or self.mode is Mode.GAVE_UP:
            return self.safe
        wanted = self.part if baseline is None else baseline + self.part
        if model and model.has_slew and not self.policy.failures:
            wanted = wanted.clip(self.command - model.slew, self.command + model.slew)
        if model and model.is_blind and response and self.target.setpoint is not None:
            wanted, self.policy.plan = wanted.copy(), None
            held = response.held(self.settings, self.target.setpoint[0])
            wanted[list(held)] = list(held.values())
        return wanted

    def _limit(self, wanted: Array, baseline: Array | None) -> Array:
        if self.parked:
            return 0 * wanted + 0.0
        if self.stopped or self.mode is Mode.GAVE_UP:
            baseline = None
        last, settings = self.command, self.settings
        if baseline is not None and not self.has_sent:
            # A drive that takes positions is wherever it is, and must not be led there from zero.
            last = settings.initial + self.output * settings.feedforward
        command = self.limits.apply(wanted, last, baseline)
        self.has_sent |= self._is_usable and not self.stopped
        if self.pid is None:
            self.part = command if self.stride == 1 or self.policy.plan is None else self.part
        elif baseline is None or (self.learner.model and self.learner.model.is_blind):
            self.part = 0 * command if baseline is None else command - baseline
        else:
            self.part = self.limits.correction(self.part)
        return command

    @property
    def stride(self) -> int:
        return self.learner.model.measurements if self.learner.model else self.learner.hold

    def _explain(self, reading: Reading | None, refused: bool) -> None:
        supervision, model = self.supervision, self.learner.model
        if self.stopped:
            self.status, self.reason = self.stopped
            return
        status, reason = STATUSES[self.mode][self.pid is not None], ""
        if not self._is_usable:
            status = Status.INVALID_MEASUREMENT
        elif self.mode is Mode.GAVE_UP:
            reason = self.learner.problem
        elif model and model.is_blind and supervision.response:
            status, reason = Status.NO_EFFECT, supervision.response.cause
        elif status is Status.BASELINE and supervision.worth:
            reason = supervision.worth.reason if model else "there is no model yet"
        elif status is Status.CONTROLLING and self.policy.failures:
            status = Status.SOLVER_FAILED
        elif status is Status.CONTROLLING and supervision.failing:
            status, reason = Status.RELEARNING, MODEL_FAILED
        elif status is Status.CONTROLLING and reading and not reading.believed:
            status = Status.DOUBTING
        elif status is Status.CONTROLLING and refused:
            status = Status.INVALID_REFERENCE
        self.status, self.reason = status, reason

    # What acted on the plant

    def observe(self, measured: Array, sent: Array, applied: Array | None) -> None:
        """Learn from a sample that another controller answered."""
        learner = self.learner
        learner.gave_up, self.reason = False, ""
        self.mode = after(self.mode, Event.WATCHED)
        reading = self._screen(measured, None, applied)
        self.status = Status.OBSERVING if self._is_usable else Status.INVALID_MEASUREMENT
        if reading and reading.believed:
            if model := learner.model:
                model.measure(model.scaled(reading.output), not self.frozen)
            else:
                learner.warmup.add(reading.output, self.command)
        self.reason, self.screen.problem = self.screen.problem, ""
        self.take_input(sent)
        if self.target.setpoint is not None:
            self.let_go()
        if self.pid and self._is_usable:
            self.pid.follow(self.command, self.output, 1 / FOLLOWING_SAMPLES)

    def let_go(self) -> None:
        """The next step does not follow on from the last."""
        self.policy.restart()
        self.supervision.interrupt()
        self.target.setpoint = None
        if self.pid:
            self.part = 0 * self.part
        if self.learner.model:
            self.learner.model.history.known[:] = 0.0

    def record_input(self, applied: Array) -> bool:
        usable = self.learner.accepts_input(applied)
        if usable:
            self.learner.set_input(applied)
        else:
            self.learner.distrust_input()
        return usable

    def take_input(self, sent: Array) -> None:
        """Somebody else sent it."""
        if self.learner.accepts_input(sent):
            self._send(sent)
            self.has_sent = True
            self.part = self.part if self.pid else sent
        else:
            self.learner.distrust_input()

    def _send(self, command: Array) -> None:
        if self.settings.doubts_glitches:
            moves = shares_moved(command, self.command, self.settings.input_range)
            self.screen.glitches.note_move(max(map(abs, moves)))
        self.command = command
        self.learner.set_input(command)
