"""Sends one command for each sample."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.angles import nearest
from ...motion.goal import Code, Result
from ...motion.path import Trajectory
from ...settings.parameters import MAX_HORIZON, STATE_TYPE
from ..bridge import Bridge
from ..pose import MOVED, PoseGuard
from ..sampling import Moment
from ..trace import Sample
from .output import Output

HELD_REPEATS_S = 0.2  # for which a position is repeated on a fault, in case a message is lost


class Commands(Output):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._bridge, self._pose = Bridge(self._controller), PoseGuard(self._controller)
        self._broken_at: float | None = None  # when control was last interrupted, until it resumes
        self._held_pose: Array | None = None  # for want of a reference
        # In shadow mode: the model when the other controller last spoke, and what it knew then.
        self._fresh_model: Any = None
        self._before_lapse: Any = None

    @property
    def hears_applied(self) -> bool:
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

    def hear_applied(self, applied: Array, stamp: float | None) -> None:
        self._before_lapse = None
        self.applied.receive(applied, self._gate.now)

    def start(self, has_run: bool) -> None:
        self._broken_at = self._gate.now if has_run else None
        self.is_idle, self.command = False, None

    def follow(self, reference: Array | Trajectory) -> None:
        self._motion.follow(reference, self._gate.now, self._sampler.latest)
        self.is_idle &= bool(self._reference.problem)

    def prepare(self, starting: bool = False) -> None:
        self.is_idle &= not starting

    def take_over(self) -> str:
        model, lapsed = self._controller.model, self._has_lapsed
        needs_data = model and not (self._settings.corrects_a_drive or self._before_lapse)
        if self._supervisor.shadow and lapsed and needs_data:
            return f"no recent command on {self._host.command_topic}; drive the robot again first"
        refusal = super().take_over()
        if not refusal and lapsed and model and self._before_lapse:
            # The driver may have timed out long ago, and what was learnt since is then wrong.
            model.recall(self._before_lapse)
            self._supervisor.interrupt(long=True)
        return refusal

    def sample(self, moment: Moment) -> Sample | None:
        now, shadow = moment.time, self._supervisor.shadow
        if self._settings.passes_positions and not shadow and self._yields(moment.output):
            self._sampler.take(now, 0)
            return None
        self._broken_at, sent = None, self._bridge.take()
        output, missed = self._sampler.take(now, 0 if sent is None else len(sent))
        points = (self._controller.horizon or MAX_HORIZON) + 2 * self._settings.corrects_a_drive
        length = points * self._controller.stride + 1
        preview = self._reference.preview(now, self._sampler.period, missed, length)
        if preview is None and self._settings.reference_default:
            preview = np.array([self._settings.reference_default])
        if shadow:
            return self._observation(Sample(now, output, preview, skipped=missed))
        if not self._may_start():
            return None
        applied, self._gate.has_moved = None, True
        if self._has_echo:
            unknown = np.full(self._settings.n_inputs, math.nan)
            applied = self.applied.value if self.hears_applied else unknown
        return Sample(now, output, preview, applied, None, missed, sent)

    def _observation(self, sample: Sample) -> Sample | None:
        model, applied = self._controller.model, self.applied.take_mean()
        if self.applied.value is None:
            return None
        self._gate.has_moved = False
        if model and not self._has_lapsed:
            self._fresh_model = model
        elif model and model is self._fresh_model and not self._before_lapse:
            self._before_lapse = model.remember()
        return sample._replace(applied=applied, observed=self.applied.value)

    def _may_start(self) -> bool:
        """A warm-up that nobody applies teaches nonsense, and nothing starts against a rival."""
        gate, warms_up = self._gate, self._controller.model is None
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
            self._send_held()
        else:
            self._send(command)
        self._bridge.following = not self._supervisor.fault
        self._host.set_late_alarm(False)

    def stop(self) -> None:
        self._bridge.following = False
        if self._gate.owns_topic:
            self._send_held()

    def repeat(self, waited: bool, large_only: bool = False) -> None:
        """This keeps the driver's own timeout fed. A late sample gets one tick's grace."""
        if self.command is None:
            return
        if self._settings.lockstep:  # The plant asks again for an answer that was lost.
            return self._send(self.command) if large_only else None
        if not large_only:
            self._host.set_late_alarm(True)
        if not waited:
            return
        overdue = self._sampler.overdue(self._gate.now)
        if (planned := self._bridge.advance(overdue, self.command, large_only)) is not None:
            self._send(planned)
        elif self._supervisor.fault and not large_only:
            self.stop()
        elif not large_only:
            self._send(self.command.clip(self._settings.input_min, self._settings.input_max))

    def _send_held(self) -> None:
        now, motion, pose = self._gate.now, self._motion, self._sampler.latest
        if motion.goal and pose is not None:  # A goal is not resumed.
            self._reference.accept(pose[None].copy(), now, pose)
            motion.await_rest(Result(Code.INVALID_GOAL, self._gate.obstacle or "deactivated"), now)
        self._broken_at = now if self._broken_at is None else self._broken_at
        self._send(self._controller.safe_command)

    def _send(self, command: Array | None) -> None:
        # After a break, any position but a fresh step's may reach a machine that has been moved.
        is_old = self._broken_at is not None and not (
            0 <= self._gate.now - self._broken_at <= HELD_REPEATS_S
        )
        if self._settings.passes_positions and (is_old or self.is_idle):
            self.command = None
        elif command is not None and not self._supervisor.shadow:
            self.command = command
            self._host.send(command)

    def _yields(self, output: Array) -> bool:
        """Drop a reference that the machine has left. Returns whether nothing is to be sent."""
        now, settings = self._gate.now, self._settings
        setpoint = self._reference.present(now)
        aim = self._held_pose if setpoint is None else setpoint[0]
        if aim is None or (self._broken_at is not None and not self._pose.is_same(output, aim)):
            self._held_pose = output
            if aim is not None:
                self._abandon("the machine was not at its reference after a break")
        elif self._broken_at is not None or self.is_idle or settings.response_timeout_s == 0:
            self._pose.restart()
        elif self._pose.was_moved(nearest(output, aim, settings.periods), aim, now):
            self.is_idle, self._held_pose, self.command = True, None, None
            self._abandon(MOVED)
        self._broken_at = None
        return self.is_idle

    def _abandon(self, why: str) -> None:
        self._reference.clear(why)
        self._motion.finish(Result(Code.INVALID_GOAL, why))
        self._controller.forget_command()
        self._supervisor.interrupt(long=True)
        self._pose.restart()
        self.edits += 1
