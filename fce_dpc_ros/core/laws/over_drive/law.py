"""The reference is passed on to a drive's own loop, and a bounded correction is added to it.

There is no test signal. The prior says that the drive follows its command, and the robot's own
motion is the excitation.
"""

import math
from typing import Any

import numpy as np

from ....arrays import Array, State
from ....settings.parameters import Settings
from ...learner import Learner
from ...reference.target import Target
from ...status import Outlook, Status
from ...supervision.freezes import FreezeGuard
from ...supervision.screen import Reading
from ..correction import Correction
from ..law import PRESSING, Law, Proposal
from .following import FollowingMonitor
from .forecast import Forecast
from .learner import DriveLearner
from .model import DriveModel
from .planner import CorrectionPlanner, direction_of

# σ has a floor far above a good encoder's noise, so a sensor this much quieter still has noise.
QUIETEST_SENSOR = 0.03


class DriveLaw(Law):
    NAME, LEARNER = "drive", DriveLearner
    SAVED = (
        *Law.SAVED,
        "_planner",
        "_correction",
        "_forecast",
        "_freezes",
        "_planned_at",
        "_beyond_limits",
    )

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        super().__init__(settings, learner)
        self._planner = CorrectionPlanner(settings)
        self._correction = Correction(settings, self._planner.max_move / self._planner.stride)
        self._forecast, self._freezes = (
            Forecast(settings.n_outputs),
            FreezeGuard(settings.n_outputs),
        )
        self._monitor: FollowingMonitor | None = None
        self._beyond_limits = np.zeros(settings.n_inputs, bool)
        # A trajectory controller commands what its trajectory has for the next cycle.
        self._lead = int(settings.streams_plans)
        self._planned_at = -1  # the model's sample
        self._target: Target | None = None
        self.use(settings)

    def step(self, reading: Reading, target: Target) -> Proposal:
        assert target.setpoint is not None
        (model, monitor), setpoint, self._target = self._parts(), target.setpoint[0], target
        if reading.believed:
            self._freezes.record_reading(reading.output)
            self._learn(model, monitor, reading.output, setpoint)
        baseline = self._baseline(target.path(2)[1] if self._lead else setpoint)
        if self._lead and self._planned_at < 0:
            # The arm's command goes on from where it is, which under a load is not its pose.
            self._planner.hold(self._correction.start_at(self.command - baseline))
        if model.samples != self._planned_at:
            self._plan(model, monitor, target)
        wanted = self._dithered(self._planner.correction(model.phase))
        correction = self._correction.move_towards(wanted, setpoint - reading.output)
        return self._judged(baseline + correction, model, monitor)

    def _baseline(self, reference: Array) -> Array:
        return np.minimum(np.maximum(self._offset + self._gain * reference, self._low), self._high)

    def _learn(
        self, model: DriveModel, monitor: FollowingMonitor, output: Array, aim: Array
    ) -> None:
        samples = model.samples
        model.measure(model.scaled(output), not self.learner.frozen)
        if model.samples != samples:
            self._beyond_limits = self._baseline(aim) != self._offset + self._gain * aim
            monitor.review(aim, self._beyond_limits)
            model.estimator.learns[:] = monitor.is_settled

    def _plan(self, model: DriveModel, monitor: FollowingMonitor, target: Target) -> None:
        planner, elapsed = self._planner, model.samples - self._planned_at
        planner.advance(elapsed if self._planned_at >= 0 else 1)
        self._planned_at = model.samples
        if model.phase:  # After a gap, the next plan waits for a whole sample of the model.
            return
        path = self._path(model, target)
        baseline = self._baseline(path[self._lead :])
        solved = planner.plan(model, path, baseline, ~monitor.is_settled)
        self.failures = (self.failures + 1) * (not solved)
        if not solved:
            model.repair()

    def _path(self, model: DriveModel, target: Target) -> Array:
        horizon, stride = self._planner.horizon, self._planner.stride
        if target.preview_length > 1 or not self.settings.predict_reference:
            self._forecast.restart()
            return target.path(horizon * stride + 1)
        scale = model.output_scale
        return self._forecast.path(target.path(1)[0] / scale, horizon, stride) * scale

    def _judged(self, command: Array, model: DriveModel, monitor: FollowingMonitor) -> Proposal:
        settings = self.settings
        if settings.check_response and (k := self._frozen_output(model)) is not None:
            reason = f"output {k} repeats one value exactly; check the sensor"
            return Proposal(None, Status.NO_EFFECT, reason)
        if not (stuck := self._stuck_outputs(monitor, at_limit=False)):
            if self.failures:
                return Proposal(command, Status.BASELINE, "the solver failed")
            return Proposal(command, Status.CONTROLLING)
        reason = (
            f"output {', '.join(map(str, stuck))} ignores the commands; its drive is disabled or "
            "blocked, or cannot reach the reference"
        )
        if (
            monitor.waited * model.stride
            > (settings.response_timeout_s or math.inf) * settings.rate_hz
        ):
            return Proposal(None, Status.NO_RESPONSE, reason + PRESSING, latches=True)
        return Proposal(command, Status.NO_EFFECT, reason)

    def _frozen_output(self, model: DriveModel) -> int | None:
        deviations = enumerate((QUIETEST_SENSOR * model.deviation).tolist())
        return next((k for k, each in deviations if self._freezes.is_frozen(k, each)), None)

    def _stuck_outputs(self, monitor: FollowingMonitor, at_limit: bool) -> list[int]:
        return [k for k in monitor.unresponsive if self._beyond_limits[k] == at_limit]

    def _parts(self) -> tuple[DriveModel, FollowingMonitor]:
        model = self.learner.model
        assert isinstance(model, DriveModel)
        if self._monitor is None:
            rate = self.settings.rate_hz / model.stride
            self._monitor = FollowingMonitor(model, rate, self.settings.check_response)
        return model, self._monitor

    def observe(self, reading: Reading, sent: Array) -> None:
        """The other controller's command is taken to be its reference."""
        (model, monitor), aim = self._parts(), (sent - self._offset) / self._gain
        self._drop_correction()
        if reading.believed:
            self._learn(model, monitor, reading.output, aim)
        if not model.phase:
            change = (sent - self.command) * model.stride / self._gain / model.output_scale
            model.history.known[...] = direction_of(change)
            self._planner.adapt_weights(model)

    def park(self, reading: Reading, target: Target) -> Proposal:
        self._drop_correction()
        return super().park(reading, target)

    def _drop_correction(self) -> None:
        self._correction.drop()
        self._planner.knots[:] = 0.0

    def forget_load(self) -> None:
        self._drop_correction()
        if self.learner.model:
            model, monitor = self._parts()
            model.forget_load()
            monitor.unsettle()  # A plan must wait until the new load can be learnt.

    def interrupt(self) -> None:
        self._planned_at, self._target = -1, None
        self._planner.hold(self._correction.value)
        self._forecast.restart()
        if self._monitor:
            self._monitor.interrupt()

    def shift(self, jump: Array) -> None:
        self.learner.shift(np.append(jump, self._gain * jump))
        self._forecast.restart()

    def first_origin(self, output: Array) -> Array:
        return self._offset + self._gain * output

    def use(self, settings: Settings) -> None:
        super().use(settings)
        self._gain, self._offset = np.array(settings.feedforward), np.array(settings.initial)
        self._low, self._high = np.array(settings.input_min), np.array(settings.input_max)
        self._planner.use(settings)
        self._correction.use(settings, self._planner.max_move / self._planner.stride)

    @property
    def is_tracking(self) -> bool:
        return True

    @property
    def horizon(self) -> int:
        return self._planner.horizon

    def planned_inputs(self) -> Array:
        """Only timed plans reach ahead, as far as the preview does."""
        if not (self._lead and self._target and self.learner.model):
            return np.empty((0, len(self.command)))
        baseline = self._baseline(self._target.path(max(self._target.preview_length, 3))[2:])
        return baseline + self._planner.later_corrections(self.learner.model.phase, len(baseline))

    def outlook(self) -> Outlook | None:
        return self._planner.outlook(self._parts()[0]) if self._target else None

    def alarms(self) -> dict[str, int]:
        return super().alarms() | {"no_effect": self._monitor.alarms if self._monitor else 0}

    def correction_report(self) -> dict[str, Any]:
        report = self._correction.report()
        if report["limiting"] is None and self._monitor:
            report["limiting"] = self._monitor.often_far
        return report

    def out_of_reach(self) -> int | None:
        stuck = self._stuck_outputs(self._monitor, at_limit=True) if self._monitor else []
        return stuck[0] if stuck else None

    def state(self) -> State:
        return super().state() | {"monitor": self._monitor and self._monitor.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        if self._planned_at < 0:
            self._planner.hold(self._correction.value)
        if state["monitor"]:
            model, monitor = self._parts()
            monitor.restore(state["monitor"])
            model.estimator.learns[:] = monitor.is_settled
