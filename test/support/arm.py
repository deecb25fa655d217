"""A loop, and a joint under ros2_control's controllers, in given time."""

from types import SimpleNamespace

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.loop.goal import Goal, Tolerances, refusal
from fce_dpc_ros.loop.health import Health
from fce_dpc_ros.loop.machine import Loop
from fce_dpc_ros.loop.reference import Trajectory
from fce_dpc_ros.loop.streaming import StreamingLoop
from fce_dpc_ros.sim.trajectory_controller import TrajectoryController

from .field import ARM

PLANS = {"command_type": "trajectory_msgs/msg/JointTrajectory", "hold_on_fault": False}
STATE = {"applied_topic": "controller_state"}


def planned(start, end, seconds=2.0):
    """A smooth move as MoveIt gives it: unstamped, from the pose, with velocities."""
    x = np.linspace(0, 1, 21)[:, None]
    positions = start + (end - start) * x**3 * (10 - 15 * x + 6 * x**2)
    velocities = (end - start) * 30 * x**2 * (1 - x) ** 2 / seconds
    return Trajectory(0.0, seconds * x[:, 0], positions, velocities)


class Arm:
    """The loop's host. `sent` is what the hardware gets in each cycle, and `poses` where it is.

    Measurements and plans each take up to `lateness` to arrive. `in_charge` is the active
    controller: "ours", "other" or, while the manager restarts, "none".
    """

    output_topic, command_topic = "/joint_states", "/arm/command"

    def __init__(self, hz=100, lag=0.05, sag=0.0, lateness=(0.0, 0.0), **parameters):
        self.controller = Controller.from_parameters({**ARM, **parameters})
        self.plans, self.period = self.controller.settings.streams_plans, 1 / hz
        self.pull, self.sag, self.lateness = 1 - np.exp(-1 / (hz * lag)), sag, lateness
        self.now, self.command, self.pose = 100.0, 0.3, 0.3 - sag
        self.jtc, self.in_charge = TrajectoryController([0.3], self.period), "ours"
        self.random, self.to_node, self.to_arm = np.random.default_rng(0), [], []
        self.sent, self.poses, self.wanted, self.messages, self.goal = [], [], [], 0, None
        self.alive, self.result, self.stalled_until, self.blocked = True, None, 0.0, False
        self.loop = (StreamingLoop if self.plans else Loop)(self.controller, self, self.now)
        self.health = Health(self.loop, SimpleNamespace(problem=""))
        self.loop.activate(self.now)
        self.run(0.1)

    def send(self, message):
        self.messages += 1
        self.to_arm.append((self.now + self.random.uniform(0, self.lateness[1]), message))

    send_plan = send

    def is_heard(self):
        return True

    def report_error(self):
        raise

    def __getattr__(self, name):
        if name in ("set_ticking", "set_late_alarm", "before_step", "after_step", "after_safe"):
            return lambda *_: None
        raise AttributeError(name)

    def switch_to(self, controller):
        """A controller that is activated holds the pose, or commands nothing yet."""
        self.in_charge, self.jtc = controller, TrajectoryController([self.command], self.period)

    def move_directly(self, end, seconds=2.0):
        """Somebody else sends the trajectory controller a move."""
        move = planned(self.command, end, seconds)
        assert self.jtc.receive(self.now, self.now + move.times, *move[2:4])

    def start_goal(self, end, seconds=2.0):
        move = planned(self.pose, end, seconds)
        assert refusal(self.loop, move, self.now) == ""
        self.goal = Goal(self.loop, move, Tolerances(np.zeros(1), np.zeros(1), 0), self.now)
        self.result = None

    def finish_goal(self, seconds=12.0):
        end = self.now + seconds
        while self.goal and self.now < end:
            self.run(self.period)
        return self.result

    def run(self, seconds):
        for _ in range(round(seconds / self.period)):
            self.now += self.period
            self._cycle()
            if self.alive and self.now > self.stalled_until:
                self._spin()

    def _cycle(self):
        self.pose += self.pull * (self.command - self.sag - self.pose) * (not self.blocked)
        while self.to_arm and self.to_arm[0][0] <= self.now:
            message = self.to_arm.pop(0)[1]
            if self.in_charge == "ours" and self.plans:
                self.jtc.receive(self.now, *message[:3])
            elif self.in_charge == "ours":
                self.command = message.item()
        if self.in_charge == "other" or (self.plans and self.in_charge == "ours"):
            self.command = self.jtc.update(self.now, np.array([self.pose])).item()
        self.sent.append(self.command)
        self.poses.append(self.pose)
        present = self.loop.reference.present(self.now)
        self.wanted.append(self.jtc.reference.item() if present is None else present.item())
        if self.in_charge != "none":
            reading = np.array([self.pose + 2e-5 * self.random.standard_normal()])
            arrival = self.now + self.random.uniform(0, self.lateness[0])
            self.to_node.append((arrival, self.now, reading, self.jtc.reference))

    def _spin(self):
        while self.to_node and self.to_node[0][0] <= self.now:
            _, stamp, reading, command = self.to_node.pop(0)
            outdated = bool(self.to_node) and self.to_node[0][0] <= self.now
            self.loop.on_output(self.now, reading, stamp, outdated)
            if self.controller.settings.applied_topic:
                self.loop.on_applied(self.now, command, stamp)
        self.loop.on_tick(self.now) if self.in_charge == "none" or not self.plans else None
        self.loop.on_watch(self.now, self.now)
        if self.goal and (result := self.goal.review(self.now)):
            self.result, self.goal = result, None

    def since(self, mark):
        """The RMS error, and the commands' largest acceleration, from a length of `sent` on."""
        error = np.subtract(self.poses, self.wanted)[mark:]
        return np.sqrt(np.mean(error**2)), abs(np.diff(self.sent[mark:], 2)).max() / self.period**2
