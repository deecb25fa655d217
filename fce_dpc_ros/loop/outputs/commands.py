"""Sends one command for each sample."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.limits import Envelope
from ...motion.goal import Code, Result
from ...settings.parameters import MAX_HORIZON, STATE_TYPE, Settings
from ..bridge import Bridge
from ..sampling import Moment
from ..trace import Sample
from .output import Mode, Output


class Commands(Output):
    """For any machine. The law keeps its commands within their range and `input_max_move`."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._bridge = Bridge(self._controller)
        self._limits: tuple[Settings, Envelope] | None = None
        # In shadow mode: the model when the other controller last spoke, and what it knew then.
        self._fresh_model: Any = None
        self._before_lapse: Any = None

    @property
    def receives_applied(self) -> bool:
        """Another controller's command holds for as long as it likes; an echo of ours cannot."""
        if self._supervisor.shadow:
            return self.applied.value is not None
        return not (self._has_echo and self._has_lapsed)

    @property
    def _has_echo(self) -> bool:
        """A trajectory controller's state tells what that controller sends, and not what we do."""
        return bool(self._settings.applied_topic) and self._settings.applied_type != STATE_TYPE

    @property
    def _has_lapsed(self) -> bool:
        return self._gate.now - self.applied.received_at > self._settings.timeout

    def receive_applied(self, applied: Array, stamp: float | None) -> None:
        self._before_lapse = None
        self.applied.receive(applied, self._gate.now)

    def start(self, has_run: bool) -> None:
        self.mode = Mode.FOLLOWING
        self.command = None
        self._guard.restart()

    def take_over(self) -> str:
        model, has_lapsed = self._controller.model, self._has_lapsed
        needs_data = model and not (self._settings.corrects_a_drive or self._before_lapse)
        if self._supervisor.shadow and has_lapsed and needs_data:
            return f"no recent command on {self._host.command_topic}; drive the robot again first"
        refusal = super().take_over()
        if not refusal and has_lapsed and model and self._before_lapse:
            # The driver may have timed out long ago, and what was learnt since is then wrong.
            model.recall(self._before_lapse)
            self._supervisor.interrupt(long=True)
        return refusal

    def sample(self, moment: Moment) -> Sample | None:
        sent = self._bridge.take()
        output, missed = self._sampler.take(moment.time, 0 if sent is None else len(sent))
        preview = self._preview(moment.time, missed)
        if self._supervisor.shadow:
            return self._observation(Sample(moment.time, output, preview, skipped=missed))
        if not self._may_start():
            return None
        self._gate.has_moved = True
        applied = None
        if self._has_echo:
            unknown = np.full(self._settings.n_inputs, math.nan)
            applied = self.applied.value if self.receives_applied else unknown
        return Sample(moment.time, output, preview, applied, None, missed, sent)

    @property
    def _period(self) -> float:
        """Between the rows of a preview."""
        return self._sampler.period

    def _preview(self, now: float, missed: int) -> Array | None:
        points = self._controller.horizon or MAX_HORIZON
        if self._settings.corrects_a_drive:
            points += 2  # Its spline reaches past the horizon.
        length = points * self._controller.stride + 1
        preview = self._reference.preview(now, self._period, missed, length)
        if preview is None and self._settings.reference_default:
            return np.array([self._settings.reference_default])
        return preview

    def _observation(self, sample: Sample) -> Sample | None:
        model = self._controller.model
        applied = self.applied.take_mean()
        if self.applied.value is None:
            return None
        self._gate.has_moved = False
        if model and not self._has_lapsed:
            self._fresh_model = model
        elif model and model is self._fresh_model and not self._before_lapse:
            self._before_lapse = model.remember()
        return sample._replace(applied=applied, observed=self.applied.value)

    def _may_start(self) -> bool:
        """A warm-up that nobody applies would give a wrong model. Nothing starts beside a rival."""
        gate = self._gate
        warms_up = self._controller.model is None
        # In lockstep, the plant repeats a sample until it has the answer.
        if warms_up and not (self._settings.lockstep or self._host.is_heard()):
            return False
        is_miswired = warms_up and gate.graph.has_wrong_type
        if is_miswired and gate.has_moved:
            self.stop()
        if is_miswired or gate.holds_back():
            self.command = None
            return False
        return True

    def send(self, moment: Moment, command: Array) -> None:
        if self._supervisor.fault:
            self._send_safe()
        elif not self._supervisor.shadow:
            self.mode = Mode.FOLLOWING
            self._send_answer(moment, command)
        self._bridge.following = not self._supervisor.fault
        self._host.set_late_alarm(False)

    def _send_answer(self, moment: Moment, command: Array) -> None:
        if self._controller.gave_safe_command:
            self._guard.restart()
        self._send(command)

    def _send(self, command: Array) -> None:
        settings = self._settings
        safe = None if settings.hold_on_fault else np.array(settings.safe)
        self._guard.send(command, self._envelope(), safe)
        self.command = command

    def _envelope(self) -> Envelope:
        settings = self._settings
        if self._limits is None or self._limits[0] is not settings:
            unlimited = np.full(settings.n_inputs, np.inf)
            envelope = Envelope(
                lowest=np.array(settings.input_min),
                highest=np.array(settings.input_max),
                move=np.array(settings.input_max_move),
                move_change=unlimited,
                correction=unlimited,
            )
            self._limits = settings, envelope
        return self._limits[1]

    def repeat(self, waited: bool, large_only: bool = False) -> None:
        """This keeps the driver's own timeout fed. A late sample gets one tick's grace."""
        if self.command is None or self._supervisor.shadow:
            return
        if self._settings.lockstep:
            if large_only:  # The plant asks again for an answer that was lost.
                self._send_again(self.command)
            return
        if not large_only:
            self._host.set_late_alarm(True)
        if not waited:
            return
        overdue = self._sampler.overdue(self._gate.now)
        planned = self._bridge.advance(overdue, self.command, large_only)
        if planned is not None:
            self._send(planned)
        elif self._supervisor.fault and not large_only:
            self.stop()
        elif not large_only:
            self._send_again(self.command)

    def _send_again(self, command: Array) -> None:
        self._send(command.clip(self._settings.input_min, self._settings.input_max))

    def stop(self) -> None:
        self._bridge.following = False
        if self._gate.owns_topic:
            self._send_safe()

    @property
    def _interrupted(self) -> Result:
        return Result(Code.INVALID_GOAL, self._gate.obstacle or "deactivated")

    def _send_safe(self) -> None:
        now, pose = self._gate.now, self._sampler.latest
        if self._motion.goal and pose is not None:  # A goal is not resumed.
            self._reference.accept(pose[None].copy(), now, pose)
            self._motion.await_rest(self._interrupted, now)
        self.mode = Mode.STOPPING
        safe = self._controller.safe_command
        if safe is None or self._supervisor.shadow:
            return
        if self._settings.hold_on_fault and self._guard.command is not None:
            self._guard.hold()
        else:
            self._guard.send_safe(safe)
            self.command = safe
