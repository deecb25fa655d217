"""The user's PID runs at every sample, and a bounded correction is added to it.

A guard here may only take the correction away. The PID is stopped by a frozen sensor, by
`response_timeout_s` if that is given, and by gains that drive their output away at the start.
"""

import math
from typing import Any

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings
from ...learner import Learner
from ...model import Model
from ...planning.effort import MovePenalty
from ...planning.planner import Planner
from ...reference.target import Target
from ...signals import shares_moved
from ...status import Status
from ...supervision.screen import Reading
from ..adaptive import AdaptiveLaw
from ..correction import Correction
from ..law import Proposal
from .benefit import BenefitMonitor
from .effort import CorrectionEffort
from .excitation import Excitation
from .pid import Pid
from .polarity import PolarityCheck
from .rollout import Rollout, error_for_integral

FOLLOWING_SAMPLES = 20  # over which the idle PID's integral follows another's command
# In the plan's largest moves. The test signal needs these to show the plant's quickest modes.
HARD_MOVE_LIMIT = 2.0


class PidLaw(AdaptiveLaw):
    NAME = "pid"
    # A link's delay may grow. The PID is still in control, so the alarm can afford to wait.
    RESPONSE_GRACE_S = 0.3
    SAVED = (
        *AdaptiveLaw.SAVED,
        *("_pid", "_excitation", "_polarity", "_effort", "_benefit", "_correction"),
        *("_wanted", "_earlier_error", "_starts_at"),
    )

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        super().__init__(settings, learner)
        self._pid, self._excitation = Pid(settings, settings.period), Excitation()
        self._polarity, self._benefit = PolarityCheck(settings.n_outputs), BenefitMonitor(settings)
        self._effort = CorrectionEffort(settings)
        self._correction = Correction(settings, self._max_move())
        self._wanted, self._earlier_error = np.zeros((2, settings.n_inputs))
        self._starts_at = 0  # the model's sample before which it does not correct

    def step(self, reading: Reading, target: Target) -> Proposal:
        assert target.setpoint is not None
        model, setpoint = self.learner.model, target.setpoint[0]
        if model and reading.is_new:
            self._learn_and_plan(model, reading, target)
        if self._response and self._response.sensor_is_frozen:
            return self._unresponsive(None, self._response_timeout)

        error = setpoint - reading.output
        baseline = self._pid.step(self.settings, error, setpoint)
        if model is None and reading.accepted:
            row, at_limit = (reading.output, self.command), self._at_limit(baseline)
            self._wanted = self._excitation.signal(
                self.settings, self.learner, row, at_limit, self.random
            )
        command = baseline + self._correction.move_towards(self._wanted, error)

        if problem := self._wrong_polarity(reading.output, setpoint, baseline):
            return Proposal(None, Status.RUNAWAY, problem, latches=True)
        if model and model.masked and self._response and self._response.is_sure:
            return self._unresponsive(command, self._response_timeout)
        return self._proposal(command) if model else self._without_model(command)

    def _plan(self, model: Model, planner: Planner, target: Target) -> None:
        if not self._benefit.fade_reason:
            problem = self._polarity.sign_problem(self.settings, model)
            if problem:
                self._benefit.fade_out(problem)
        if self._benefit.fade_reason or not self._benefit.weight or model.samples < self._starts_at:
            self._wanted = self._faded()
            self._restart_planning()
            return
        most = self._benefit.share * self._correction.bound
        planned = self._planned_correction(model, planner, target)
        self._wanted = self._benefit.weight * planned.clip(-most, most)
        if silent := list(model.masked.values()):
            # With `response_timeout_s: 0` it is meant to press, so its correction holds.
            held = (
                self._correction.value if self.settings.response_timeout_s == 0 else self._faded()
            )
            self._wanted[silent] = held[silent]

    def _planned_correction(self, model: Model, planner: Planner, target: Target) -> Array:
        assert target.setpoint is not None
        settings, last, penalty = self.settings, self._correction.value, None
        reference, known, *changes = self._preview(model, planner.horizon, target)
        seen = reference.copy()
        if model.stride == 1:
            seen[0] = target.setpoint[0]  # The PID sees it as it came, not smoothed.
        error = seen[0] - model.present_output
        rollout = Rollout(
            self._pid, seen, error if self._planned_at < 0 else self._earlier_error, last
        )
        self._earlier_error, self._planned_at = error, model.samples
        reach = self._handover_reach(planner.horizon)
        allowed_move = np.inf if reach is None else reach[0]
        if settings.shapes_effort:
            weights, max_move = self._effort.penalty(model, reference[0], *changes)
            penalty = MovePenalty(weights, np.minimum(max_move, allowed_move))
        aim = reference - error_for_integral(settings, model, last)
        self.plan = planner.plan(aim, self.command, None, penalty, known, rollout)
        if self.plan is None:
            model.repair()
            self._benefit.fade_out("the solver failed")
            return self._faded()
        wanted = self._dithered(planner.first_correction(self.plan))
        wanted = wanted.clip(last - allowed_move, last + allowed_move)
        if penalty:
            self._effort.record_moves(shares_moved(wanted, last, settings.span), model.measurements)
        return wanted

    def _faded(self) -> Array:
        value, step = self._correction.value, self._effort.max_move
        return value - value.clip(-step, step)

    def _review(self, model: Model, setpoint: Array) -> None:
        super()._review(model, setpoint)
        if model.masked:
            self._benefit.interrupt()
            if self._response and self._response.is_sure:
                self._benefit.clear_alarm()
        else:
            self._benefit.review(self.settings, model, self._pid, setpoint, self._correction.value)

    def _at_limit(self, baseline: Array) -> Mask:
        return (baseline <= self.settings.input_min) | (baseline >= self.settings.input_max)

    def _wrong_polarity(self, output: Array, setpoint: Array, baseline: Array) -> str:
        settings, learner = self.settings, self.learner
        if self._polarity.confirmed:
            return ""
        # An input that is off, such as a heater's at its lower limit, drives nothing.
        off = np.clip(0.0, settings.input_min, settings.input_max)
        far = abs(baseline - settings.initial) > settings.input_range
        pushing = (self._at_limit(baseline) | far) & (baseline != off)
        signals, noise = (output, setpoint, self._correction.value), learner.sensor_noise()
        return self._polarity.problem(settings, signals, pushing, noise, learner.samples_per_level)

    @property
    def _response_timeout(self) -> float:
        return (self.settings.response_timeout_s or math.inf) * self.settings.rate_hz

    def _max_move(self) -> Array:
        """A given `move_weight` replaces the effort rule, and with it the limit on moves."""
        return self._effort.max_move * (HARD_MOVE_LIMIT if self.settings.shapes_effort else np.inf)

    def _proposal(self, command: Array) -> Proposal:
        if fade_reason := self._benefit.fade_reason:
            return Proposal(command, Status.BASELINE, fade_reason)
        return super()._proposal(command)

    def _without_model(self, command: Array) -> Proposal:
        waiting = (
            "; the test signal waits while the baseline is at a limit" * self._excitation.is_paused
        )
        return Proposal(
            command, Status.BASELINE, self.learner.problem or f"there is no model yet{waiting}"
        )

    def step_in_shadow(self, reading: Reading, target: Target) -> Proposal:
        assert target.setpoint is not None
        setpoint = target.setpoint[0]
        baseline = self._pid.step(self.settings, setpoint - reading.output, setpoint)
        super().observe(reading, baseline)
        self._drop_correction()
        return Proposal(baseline, Status.OBSERVING)

    def park(self, reading: Reading, target: Target) -> Proposal:
        self._drop_correction()
        proposal = super().park(reading, target)
        self._pid.step(self.settings, -reading.output)
        return proposal

    def observe(self, reading: Reading, sent: Array) -> None:
        super().observe(reading, sent)
        self._drop_correction()
        self._pid.follow(sent, reading.output, 1 / FOLLOWING_SAMPLES)

    def forget_load(self) -> None:
        self._drop_correction()
        self._pid = Pid(self.settings, self.settings.period)
        if model := self.learner.model:
            model.forget_load()
            self._effort.restart_cautiously()
            # The history must fill, and then the load be learnt, before a plan is worth anything.
            self._starts_at = model.samples + 2 * model.structure.order

    def _drop_correction(self) -> None:
        self._correction.drop()
        self._wanted = self._correction.value

    def first_origin(self, output: Array) -> Array:
        return self.settings.initial + output * self.settings.feedforward

    def interrupt(self) -> None:
        super().interrupt()
        self._benefit.interrupt()
        self._pid.interrupt()

    def resume(self) -> None:
        super().resume()
        self._polarity = PolarityCheck(self.settings.n_outputs)

    def use(self, settings: Settings) -> None:
        super().use(settings)
        self._effort.use(settings)
        self._correction.use(settings, self._max_move())

    @property
    def is_tracking(self) -> bool:
        return True

    def planned_inputs(self) -> Array:
        """None, since the bound could not be kept without readings."""
        return np.empty((0, len(self.command)))

    def alarms(self) -> dict[str, int]:
        return super().alarms() | {"handbacks": self._benefit.handbacks}

    def correction_report(self) -> dict[str, Any]:
        return self._correction.report()
