"""A loop, and an arm under ros2_control's controllers, in given time."""

import math
from types import SimpleNamespace

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.errors import LatePlanError
from fce_dpc_ros.loop.driver import Report
from fce_dpc_ros.loop.health import Health
from fce_dpc_ros.loop.machine import Loop
from fce_dpc_ros.loop.outputs.plans import PLAN_INTERVAL_S
from fce_dpc_ros.motion.goal import Tolerances
from fce_dpc_ros.motion.path import Trajectory
from fce_dpc_ros.sim.trajectory_controller import TrajectoryController

from .field import ARM

PLANS = {"command_type": "trajectory_msgs/msg/JointTrajectory", "hold_on_fault": False}
STATE = {"applied_topic": "controller_state"}
NO_TOLERANCES = Tolerances()


def planned(start, end, seconds=2.0):
    """A smooth move as MoveIt gives it: unstamped, from the pose, with velocities."""
    x = np.linspace(0, 1, 21)[:, None]
    positions = start + (end - start) * x**3 * (10 - 15 * x + 6 * x**2)
    velocities = (end - start) * 30 * x**2 * (1 - x) ** 2 / seconds
    return Trajectory(0.0, seconds * x[:, 0], positions, velocities)


def fastest(start, end, speed=1.5, acceleration=4.0):
    """A straight line, in the least time that these limits on the furthest joint allow."""
    way = np.atleast_1d(np.subtract(end, start))
    length = abs(way).max()
    speed = min(speed, np.sqrt(length * acceleration))
    rise, cruise = speed / acceleration, length / speed
    times = np.unique(np.r_[0, rise, cruise, cruise + rise].round(9))
    rates = np.interp(times, [0, rise, cruise, cruise + rise], [0, speed, speed, 0]) * (
        times < times[-1]
    )
    gone = np.r_[0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2)]
    return Trajectory(
        0.0, times, start + np.outer(gone, way) / length, np.outer(rates, way) / length
    )


class Arm:
    """The loop's host. `sent` is what the hardware gets in each cycle, and `poses` where it is.
    They are numbers, unless `lag` has one for each of several joints.

    Measurements and plans each take up to `lateness` to arrive. `in_charge` is the active
    controller: "ours", "other" or, while the manager restarts, "none". `sensor` turns a reading
    into the messages that carry it. With `batches`, messages wait in queues as the node's do.
    """

    output_topic, command_topic = "/joint_states", "/arm/command"

    def __init__(self, hz=100, lag=0.05, sag=0.0, lateness=(0.0, 0.0), **parameters):
        sizes = {"n_inputs": np.size(lag), "n_outputs": np.size(lag), "rate_hz": hz}
        self.controller = Controller.from_parameters({**ARM, **sizes, **parameters})
        self.plans, self.period = self.controller.settings.streams_plans, 1 / hz
        self.pull, self.sag, self.lateness = 1 - np.exp(-1 / (hz * np.array(lag))), sag, lateness
        self.now, self.command = 100.0, 0.3 + 0 * self.pull
        self.pose, self.in_charge = self.command - sag, "ours"
        self.jtc = TrajectoryController(np.atleast_1d(self.command), self.period)
        self.random, self.to_node, self.to_arm = np.random.default_rng(0), [], []
        self.sent, self.poses, self.wanted, self.messages, self.goal = [], [], [], 0, None
        self.alive, self.stalled_until, self.blocked, self.wraps = True, 0.0, False, False
        self.noise, self.sensor = 2e-5, lambda reading: [reading]
        self.jumped = self._jump = 0.0
        self.next_plan_is_held_up = 0.0  # for so many seconds, once it has been made and checked
        self.batches, self._unread_cycles = False, 0
        self.loop = Loop(self.controller, self, self.now)
        self.health = Health(self.loop, SimpleNamespace(problem=""))
        self.loop.activate(self.now)
        self.run(0.1)

    def send(self, message):
        self.messages += 1
        self.to_arm.append((self.now + self.random.uniform(0, self.lateness[1]), message))

    def send_plan(self, plan):
        seconds, self.next_plan_is_held_up = self.next_plan_is_held_up, 0.0
        if seconds:
            self.hold_up(seconds)
        if self.now > plan.deadline:
            raise LatePlanError
        self.send(plan)

    def hold_up(self, seconds):
        """The arm runs on, while the node stands in the middle of a callback."""
        self.stalled_until = math.inf
        self.run(seconds)
        self.stalled_until = self.now

    def present_time(self):
        return self.now

    def is_heard(self):
        return True

    def report_error(self):
        raise

    def _do_nothing(self, *_):
        pass

    set_ticking = set_late_alarm = before_step = after_step = after_safe = _do_nothing

    def switch_to(self, controller):
        """A controller that is activated holds the pose, or commands nothing yet."""
        self.in_charge = controller
        self.jtc = TrajectoryController(np.atleast_1d(self.command), self.period)

    def send_directly(self, move):
        """Somebody else sends the trajectory controller a trajectory, and the node overhears."""
        self.to_arm.clear()  # The node sends again one that has crossed a plan.
        assert self.jtc.receive(self.now, (move.start or self.now) + move.times, *move[2:4])
        if self.plans and self.alive:
            self.loop.on_other_sender(self.now, "a trajectory")

    def move_directly(self, end, seconds=2.0):
        self.send_directly(planned(self.command, end, seconds))

    def submit(self, move, tolerances=NO_TOLERANCES):
        assert self.loop.refusal(move, self.now) == ""
        self.goal = self.loop.submit(self.now, move, tolerances)
        return self.goal

    def start_goal(self, end, seconds=2.0):
        return self.submit(planned(self.pose, end, seconds))

    def cancel(self):
        self.loop.on_cancel(self.now, self.goal)

    @property
    def result(self):
        return self.goal.result

    def finish_goal(self, seconds=12.0):
        end = self.now + seconds
        while not self.result and self.now < end:
            self.run(self.period)
        return self.result

    def run(self, seconds):
        for _ in range(round(seconds / self.period)):
            self.now += self.period
            self._cycle()
            self._jump_now()
            if self.alive and self.now > self.stalled_until:
                self._spin()

    def jump(self, seconds):
        """Everyone's clock jumps, just after the controller's next cycle."""
        self._jump += seconds

    def _jump_now(self):
        seconds, self._jump = self._jump, 0.0
        if seconds:
            self.now += seconds
            self.jumped += seconds
            self.stalled_until += seconds
            for queue in (self.to_node, self.to_arm):
                queue[:] = [(arrival + seconds, *rest) for arrival, *rest in queue]

    def _shaped(self, values):
        return values.reshape(self.pull.shape)[()]

    def _cycle(self):
        self.pose = self.pose + self.pull * (self.command - self.sag - self.pose) * (
            not self.blocked
        )
        while self.to_arm and self.to_arm[0][0] <= self.now:
            message = self.to_arm.pop(0)[1]
            if self.in_charge == "ours" and self.plans:
                assert self.jtc.receive(self.now, *message[:4]) or message.times[-1] < self.now
            elif self.in_charge == "ours":
                self.command = self._shaped(message)
        if self.in_charge == "other" or (self.plans and self.in_charge == "ours"):
            self.command = self._shaped(self.jtc.update(self.now, np.atleast_1d(self.pose)))
        self.sent.append(self.command)
        self.poses.append(self.pose)
        present = self.loop.reference.present(self.now - self.controller.delay)
        self.wanted.append(self._shaped(self.jtc.reference if present is None else present))
        if self.in_charge != "none":
            reading = self.pose + self.noise * self.random.standard_normal(np.size(self.pose))
            reading = (reading + np.pi) % (2 * np.pi) - np.pi if self.wraps else reading
            arrival = self.now + self.random.uniform(0, self.lateness[0])
            clock, velocity = self.jtc.clock_state(self.now), self.jtc.reference_velocity
            report = Report(self.now, self.jtc.reference, reading, *clock, velocity)
            self.to_node.append((arrival, self.sensor(reading), report))

    def _spin(self):
        self.loop.on_clocks(self.now, self.now - self.jumped)
        if self.batches:
            self._deliver_batch()
        else:
            self._deliver_each()
        self.loop.on_tick(self.now) if not self.plans else None
        self.loop.on_watch(self.now, self.now - self.jumped)

    def _has_mail(self):
        return bool(self.to_node) and self.to_node[0][0] <= self.now

    def _deliver_each(self):
        while self._has_mail():
            _, readings, report = self.to_node.pop(0)
            is_outdated = self._has_mail()
            self._deliver_report(report)
            self._deliver_readings(readings, report.stamp, is_outdated)

    def _deliver_batch(self):
        """Once for each plan, while the output can wait. Only the newest report is kept."""
        self._unread_cycles += 1
        if self.loop.output.can_wait and self._unread_cycles < round(PLAN_INTERVAL_S / self.period):
            return
        self._unread_cycles = 0
        mail = []
        while self._has_mail():
            mail.append(self.to_node.pop(0))
        if mail:
            self._deliver_report(mail[-1][2])
        for _, readings, report in mail:
            self._deliver_readings(readings, report.stamp, report is not mail[-1][2])

    def _deliver_report(self, report):
        if self.controller.settings.applied_topic:
            self.loop.on_applied(self.now, report.reference, report.stamp)
        if self.controller.settings.applied_topic and self.plans:
            self.loop.on_driver_report(self.now, report)

    def _deliver_readings(self, readings, stamp, is_outdated):
        for reading in readings:
            outdated = is_outdated or reading is not readings[-1]
            self.loop.on_output(self.now, reading, stamp, outdated)

    def since(self, mark):
        """The RMS error, and the commands' largest acceleration, from a length of `sent` on."""
        error = np.subtract(self.poses, self.wanted)[mark:]
        bends = np.diff(self.sent[max(mark - 2, 0) :], 2, axis=0)
        return np.sqrt(np.mean(error**2)), abs(bends).max() / self.period**2
