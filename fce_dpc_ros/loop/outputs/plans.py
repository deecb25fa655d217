"""Sends a `joint_trajectory_controller` timed plans, and nothing between motions.

The command of a sample is the position that the arm is to be given a period later. A plan goes out
at each of its own points, which are as far apart as the link is late, and it leaves the piece up to
the next point as it was. All times but `now` are those of that controller's clock.
"""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...core.angles import nearest
from ...core.controller import LONGEST_BRIDGED_GAP
from ...core.status import Status
from ...motion.clock import braking
from ...motion.curve import Curve, fading
from ...motion.goal import DEFAULT_CONSTRAINTS, Code, Result
from ...motion.path import Trajectory, problem_with
from ...motion.plans import PAST_POINTS, Course, TimedPlan, continued, stopping
from ..pose import PoseGuard
from ..sampling import Moment, time_of
from ..trace import Sample
from ..track import Track
from .output import Output

CLOSEST_POINTS_S, FURTHEST_POINTS_S = 0.015, 0.08
LATENESS_MEMORY_S = 2.0  # in which the worst lateness is forgotten by a factor of e
# A plan runs on until the arm has gone so many `max_correction`s, within these times, and stops.
VALID_BOUNDS, SHORTEST_VALID_S, LONGEST_VALID_S = 2.5, 0.14, 0.3
PREVIEW_S = 0.6
SETTLING_S = 0.5  # after a trajectory's end, if no goal waits for the arm to arrive
LONGEST_HANDOVER_S, FADING_S = 120.0, 0.3  # of a trajectory that is passed on whole; its correction
RETREAT_S = 0.3  # from the end of a stop back to an arm that is blocked


class Plans(Output):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._motion.constraints, self.is_idle = DEFAULT_CONSTRAINTS, True
        self._pose, self._commands = PoseGuard(self._controller), Track()  # that controller's
        self.plan: TimedPlan | None = None  # the latest that was sent, while it is in force
        self._unbraked: TimedPlan | None = None  # the same, without its stop
        self._course: Course | None = None  # the commands behind it, unless it was passed on whole
        self._fade: Curve | None = None  # the correction in one that was
        self._due = self._revision = -math.inf
        self._has_sent = False  # since the course began
        self._lateness = 0.0  # from a measurement's stamp until we have answered it
        self._offset = np.zeros(self._settings.n_inputs)  # of the first command, from the baseline
        self._left_at: Array | None = None  # the pose at the end of our latest plan

    @property
    def hears_applied(self) -> bool:
        return self._knows_command or not (self._settings.applied_topic or self._supervisor.shadow)

    @property
    def _knows_command(self) -> bool:
        return self._gate.now - self.applied.received_at <= self._settings.timeout

    @property
    def _spacing(self) -> int:
        """In samples. The way to the arm is taken to be as late as the way from it."""
        seconds = min(max(2 * self._lateness, CLOSEST_POINTS_S / 2), FURTHEST_POINTS_S)
        rate = self._settings.rate_hz
        return max(math.ceil(seconds * rate + 1), math.ceil(CLOSEST_POINTS_S * rate))

    def hear_applied(self, applied: Array, stamp: float | None) -> None:
        now, settings = self._gate.now, self._settings
        if np.isfinite(applied).all():
            self.applied.receive(applied, now)
            self._commands.add(time_of(settings, stamp, now), applied, settings.timeout)

    def start(self, has_run: bool) -> None:
        self._reference.clear()

    def follow(self, reference: Array | Trajectory) -> None:
        now = self._gate.now
        if not isinstance(reference, Trajectory):
            times = self._settings.period * np.arange(1.0, len(reference) + 1)
            reference = Trajectory(0.0, times, reference)
        if problem := problem_with(reference, now) or self._gate.refusal(self.is_idle):
            self._reference.refuse(problem)
        elif len(reference.times) or self._reference.path:
            self.prepare(starting=True)
            self._motion.follow(reference, now, self._sampler.latest)

    def prepare(self, starting: bool = False) -> None:
        reference, period, now = self._reference, self._settings.period, self._gate.now
        time = reference.driver.time(now)
        if self._course:
            reference.committed = self._boundary(time) + period / 2
            return
        stop_ends = self.plan.times[-1] if self.plan and self.is_idle else -math.inf
        is_stopping = bool(self.plan and time < stop_ends and np.ptp(self.plan.positions, 0).any())
        pace = 1.0 if is_stopping else reference.driver.pace  # A stop may end at any pace.
        lead = period * (1 + (self._spacing - 1 - self.is_idle) * pace)
        reference.committed = max(reference.committed, (stop_ends if is_stopping else time) + lead)
        if starting and reference.path is None:
            self._set_out(now, is_stopping)

    def _set_out(self, now: float, is_stopping: bool) -> None:
        """From the command that holds the arm. Under a load, that is not where the arm is."""
        settings, pose = self._settings, self._sampler.latest
        assert pose is not None
        gain, bound = np.array(settings.feedforward), np.array(settings.correction_bound)
        held, speed = settings.initial + pose * gain, 0 * pose
        if self.plan and is_stopping:
            held, pose = (
                self.plan.positions[-1],
                (self.plan.positions[-1] - settings.initial) / gain,
            )
        elif self._knows_command:
            held, before = (self._commands.at(now - k * settings.period, 0.05) for k in (0, 1))
            speed = (held - before) * settings.rate_hz / gain
        elif self.plan and self._left_at is not None and self._pose.is_same(pose, self._left_at):
            held = self.plan.positions[-1]
        else:
            self._controller.forget_command()
            self.edits += 1
        pose = self._near(pose, held)
        self._offset = (held - settings.initial - pose * gain).clip(-bound, bound)
        pose = (held - self._offset - settings.initial) / gain
        self._reference.set_out_from(now, pose, speed / (self._reference.driver.pace or 1.0))
        self.plan = self.plan if is_stopping else None

    def sample(self, moment: Moment) -> Sample | None:
        time, settings, reference = moment.time, self._settings, self._reference
        own = reference.driver.time(time)
        self._lateness *= math.exp(-settings.period / LATENESS_MEMORY_S)
        if not self.is_idle:
            self._check_plan(moment)
        is_stopping = bool(self.is_idle and self.plan and own < self.plan.times[-1])
        if is_stopping:
            self._left_at = moment.output
        if reference.path and not (is_stopping or self._supervisor.shadow):
            is_passed_on = self._fade and reference.revision == self._revision
            if reference.driver.pace == 1 and not is_passed_on:
                return self._control(moment, own)
            self._hand_over(moment)
        if not self._knows_command:
            return None
        applied, sent = (self._commands.at(time + k * settings.period, 0.05) for k in (0, 1))
        turns = self._turns(moment.output, applied)
        return Sample(time, moment.output, None, applied + turns, sent + turns)

    def _near(self, output: Array, command: Array) -> Array:
        """A joint that wraps, by the count of turns that this command has."""
        settings = self._settings
        return nearest(
            output, (command - settings.initial) / settings.feedforward, settings.periods
        )

    def _turns(self, output: Array, command: Array) -> Array:
        """What to add to a command, for a controller that has counted the turns otherwise."""
        turns = self._controller.unwrapped(output) - self._near(output, command)
        return turns * self._settings.feedforward

    def _check_plan(self, moment: Moment) -> None:
        assert self.plan and self._motion.constraints
        driver, tolerance = self._reference.driver, self._motion.constraints.path
        if self._course and self._boundary(driver.time(moment.latest)) > self.plan.stops_from:
            self._release("no plan was sent in time, so the arm has stopped by itself")
        elif np.any(tolerance):
            # That controller judges our plan by its own constraints, and then holds the arm.
            command = self.plan.curve().at(np.array([driver.time(moment.time)]))[0]
            errors = abs(command - self._near(moment.output, command))
            for k in np.flatnonzero((errors > tolerance) & np.greater(tolerance, 0))[:1]:
                why = f"{self._settings.names[k]} is {errors[k]:.3g} behind its command"
                self._motion.await_rest(Result(Code.PATH_TOLERANCE_VIOLATED, why), moment.time)
                self.let_go(f"the trajectory controller has stopped the arm: {why}")

    def _boundary(self, time: float) -> float:
        """The last point that the next plan must leave as it is."""
        assert self._unbraked
        earliest = max(self._due, time) + (self._spacing - 1) * self._settings.period
        times = self._unbraked.times
        return float(times[min(int(np.searchsorted(times, earliest)), len(times) - 1)])

    def _baseline(self, time: float, first: int, count: int) -> Course:
        settings = self._settings
        offsets = settings.period * np.arange(first, first + count, dtype=float)
        rows = settings.initial + self._reference.ahead(time, offsets) * settings.feedforward
        return Course(self._reference.driver.time(time) + offsets[0], settings.period, rows)

    def _control(self, moment: Moment, own: float) -> Sample:
        reference, period = self._reference, self._settings.period
        assert reference.path
        speed, _ = peaks = reference.path.peaks
        stop_s = (speed / braking(self._controller.limits.acceleration, peaks)).max()
        length = math.ceil(max(PREVIEW_S, LONGEST_VALID_S + min(stop_s, 2.0)) / period) + 2
        sample = Sample(
            moment.time, moment.output, reference.preview(moment.time, period, 0, length)
        )
        latest = own + moment.latest - moment.time
        if self._course is None:
            past = PAST_POINTS * self._spacing + 1
            self._course = self._baseline(moment.time, -past, past + length).plus(
                self._fade or self._offset
            )
            self._unbraked = self._course.plan(latest - period / 2, self._spacing, PAST_POINTS)
            self._due, self._fade, self.plan, self._has_sent = latest, None, self._unbraked, False
        count = round((self._boundary(latest) - own) / period + 0.5)
        rows = self._course.rows(own, count + 1)
        rows = rows + self._turns(moment.output, rows[0])
        if self._supervisor.is_interrupted:
            sample = sample._replace(skipped=LONGEST_BRIDGED_GAP + 1, sent=rows[:1])
        self.is_idle = False
        return sample._replace(committed=rows[1:])

    def send(self, moment: Moment, command: Array) -> None:
        lateness = self._host.present_time() - moment.time
        if self._course:
            self._replan(moment, command)
        # Only now, since the controller planned on from the boundary that the old value gave.
        if moment.follows and moment.time == moment.latest:
            self._lateness = max(self._lateness, lateness)

    def _replan(self, moment: Moment, command: Array) -> None:
        controller, reference, period = self._controller, self._reference, self._settings.period
        assert self._course and self._unbraked
        own = reference.driver.time(moment.time)
        if controller.status is Status.NO_EFFECT:
            self._release(controller.reason, retreat=moment.output)
        elif self._supervisor.fault:
            self.stop()
        elif (
            not self._motion.goal
            and reference.time_left(moment.time - controller.delay) < -SETTLING_S
        ):
            self._release("")
        elif moment.time == moment.latest and own > self._due - period / 2:
            boundary = self._boundary(own)
            if self._has_sent and reference.driver.time(self._host.present_time()) > boundary:
                return  # It would come too late. The next is planned from further on.
            rows = np.vstack([command, controller.planned_inputs()])
            turns = self._turns(moment.output, self._course.rows(own, 1)[0])
            self._course = Course(own + period, period, rows - turns)
            rest = self._course.plan(boundary, self._spacing, -1)
            self._unbraked = continued(self._unbraked, own, boundary, rest)
            self._due = self._unbraked.stamp + period / 2
            self._publish(max(own + self._validity(), self._boundary(own) + self._spacing * period))

    def _validity(self) -> float:
        assert self._reference.path
        speed = self._reference.path.peaks[0] * np.abs(self._settings.feedforward)
        seconds = VALID_BOUNDS * np.min(self._settings.correction_bound / (speed + 1e-9))
        return float(min(max(seconds, SHORTEST_VALID_S), LONGEST_VALID_S))

    def _hand_over(self, moment: Moment | None) -> None:
        """That controller is scaling its clock, and would start it afresh with each plan, which
        jolts the arm. So it is given the rest of the trajectory whole, with no correction.
        """
        reference, settings, now = self._reference, self._settings, self._gate.now
        time, left = reference.driver.time(now), reference.time_left(now)
        runs_out = self.plan and self.plan.stops_from < time + min(left, 1.0)
        if self._fade and reference.revision == self._revision and not runs_out:
            if left < 0 and not self._motion.goal:
                self._release("")
            return
        if moment and moment.time != moment.latest:
            return
        spacing = 1 if reference.is_stopping else self._spacing
        past, span = 3 * self._spacing, min(max(left, 0.0) + FADING_S, LONGEST_HANDOVER_S)
        course = self._baseline(now, -past, past + math.ceil(span / settings.period) + 2 * spacing)
        if self._fade is None:
            at, bare = np.array([time]), course.plan(time, spacing, PAST_POINTS).curve()
            step = [self._offset, 0 * self._offset]
            if self._course and self._unbraked:
                step = [(self._unbraked.curve().at(at, k) - bare.at(at, k))[0] for k in (0, 1)]
            self._fade = fading(time, FADING_S, *step)
        self._unbraked = course.plus(self._fade).plan(time, spacing, PAST_POINTS)
        self._course, self._revision, self.is_idle = None, reference.revision, False
        self._offset = 0 * self._offset
        self._supervisor.interrupt(self._supervisor.passing, long=True)
        self._publish(time + span - FADING_S * (span == LONGEST_HANDOVER_S))

    def _publish(self, stops_from: float, retreat: Array | None = None) -> None:
        settings, reference, now = self._settings, self._reference, self._gate.now
        assert self._unbraked and reference.path
        gain = np.abs(settings.feedforward)
        limit = braking(self._controller.limits.acceleration, reference.path.peaks) * gain
        plan = stopping(self._unbraked, stops_from, limit)
        if retreat is not None:
            plan = plan.ending_at(
                settings.initial + self._near(retreat, plan.positions[-1]) * settings.feedforward,
                RETREAT_S,
            )
        positions = plan.positions.clip(settings.input_min, settings.input_max)
        self.plan = plan._replace(
            positions=positions, velocities=plan.velocities * (positions == plan.positions)
        )
        self._has_sent, arrival = True, now + min(settings.period, CLOSEST_POINTS_S) / 2
        self._host.send_plan(self.plan.shifted(arrival - reference.driver.time(arrival)))

    def stop(self) -> None:
        self._release(f"stopped: {self._gate.obstacle or 'the node is inactive'}")

    def _release(self, why: str, retreat: Array | None = None) -> None:
        """Bring the arm to rest along its course, unless the latest plan is doing so already."""
        now, reference = self._gate.now, self._reference
        time = reference.driver.time(now)
        if self._fade and reference.time_left(now) > 0:
            self.prepare()
            reference.brake(now)
            self._hand_over(None)
        elif self._course and self._unbraked and self.plan:
            self._due = -math.inf
            if (boundary := self._boundary(time)) < self.plan.stops_from or retreat is not None:
                self._unbraked = continued(self._unbraked, time, np.inf)
                self._publish(min(boundary, self.plan.stops_from), retreat)
        plan, ends = self.plan, now + (self.plan.times[-1] - time if self.plan else 0.0)
        self._motion.await_rest(Result(Code.INVALID_GOAL, why), min(ends, now + 5.0))
        self.let_go(why)
        self.plan = plan

    def let_go(self, why: str) -> None:
        """Send no more. Whatever that controller does next is not ours."""
        if not self.is_idle:
            self._supervisor.interrupt(self._supervisor.passing, long=True)
            self._left_at = self._sampler.latest
        if self._reference.path:
            self._reference.clear(why)
        self.plan = self._unbraked = self._course = self._fade = None
        self.is_idle, self._reference.committed = True, -math.inf
