"""Sends a forward position controller one command for each sample.

Driver time goes on by one sample with each command that is sent. So a node that is held up does
not fall behind its path: the path waits. After any break the commands start again from rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...core.angles import nearest
from ...motion.executor import Progress
from ...motion.goal import Code, Result
from ...motion.path import Trajectory
from ...motion.shaping import Shaped
from ..pose import MOVED, SAME_POSE, pose_scale
from ..sampling import Moment
from ..trace import Sample
from .arm import ArmOutput
from .commands import Commands
from .output import Mode

HELD_REPEATS_S = 0.2  # for which a position is repeated on a fault, in case a message is lost
# After a gap of so many samples, and at least so long, the machine has begun to stop.
STALL_SAMPLES = 2.5
SHORTEST_STALL_S = 0.035
# The time step is the mean interval of so many samples. Between trajectories, it follows a sensor
# that is further off than this share at once.
STEP_MEMORY = 200
OTHER_RATE = 0.2
SETTLED_S = 0.5  # after its baseline has stopped, from when a machine is at rest
BACK_AT_COMMAND = 0.5  # of `pose_scale`
LOST_SAMPLE = 1.5  # periods


class Break(NamedTuple):
    """How things stood when the commands stopped."""

    time: float
    pose: Array | None = None  # as it was measured
    aim: Array | None = None  # the reference
    was_at_rest: bool = True


class Positions(ArmOutput, Commands):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._past: Shaped | None = None  # the last two samples, if the machine still has them
        self._corrections: Array = np.zeros((2, self._settings.n_inputs))  # as the law wanted
        self._time = 0.0  # the driver time of the last
        self._sent_at = 0.0  # and its node time
        self._moved_until = -math.inf  # the driver time at which the baseline last moved
        self._step = self._settings.period
        self._measured_then: Array | None = None
        self._break: Break | None = None
        self._law_command: Array | None = None  # its latest, which may not be what was sent

    @property
    def _period(self) -> float:
        return self._step

    @property
    def is_between_motions(self) -> bool:
        """A goal may be just what frees a joint that has ignored its commands at rest."""
        has_ended = self._reference.time_left(self._gate.now) <= 0
        return super().is_between_motions or (has_ended and self._settings.corrects_a_drive)

    def start(self, has_run: bool) -> None:
        super().start(has_run)
        if self._supervisor.shadow:
            self._forget_commands()
            self._break = None
        if has_run:
            self._break_off()

    @property
    def _held_pose(self) -> Array | None:
        """Where the machine stays for want of a reference."""
        return None if self._past is None else self._shaper.pose(self._past.baseline[1])

    def problem_with_reading(self, output: Array, stamp: float | None) -> str:
        self._pose.note(output, self._gate.now)
        return ""

    def progress(self) -> Progress:
        return Progress(self._controller.delay, is_trusted=self._pose.is_steady(self._gate.now))

    def problem_with(self, reference: Array | Trajectory, now: float) -> str:
        if self.is_idle and not self._pose.is_steady(now):
            return "the sensor's readings jump, so it is not known where the machine is"
        return super().problem_with(reference, now)

    # A sample

    def sample(self, moment: Moment) -> Sample | None:
        now = moment.time
        if self._supervisor.shadow:
            if self._reference.request:  # It would start at the take-over, however old it is.
                self._reference.clear()
            return super().sample(moment)
        self._note_interval(now)
        self._renew_shaper(self._step)
        if not self._may_command(moment.output):
            self._sampler.take(now, 0)
            return None
        self._advance(now, moment.output)
        sample = super().sample(moment)
        if sample is None:
            self._hold_back()
            return None
        self._break = None
        if not self._settings.corrects_a_drive:
            return sample
        if sample.preview is None and self._held_pose is not None:
            sample = sample._replace(preview=self._held_pose[None])
        if sample.applied is None and self.command is not None and self._law_command is not None:
            sent = self.command + self._turns(moment.output, self.command)
            if not np.allclose(sent, self._law_command, rtol=0, atol=1e-9):
                sample = sample._replace(applied=sent)
        return sample._replace(paced=self._reference.timeline is not None)

    def _hold_back(self) -> None:
        """Nothing may be sent yet, and something else may be moving the machine."""
        if self._measured_then is not None:
            self._break_off()
            return
        self._forget_commands()
        if self._reference.timeline:
            why = "the node may not command the machine yet"
            self._reference.clear(why)
            self._motion.finish(Result(Code.INVALID_GOAL, why))

    def _note_interval(self, now: float) -> None:
        """The mean interval makes driver time keep up with real time, whatever the jitter."""
        period, interval = self._sampler.period, now - self._sent_at
        if abs(self._step / period - 1) > OTHER_RATE and self._reference.time_left(now) <= 0:
            self._step = period
        if self._past is None or self._break:
            return
        if interval > max(STALL_SAMPLES * period, SHORTEST_STALL_S):
            self._break_off()
            self._supervisor.interrupt(long=True)
            return
        # Making up for a lost sample would take a trajectory that is at a limit past it.
        is_lost = interval > LOST_SAMPLE * period and self._controller.limits.has_rates
        if not is_lost and abs(interval - self._step) > 1e-6 * period:
            self._step += (interval - self._step) / STEP_MEMORY

    def _advance(self, now: float, output: Array) -> None:
        """Move driver time on by one sample, and let the timeline change after the last one."""
        reference, shaper = self._reference, self._shaper
        if self._past is None:
            self._past = self._start_at(output)
        if reference.is_waiting and reference.timeline is None:
            pose = shaper.pose(self._past.baseline[1])
            reference.set_out(now, pose, np.zeros(len(pose)))
            self._moved_until -= self._time
            self._time = 0.0
        reference.set_driver_time(now, self._time + self._step)
        reference.advance(now, self._time, shaper.motion_limits(self._past, self._controller.lead))

    def _start_at(self, output: Array) -> Shaped:
        """Two samples at rest, at the measured pose.

        A machine that was thought to have been moved, and has come back to the last command, still
        has that command.
        """
        settings, shaper, last = self._settings, self._shaper, self._guard.command
        command = shaper.baseline(self._controller.unwrapped(output))
        if self.is_idle and last is not None:
            pose = self._near(output, last)
            if (abs(pose - shaper.pose(last)) <= BACK_AT_COMMAND * pose_scale(settings)).all():
                command = last
        self._corrections = np.zeros((2, settings.n_inputs))
        self._guard.restart(command if settings.corrects_a_drive else None)
        rows = np.array([command, command])
        return Shaped(rows, rows, shaper.setpoint_envelope.including(rows))

    def _send_answer(self, moment: Moment, command: Array) -> None:
        controller = self._controller
        if controller.gave_safe_command and not self._settings.stop_at_zero:
            self._motion.stop(moment.time, Result(Code.INVALID_GOAL, controller.reason))
            self._hold()
            return
        shaped = self._shaped()
        if self._settings.corrects_a_drive and not controller.gave_safe_command:
            self._guard.send(shaped.commands[2], shaped.envelope, baseline=shaped.baseline[2])
            self.command = shaped.commands[2]
        else:  # Its baseline is not the path, or a zero reference asks for exactly zero.
            super()._send_answer(moment, command)
            shaped.commands[2] = command
        self._past = Shaped(shaped.baseline[1:3], shaped.commands[1:3], shaped.envelope)
        self._law_command = command
        self._measured_then = moment.output
        self._time += self._step
        self._sent_at = moment.time
        if not np.array_equal(shaped.baseline[1], shaped.baseline[2]):
            self._moved_until = self._time

    def _shaped(self) -> Shaped:
        """The next command, and those after it if the law's correction were to stay as it is."""
        shaper, timeline, past = self._shaper, self._reference.timeline, self._past
        assert past is not None
        rows = self._controller.reference
        if timeline and not self._reference.is_stream:
            count = 1 if rows is None else len(rows)
            path = shaper.baseline(timeline.at(self._time + self._step * np.arange(-1, count + 1)))
            envelope = shaper.envelope(*timeline.peaks_from(self._time))
        else:
            wanted = past.baseline[1:] if rows is None else shaper.baseline(rows)
            wanted = wanted.clip(shaper.given.lowest, shaper.given.highest)
            path = np.vstack([past.baseline, wanted])
            envelope = shaper.setpoint_envelope
        self._corrections = np.array([self._corrections[1], self._controller.added])
        corrections = np.empty(path.shape)
        corrections[:2] = self._corrections[0]
        corrections[2:] = self._corrections[1]
        return shaper.shape(past, path, corrections, envelope)

    def _send_again(self, command: Array) -> None:
        if self._may_repeat():
            self._guard.repeat()

    # Breaks

    def _send_safe(self) -> None:
        if not self._supervisor.shadow:
            self._motion.stop(self._gate.now, self._interrupted)
            self._hold()

    def _hold(self) -> None:
        self._break_off()
        if not self.is_idle:
            self.mode = Mode.STOPPING
        if self._may_repeat():
            self._guard.hold()

    def _may_repeat(self) -> bool:
        """Later in a break, an old position may reach a machine that has been moved."""
        is_old = self._break and not 0 <= self._gate.now - self._break.time <= HELD_REPEATS_S
        if is_old or self.is_idle:
            self.command = None
        return self.command is not None

    def _break_off(self) -> None:
        """The commands have stopped, so the path stops where they did."""
        if self._break:
            return
        past, now = self._past, self._gate.now
        self._reference.halt(self._time)
        if past is None or self._measured_then is None:
            self._break = Break(now)
            return
        aim = self._shaper.pose(past.baseline[1])
        is_still = self._pose.is_same(self._measured_then, aim)
        is_still &= self._time - self._moved_until > SETTLED_S
        self._break = Break(now, self._measured_then, aim, is_still)
        self._past = Shaped(past.baseline[[1, 1]], past.commands[[1, 1]], past.envelope)
        self._guard.restart(past.commands[1])

    def _may_command(self, output: Array) -> bool:
        """Drops a reference that the machine has left. Returns whether a command is to be sent."""
        now, settings, reference = self._gate.now, self._settings, self._reference
        is_steady = self._pose.is_steady(now)
        if self.is_idle and reference.request is None and reference.present(now) is None:
            return False
        if (self._break or self._past is None) and not is_steady:
            return False
        if self._break:
            self._review_break(self._break, output)
        setpoint = reference.present(now)
        aim = self._held_pose if setpoint is None else setpoint[0]
        may_press = settings.response_timeout_s == 0
        if aim is None or self._break or self.is_idle or may_press or not is_steady:
            self._pose.restart()
        elif self._pose.was_moved(nearest(output, aim, settings.periods), aim, now):
            self._abandon(MOVED)
            self.mode = Mode.IDLE
            self.command = None
            return False
        return True

    def _review_break(self, broken: Break, output: Array) -> None:
        setpoint = self._reference.present(self._gate.now)
        why = "the machine was not at its reference after a break"
        if broken.aim is None:
            if setpoint is not None and not self._pose.is_same(output, setpoint[0]):
                self._abandon(why)
        elif not self._is_where_it_was_left(broken, output):
            self._abandon(why)
        elif setpoint is not None and self._gate.now - broken.time > HELD_REPEATS_S:
            is_waiting = self._reference.is_waiting
            if not (is_waiting or self._pose.is_same(setpoint[0], broken.aim)):
                self._reference.clear(why)
                self._motion.finish(Result(Code.INVALID_GOAL, why))

    def _is_where_it_was_left(self, broken: Break, output: Array) -> bool:
        """It may go on to the last command. If it was moving, its sag there is not known."""
        assert broken.pose is not None and self._past is not None
        periods = self._settings.periods
        margin = pose_scale(self._settings) * (SAME_POSE if broken.was_at_rest else 1.0)
        commanded = self._shaper.pose(self._past.commands[1])
        ends = np.array([commanded, nearest(broken.pose, commanded, periods)])
        output = nearest(output, commanded, periods)
        return bool(((output >= ends.min(0) - margin) & (output <= ends.max(0) + margin)).all())

    def _abandon(self, why: str) -> None:
        """The next command sets out from the measured pose."""
        if self._reference.valid_until is not None or why == MOVED:
            self._reference.clear(why)
        self._motion.finish(Result(Code.INVALID_GOAL, why))
        self._controller.forget_command()
        self._supervisor.interrupt(long=True)
        self._pose.restart()
        self._forget_commands()
        self.edits += 1

    def _forget_commands(self) -> None:
        self._past = None
        self._measured_then = None
        self._law_command = None
        if self._break:
            self._break = Break(self._break.time)
