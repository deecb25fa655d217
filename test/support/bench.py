"""A `Loop`, a robot and their timers, in given time."""

import math
from types import SimpleNamespace

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.loop.health import Health
from fce_dpc_ros.loop.machine import Loop
from fce_dpc_ros.loop.sampling import LONGEST_WAIT

SAFE = -0.25
QUICK = {
    **{"rate_hz": 50, "timeout_s": 0.4, "warmup_steps": 50},
    **{"input_min": [-5], "input_max": [5], "input_safe": [SAFE]},
}
WATCH_PERIOD = 0.1


class Bench:
    """The loop's host, and a first-order plant on which each command acts from when it is sent.

    `wall` is true time. The node's clock is `offset` ahead of it, or stands at `paused`.
    """

    output_topic, command_topic = "/plant_output", "/control_input"
    heard = True
    GAIN, TIME_CONSTANT = 2.0, 0.1

    def __init__(self, sensor_hz=None, seed=0, **parameters):
        self.controller = Controller.from_parameters({**QUICK, **parameters})
        self.period = self.controller.settings.period
        self.wall, self.offset, self.paused = 0.0, 100.0, None
        self.state = self.input = 0.0
        self.commands, self.times, self.path, self.samples, self.errors = [], [], [], [], 0
        self.random = np.random.default_rng(seed)
        self.encode = lambda y: [[y]]  # the messages that carry one measurement
        self.stamp = lambda: None
        self.interval = lambda: 1 / sensor_hz if sensor_hz else self.period
        self.due = {"sense": 0.0013, "watch": 0.0507, "tick": math.inf, "late": math.inf}
        self.loop = Loop(self.controller, self, self.now)
        self.health = Health(self.loop, SimpleNamespace(problem=""))
        self.loop.activate(self.now)

    @property
    def now(self):
        return self.paused or self.wall + self.offset

    @property
    def learnt(self):
        return self.controller.model.learnt

    def send(self, command):
        self.input = float(command[0])
        self.commands.append(self.input)
        self.times.append(self.wall)

    def present_time(self):
        return self.now

    def is_heard(self):
        return self.heard

    def set_ticking(self, ticking):
        self.due["tick"] = self.wall + self.period if ticking else math.inf

    def set_late_alarm(self, armed):
        self.due["late"] = self.wall + LONGEST_WAIT * self.period if armed else math.inf

    def before_step(self):
        pass

    def after_step(self, sample, command):
        self.samples.append(sample)

    def after_safe(self):
        pass

    def report_error(self):
        self.errors += 1

    def pass_time(self, until):
        pull = 1 - math.exp(-max(until - self.wall, 0) / self.TIME_CONSTANT)
        self.state += pull * (self.GAIN * self.input - self.state)
        self.wall = max(self.wall, until)
        self.path.append((self.wall, self.state))

    def run(self, seconds):
        end = self.wall + seconds
        while self.due[name := min(self.due, key=self.due.get)] <= end:
            self.pass_time(self.due[name])
            getattr(self, name)()
        self.pass_time(end)

    def sense(self):
        self.due["sense"] = self.wall + self.interval()
        for values in self.encode(self.state + 0.005 * self.random.standard_normal()):
            self.loop.on_output(self.now, np.array(values, dtype=float), self.stamp())

    def tick(self):
        self.set_ticking(True)
        if not self.paused:
            self.loop.on_tick(self.now)

    def late(self):
        self.set_late_alarm(False)
        if not self.paused:
            self.loop.on_late(self.now)

    def watch(self):
        self.due["watch"] = self.wall + WATCH_PERIOD
        self.loop.on_watch(self.now, self.wall)

    def set_sensor(self, alive):
        self.due["sense"] = self.wall + self.period if alive else math.inf

    def refer(self, *values):
        self.loop.on_reference(self.now, np.array(values, dtype=float)[:, None])

    def until(self, condition, timeout=30):
        end = self.wall + timeout
        while not condition():
            assert self.wall < end, f"timed out; the status is {self.health.condition()}"
            self.run(0.005)

    def until_status(self, text, level=None):
        def seen():
            found, message = self.health.condition()
            return text in message and level in (None, found)

        self.until(seen)

    def track(self, target, publish=True):
        """Run until the output has stayed at `target` for half a second."""
        since, end = self.wall, self.wall + 30
        while self.wall - since < 0.5:
            assert self.wall < end, f"not tracking; the status is {self.health.condition()}"
            if publish:
                self.refer(target)
            self.run(0.05)
            if abs(self.state - target) > 0.1:
                since = self.wall

    def is_safe(self):
        return self.commands[-1:] == [SAFE]

    def sent_during(self, seconds):
        count = len(self.commands)
        self.run(seconds)
        return set(self.commands[count:])

    def steps_and_learnt(self, seconds):
        """Both per second."""
        before = np.array([self.loop.steps, self.learnt])
        self.run(seconds)
        return (np.array([self.loop.steps, self.learnt]) - before) / seconds


def tracking(**options):
    """A bench whose controller is tracking 1.0."""
    bench = Bench(**options)
    bench.track(1.0)
    bench.until_status("controlling")
    return bench
