"""The user's PID runs at every sample, and a bounded correction is added to it."""

from typing import Any

import numpy as np

from ....arrays import Array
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
from .baseline_watch import BaselineWatch, opposed_channel
from .effort import CorrectionEffort
from .pid import Pid
from .rollout import Rollout, unwinding
from .worth import Worth

FOLLOWING_SAMPLES = 20  # over which an idle baseline's integral follows another's command
FADING = 0.02  # of an input's span per sample, when the correction gives way
PROVING_SAMPLES = 30  # of the model, after which a baseline has shown that it holds the plant


class PidLaw(AdaptiveLaw):
    NAME = "pid"
    SAVED = (
        *AdaptiveLaw.SAVED,
        *("_pid", "_effort", "_worth", "_watch", "_correction", "_error", "_mode", "_reviewed"),
    )

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        super().__init__(settings, learner)
        self._pid, self._effort = Pid(settings, settings.period), CorrectionEffort(settings)
        self._worth, self._watch = Worth(settings), BaselineWatch(settings.n_outputs)
        self._correction, self._error = np.zeros((2, settings.n_inputs))
        self._mode, self._reviewed, self._watching = "starting", 0, settings.has_feedback

    def step(self, reading: Reading, target: Target) -> Proposal:
        settings, learner, model = self.settings, self.learner, self.learner.model
        if learner.gave_up:
            return self._without_model(self.command)
        swaying = self._watching and self._watch.is_swaying
        if model is None and reading.believed:
            learner.warmup.add(reading.output, self.command)
            self._correction = learner.test_signal(settings, self.random) * (not swaying)
        elif model and reading.is_new:
            if self._mode == "starting" and swaying:
                self._correction = 0 * self._correction
            elif self._mode == "starting":
                if not self._reviewed and (k := opposed_channel(settings, model)) is not None:
                    reason = (
                        f"the baseline has the wrong sign: input {k} moves output {k} the other way"
                    )
                    return Proposal(None, Status.RUNAWAY, reason, latches=True)
                self._mode = "acting"
            self._learn_and_plan(model, reading, target)
        assert target.setpoint is not None
        setpoint = target.setpoint[0]
        baseline = self._run_baseline(reading.output, setpoint)
        signals, noise = (reading.output, setpoint, baseline), learner.sensor_noise()
        if self._watching and (
            problem := self._watch.problem(settings, signals, noise, learner.tempo)
        ):
            return Proposal(None, Status.RUNAWAY, problem, latches=True)
        if model and model.masked and self._response:
            self._correction, self.plan = self._correction.copy(), None
            for channel, push in self._response.pushes().items():
                self._correction[channel] = (
                    push + settings.feedforward[channel] * setpoint[channel] - baseline[channel]
                )
        bound = np.array(settings.correction_bound)
        self._correction = self._correction.clip(-bound, bound)
        command = baseline + self._correction
        if model and model.masked:
            self._correction = command.clip(settings.input_min, settings.input_max) - baseline
            return self._unresponsive(command, settings.response_samples(model.measurements))
        return self._proposal(command) if model else self._without_model(command)

    @property
    def _learns_first(self) -> bool:
        return self.settings.use_latest_output or self._mode == "resting"

    def _run_baseline(self, output: Array, setpoint: Array) -> Array:
        self._worth.note_correction(self.settings, self._correction, setpoint - output)
        return self._pid.step(self.settings, setpoint - output, setpoint)

    def park(self, reading: Reading, target: Target) -> Proposal:
        self._correction = 0 * self._correction
        self._run_baseline(reading.output, self._correction)
        self._worth.restart()
        model = self.learner.model
        if model and reading.believed:
            model.measure(model.scaled(reading.output), learn=False)
        AdaptiveLaw.interrupt(self)
        return self._proposal(self.command) if model else self._without_model(self.command)

    def _plan(self, model: Model, planner: Planner, target: Target) -> None:
        settings, last, penalty = self.settings, self._correction, None
        if self._mode == "resting":
            step = FADING * np.array(settings.span)
            self._correction = last - last.clip(-step, step)
            self._restart_planning()
        if self._mode != "acting":
            return
        assert target.setpoint is not None
        reference, known, *changes = self._preview(model, planner.horizon, target)
        if settings.shapes_effort:
            penalty = self._effort.penalty(model, reference[0], *changes)
        seen = reference.copy()
        if model.stride == 1:
            seen[0] = target.setpoint[0]  # The PID sees it as it came, not smoothed.
        error = seen[0] - model.present_output
        earlier, self._error = error if self._planned_at < 0 else self._error, error
        rollout = Rollout(self._pid, seen, earlier, last)
        reference = reference - unwinding(settings, model, last)
        reach, self._planned_at = self._handover_reach(planner.horizon), model.samples
        if penalty and reach is not None:
            penalty = penalty._replace(max_move=np.minimum(penalty.max_move, reach[0]))
        self.plan = planner.plan(reference, self.command, None, penalty, known, rollout)
        if self.plan is None:
            model.repair()
            self._give_way("the solver failed")
            return
        self._correction = self._dithered(planner.first_correction(self.plan))
        if reach is not None:
            self._correction = self._correction.clip(last - reach[0], last + reach[0])
        if penalty:
            moves = shares_moved(self._correction, last, settings.span)
            self._effort.record_moves(moves, model.measurements)

    def _give_way(self, reason: str) -> None:
        self._mode = "resting"
        self._worth.give_way(reason)

    def _review(self, model: Model, setpoint: Array) -> None:
        super()._review(model, setpoint)
        if model.masked:
            self._worth.restart()
            self._mode = "acting" if self._mode == "resting" else self._mode
            return
        self._reviewed += 1
        if self._reviewed > PROVING_SAMPLES and not self._watch.is_swaying:
            self._watching = False
        if self._mode == "resting":
            rested = self._worth.has_rested(self.settings, model, setpoint)
            self._mode = "acting" if rested and not self._predictions.failing else self._mode
        elif (
            objection := self._worth.objection(self.settings, model, self._pid, setpoint)
        ) and self._mode == "acting":
            self._give_way(objection)

    def _proposal(self, command: Array) -> Proposal:
        if self._mode == "acting":
            return super()._proposal(command)
        return Proposal(command, Status.BASELINE, self._worth.reason)

    def _without_model(self, command: Array) -> Proposal:
        if self.learner.gave_up:
            return super()._without_model(command)
        return Proposal(command, Status.BASELINE, "there is no model yet")

    def observe(self, reading: Reading, sent: Array) -> None:
        super().observe(reading, sent)
        self._pid.follow(sent, reading.output, 1 / FOLLOWING_SAMPLES)

    def first_origin(self, output: Array) -> Array:
        return self.settings.initial + output * self.settings.feedforward

    def interrupt(self) -> None:
        super().interrupt()
        self._worth.restart()
        self._pid.interrupt()
        self._correction = 0 * self._correction

    def note_safe(self) -> None:
        self._correction = 0 * self._correction

    def use(self, settings: Settings) -> None:
        super().use(settings)
        self._effort.use(settings)

    @property
    def is_tracking(self) -> bool:
        return True

    def planned_inputs(self) -> Array:
        return np.empty((0, len(self.command)))

    def alarms(self) -> dict[str, int]:
        return super().alarms() | {"handbacks": self._worth.handbacks}

    def correction_report(self) -> dict[str, Any]:
        return {
            "correction": self._correction.tolist(),
            "correction_at_bound": [round(share, 3) for share in self._worth.at_bound],
            "limiting": self._worth.limited_input,
        }
