"""The loop through a `joint_trajectory_controller`, which is sent timed plans in place of commands.

Everything runs on the measurements' stamps, so it does not matter when a message arrives or a step
runs. The first samples of each plan are those of the plan before. Between motions nothing is sent.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.controller import LONGEST_BRIDGED_GAP
from ..core.status import Status
from .clock import STOPPING_S
from .machine import Loop, event
from .plans import Course, TimedPlan
from .reference import Trajectory
from .sampling import OTHER_CLOCK_S
from .trace import Sample
from .track import Track

PLAN_PERIOD_S = 0.02
PAST_S, VALID_S = 0.03, 0.2  # how far a plan reaches back; and ahead, before its stop begins
SETTLING_S = 0.5  # after a trajectory's end, if no goal waits for the arm to arrive


class StreamingLoop(Loop):
    """The command of a sample is the position that the arm is to be given a period later."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.reference.lead = self.settings.committed_s + 2 * self.settings.period
        self._outputs, self._commands = Track(), Track()  # the arm's, and its controller's
        self._next: float | None = None  # the time of the next sample
        self._recent: deque[Array] = deque()  # our latest commands, while we move the arm
        self._course: Course | None = None  # behind the latest plan, likewise
        self._plan: TimedPlan | None = None
        self._planned_at = -math.inf
        self._left_at: Array | None = None  # the pose at the end of our latest plan
        self._was_moving = False  # when that plan began its stop

    @property
    def is_idle(self) -> bool:
        return not self._recent

    @property
    def hears_applied(self) -> bool:
        if not self.settings.applied_topic:
            return not self.supervisor.shadow
        return self._time - self.applied.received_at <= self.settings.timeout

    @property
    def awaits_rival(self) -> bool:
        """Others may use that controller too."""
        return False

    def activate(self, now: float) -> None:
        super().activate(now)
        self.reference.clear()
        self.host.set_ticking(False)

    def send_safe(self) -> None:
        self._release(f"stopped: {self.obstacle or 'the node is inactive'}")
        self._next = None
        if self.active:
            self.host.after_safe()

    def stop_motion(self, now: float, along_path: bool = True) -> None:
        self.set_time(now)
        self._release("")

    def goal_succeeded(self, now: float) -> None:
        self.stop_motion(now)

    def _release(self, why: str, end: Array | None = None) -> None:
        """Bring the arm to rest along its path, unless the latest plan is doing so already."""
        start = self._time + self.reference.lead
        if self._course and self._plan:
            if start < self._plan.stops_from:
                self._send_plan(self._course.plan(start, end))
            self._was_moving = not self._pose.is_same(*self._plan.positions[[0, -1]])
        if not self.is_idle:
            self.supervisor.interrupt(self.supervisor.passing, long=True)
            self._left_at = self.sampler.latest
        if self.reference.valid_until is not None:
            self.reference.clear(why)
        self._course, self.has_goal = None, False
        self._recent.clear()

    @event
    def on_reference(self, now: float, reference: Array | Trajectory) -> None:
        if not isinstance(reference, Trajectory):
            times = self.settings.period * np.arange(1.0, len(reference) + 1)
            reference = Trajectory(0.0, times, reference)
        if obstacle := self.tracking_obstacle or "there is no measurement yet" * (
            not self.measured
        ):
            return self.reference.refuse(obstacle)
        if not len(reference.times):
            return self._release("an empty trajectory stopped it")
        if self.is_idle:
            self.reference.clear()
        if self._is_stopping(now):
            # It sets out from where that stop ends.
            assert self._plan
            start = max(reference.start, self._plan.times[-1] + self.reference.lead)
            return self.reference.accept(
                reference._replace(start=start), now, self._plan.positions[-1]
            )
        self.reference.accept(reference, now, self.sampler.latest)

    def _is_stopping(self, now: float) -> bool:
        plan = self._plan
        return bool(
            plan and self.is_idle and self._was_moving and plan.times[0] < now < plan.times[-1]
        )

    @event
    def on_applied(self, now: float, applied: Array, stamp: float | None = None) -> None:
        self.applied.receive(applied, now)
        self._commands.add(self._time_of(stamp, now), applied)

    @event
    def on_output(
        self, now: float, output: Array, stamp: float | None = None, outdated: bool = False
    ) -> None:
        if self.active and np.isfinite(output).all():
            if now < self._outputs.end - self.settings.timeout:  # Time has stepped back.
                self._outputs.clear()
                self._commands.clear()
            self._outputs.add(self._time_of(stamp, now), output)
        super().on_output(now, output, stamp, outdated)

    @event
    def on_tick(self, now: float) -> None:
        self.host.set_ticking(False)

    def _time_of(self, stamp: float | None, now: float) -> float:
        return (
            stamp
            if stamp and self.settings.use_stamps and abs(now - stamp) < OTHER_CLOCK_S
            else now
        )

    def _take_output(self, now: float, output: Array, stamp: float | None) -> None:
        settings, sampler, end = self.settings, self.sampler, self._outputs.end
        is_new = sampler.offer(
            output, stamp if settings.use_stamps else None, now, settings.timeout
        )
        sampler.fresh = False
        if not is_new or self._is_stale(now, 0.0):
            return
        if self._plan and not self.is_idle and now + settings.period > self._plan.stops_from:
            self._release("no plan was sent in time, so the arm has stopped by itself")
        if self._next is None or end - self._next > max(
            VALID_S, LONGEST_BRIDGED_GAP * settings.period
        ):
            self._next = end
            self.supervisor.interrupt(self.supervisor.passing, long=True)
        while self._next is not None and self._next <= end + settings.period / 20:
            time, self._next = self._next, self._next + settings.period
            self._sample_at(time, now, is_latest=self._next > end + settings.period / 20)

    def _sample_at(self, time: float, now: float, is_latest: bool) -> None:
        period, output = self.settings.period, self._outputs.at(time, self.settings.period)
        wanted = self.reference.valid_until is not None and not self._is_stopping(now)
        if wanted and not self.supervisor.shadow:
            return self._control(time, now, output, is_latest)
        if self._plan and time < self._plan.times[-1]:
            self._left_at = output
        if self.settings.applied_topic and self.hears_applied:
            applied, sent = (self._commands.at(each, 2 * period) for each in (time, time + period))
            self.host.after_step(*self._run(Sample(time, output, None, applied, sent)))
        else:
            self.supervisor.interrupt(long=True)

    def _control(self, time: float, now: float, output: Array, is_latest: bool) -> None:
        settings, controller, reference = self.settings, self.controller, self.reference
        length = math.ceil((VALID_S + STOPPING_S / 2) / settings.period) + 2 * controller.stride
        length = max(length, (controller.horizon or 0) * controller.stride) + 2
        preview = reference.preview(time, settings.period, 0, length)
        assert preview is not None
        sample = Sample(time, output, preview.take(np.arange(length), 0, mode="clip"))
        if self.is_idle:
            held = self._held_command(time, output)
            past = math.ceil(PAST_S / settings.period) + 2 * settings.drive_stride
            self._recent, self._plan = deque([held] * past, past), None
            if self.supervisor.is_interrupted:
                sample = sample._replace(skipped=LONGEST_BRIDGED_GAP + 1, sent=held[None])
        sample, command = self._run(sample)
        self._recent.append(command)
        if controller.status is Status.NO_EFFECT:
            self._release(controller.reason, end=self._command_for(output))
        elif self.supervisor.fault:
            self.send_safe()
        elif not self.has_goal and reference.time_left(now) < -SETTLING_S:
            self._release("")
        elif is_latest and self._plan_is_due(time):
            self._publish(time)
        self.host.after_step(sample, command)

    def _run(self, sample: Sample) -> tuple[Sample, Array]:
        self._had_model, sample = (
            self.controller.model is not None,
            self.supervisor.complete(sample),
        )
        self.host.before_step()
        command = sample.run(self.controller)
        self.supervisor.review(sample)
        self.steps += 1
        return sample, command

    def _command_for(self, output: Array) -> Array:
        return self.settings.initial + output * self.settings.feedforward

    def _held_command(self, time: float, output: Array) -> Array:
        """What its controller holds the arm with. Under a load, that is not where the arm is."""
        if self.settings.applied_topic and self.hears_applied:
            return self._commands.at(time)
        if self._plan and self._left_at is not None and self._pose.is_same(output, self._left_at):
            return np.array(
                [np.interp(time, self._plan.times, row) for row in self._plan.positions.T]
            )
        self.controller.forget_command()
        self.edits += 1
        return self._command_for(output)

    def _plan_is_due(self, time: float) -> bool:
        # A controller that scales its speed falls behind its plan, until the next one resets it.
        period = PLAN_PERIOD_S / (2 if self.settings.speed_scaling_topic else 1)
        return self._plan is None or time - self._planned_at > period - self.settings.period / 2

    def _publish(self, time: float) -> None:
        model, period = self.controller.model, self.settings.period
        assert model is not None
        rows = np.vstack([*self._recent, self.controller.planned_inputs()])
        ahead = np.arange(len(rows)) - len(self._recent) + 2
        # The points are the correction's knots, so that successive plans share them.
        knots = (ahead + model.phase) % model.stride == 0
        self._course, self._planned_at = Course(time + period * ahead[knots], rows[knots]), time
        self._send_plan(self._course.plan(time + VALID_S))

    def _send_plan(self, plan: TimedPlan) -> None:
        limits = self.settings.input_min, self.settings.input_max
        self._plan = plan._replace(positions=plan.positions.clip(*limits))
        self.host.send_plan(self._plan)
