"""Decides whether the warm-up, the baseline or the model gives the next input."""

import numpy as np

from ..arrays import Array
from ..settings.additions import GLITCH_GUARD, RESPONSE_GUARD, additions_for
from ..settings.parameters import MAX_MAGNITUDE, Settings
from .authority import Authority
from .guards.glitches import GlitchGate
from .learner import Learner
from .model import Model
from .pilot import Pilot
from .planning.planner import Planner
from .reference import Target
from .response import ResponseGuard
from .status import Status

CALIBRATION_SAMPLES = 50
TRACKING_SAMPLES = 20  # over which an idle baseline's integral follows the command


class Steering:
    """The parts of a `Controller`, and how they take turns."""

    def __init__(self, settings: Settings, additions: frozenset[str] | None = None) -> None:
        self.additions = additions_for(settings) if additions is None else additions
        self._use(settings)
        self._command = np.array(settings.initial)
        self.reset()

    def reset(self) -> None:
        """Forget the model and start again."""
        settings = self.settings
        self.learner = Learner(settings, self.additions)
        self.frozen = False
        self.status, self.reason = Status.WARMING_UP, ""
        self.stopped: tuple[Status, str] | None = None  # until `resume`
        self._random = np.random.default_rng(settings.seed)
        self._pilot, self._target = Pilot(settings, self.additions), Target(settings)
        self._glitches = GlitchGate(settings.n_outputs)
        self._authority = Authority(settings) if settings.has_baseline else None
        self._response: ResponseGuard | None = None
        self._unwrapped = np.full(settings.n_outputs, np.nan)

    @property
    def model(self) -> Model | None:
        return self.learner.model

    @property
    def horizon(self) -> int | None:
        return self._pilot.planner.horizon if self._pilot.planner else self.settings.horizon

    @property
    def stride(self) -> int:
        """How many measurements make one sample of the model."""
        return self.model.stride if self.model else 1

    def alarms(self) -> dict[str, int]:
        """How often each guard has acted."""
        return {
            "outliers": self._glitches.rejected + (self.model.outliers if self.model else 0),
            "no_effect": self._response.count if self._response else 0,
            "restraints": self._pilot.thrashing.count,
            "handbacks": self._authority.handbacks if self._authority else 0,
        }

    def _start(self, output: Array, believed: bool) -> Array:
        """Before there is a model: the test signal, on top of the baseline if there is one."""
        learner, authority = self.learner, self._authority
        if learner.gave_up:
            self.status, self.reason = Status.NO_RESPONSE, learner.problem
            return self._safe
        self.status = Status.WARMING_UP
        if believed:
            learner.warmup.add(output, self._command)
        if authority:
            held = self._baseline(authority, output)
            if believed and not self.stopped:
                held = held + learner.test_signal(self.settings, self._random, authority.probe) * (
                    not authority.is_swaying
                )
            return held
        wanted = learner.warmup.signal(self.settings, self._random) if believed else self._command
        return self._stop(Status.RUNAWAY, learner.runaway) if learner.runaway else wanted

    @np.errstate(all="ignore")  # overflow shows as a failed solve, and is handled as one
    def _control(self, model: Model, output: Array, scaled: Array | None) -> Array:
        """`scaled` is None for a reading that is not believed."""
        settings, pilot, authority, target = (
            self.settings,
            self._pilot,
            self._authority,
            self._target,
        )
        if target.setpoint is None:
            target.setpoint = self.learner.resting_output(output)[None]
        if pilot.planner is None:
            pilot.planner = Planner(settings, model)
            if authority and (problem := authority.wrong_sign(settings, model)):
                return self._stop(Status.RUNAWAY, problem)
        if scaled is not None and (settings.use_latest_output or self._baseline_commands):
            self._measure(model, output, scaled)
            scaled = None
        elif scaled is not None and model.history.cleared:
            model.history.refill(scaled)

        if authority and self._baseline_commands:
            pilot.restart()
            wanted = self._baseline(authority, output)
            if not self.stopped:
                wanted = wanted + authority.test_signal(settings, self._random)
            return self._heeding_silence(wanted)
        if pilot.is_due(model):
            bounds = pilot.make_plan(settings, model, target, self._command)
            if scaled is not None:  # Algorithm 1 learns after it plans
                self._measure(model, output, scaled)
            pilot.next_input(settings, model, self._command, bounds, self._random)
        wanted = pilot.wanted
        self.status = Status.SOLVER_FAILED if pilot.failures else Status.CONTROLLING
        if pilot.thrashing.restraint and not pilot.failures:
            self.status, self.reason = Status.RELEARNING, pilot.trouble
        if not pilot.failures and min(model.slew.tolist()) < np.inf:
            wanted = wanted.clip(self._command - model.slew, self._command + model.slew)
        if authority:
            rate = 1 / (TRACKING_SAMPLES * model.stride)
            authority.pid.track(settings, target.setpoint[0] - output, wanted, rate)
        return self._heeding_silence(wanted)

    @property
    def _baseline_commands(self) -> bool:
        """It would wind up on an output that does not answer, so there the model steps in."""
        blind = self.model is not None and self.model.is_blind
        return bool(self._authority and self._authority.reason) and not blind

    def _measure(self, model: Model, output: Array, scaled: Array) -> None:
        """Learn, and let the guards look at each sample of the model."""
        assert self._target.setpoint is not None
        settings, samples, reference = self.settings, model.samples, self._target.setpoint[0]
        model.measure(scaled, not self.frozen)
        if model.samples > samples and self.learner.finds_driver_limit(settings, self.frozen):
            self._pilot.planner, self._response = Planner(settings, model), None
            self._command = model.unscaled_input(model.history.last_input.copy())
        if RESPONSE_GUARD in self.additions:
            self._response = self._response or ResponseGuard(settings, model)
            self._response.hear(output)
        if model.samples == samples:
            return
        if GLITCH_GUARD in self.additions and model.samples % CALIBRATION_SAMPLES == 1:
            self._glitches.calibrate(model.largest_bends(self._range), self.learner.sensor_noise())
        if self._response and self._response.review(settings, reference):
            self._pilot.restart()
            if self._authority:
                self._authority.acquit()
        if self._authority and not model.is_blind:
            error = reference - model.latest_output
            self._authority.review(settings, model, error, self._pilot.trouble)
            if self._authority.reason:
                self._pilot.failures = self._pilot.thrashing.restraint = 0

    def _baseline(self, authority: Authority, output: Array) -> Array:
        if self._target.setpoint is None:
            self._target.setpoint = output[None].copy()
        reference = self._target.setpoint[0]
        command = authority.pid.step(self.settings, reference - output)
        self.status, self.reason = Status.BASELINE, authority.reason
        noise = self.learner.sensor_noise()
        problem = authority.objection(self.settings, (output, reference, command), noise)
        return self._stop(Status.RUNAWAY, problem) if problem else command

    def _heeding_silence(self, wanted: Array) -> Array:
        guard = self._response
        if guard is None or self.stopped:
            return wanted
        if self.model and self.model.is_blind:
            self.status, self.reason = Status.NO_EFFECT, guard.cause
            if guard.silent_samples > self.settings.response_samples(self.stride):
                return self._stop(Status.NO_RESPONSE, guard.cause)
        amended = guard.amend(self.settings, wanted)
        if amended is not wanted:
            self._pilot.plan = None
        return amended

    def _stop(self, status: Status, reason: str) -> Array:
        self.stopped = self.status, self.reason = status, reason
        self._pilot.plan = None
        return self._safe

    def _let_go(self) -> None:
        """The next step does not follow on from the last."""
        self._pilot.restart()
        self._target.setpoint = None
        if self._response:
            self._response.interrupt()

    def _use(self, settings: Settings) -> None:
        self.settings = settings
        self._lowest = np.maximum(settings.input_min, -MAX_MAGNITUDE).tolist()
        self._highest = np.minimum(settings.input_max, MAX_MAGNITUDE).tolist()
        self._max_move = np.array(settings.input_max_move)
        self._rate_limited = bool(np.isfinite(self._max_move).any())
        self._safe, self._range = np.array(settings.safe), np.array(settings.input_range)
