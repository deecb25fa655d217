"""Real node processes, and a real rclpy node that plays the robot and the operator."""

import gc
import importlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from fce_dpc_ros.ros.sim.processes import stop
from fce_dpc_ros.settings.parameter_file import format_parameter_file

from .bench import QUICK, SAFE
from .forked import SLOW_IMPORTS, Forked

OK, WARN, ERROR = b"\x00", b"\x01", b"\x02"


def array(*values):
    return Float64MultiArray(data=[float(value) for value in values])


def _in_a_new_interpreter(line, log):
    unset = {name: value for name, value in os.environ.items() if "_NUM_THREADS" not in name}
    with log.open("w") as file:
        command = [sys.executable, "-m", "fce_dpc_ros", *line]
        return subprocess.Popen(command, stdout=file, stderr=file, env=unset)


class Rig:
    def __init__(self, folder):
        # This process is the robot, so a node takes any stall of it for a fault. Loading a law to
        # read a trace can take a second, and a sweep through all that was imported a tenth.
        for name in SLOW_IMPORTS:
            importlib.import_module(name)
        gc.freeze()

        self.folder, self.processes = folder, []
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("rig", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.diagnostics = self.listen(DiagnosticArray, "/diagnostics")
        self._clients = {}

    def start(self, parameters=None, *arguments, node="controller", forked=True):
        """A test of how the interpreter itself starts or ends must not be `forked`."""
        log = self.folder / f"{node}{len(self.processes)}.log"
        log.touch()
        line = [node, "--ros-args", *map(str, arguments)]
        if parameters:
            log.with_suffix(".yaml").write_text(format_parameter_file(parameters), "utf-8")
            line += ["--params-file", str(log.with_suffix(".yaml"))]
        process = Forked(line, log) if forked else _in_a_new_interpreter(line, log)
        process.output = lambda: log.read_text("utf-8")
        self.processes.append(process)
        return process

    def end(self, process, number=signal.SIGINT):
        process.send_signal(number)
        return self.exit_code(process)

    def exit_code(self, process, timeout=20):
        self.until(lambda: process.poll() is not None, timeout)
        self.spin(0.1)
        return process.returncode

    def add_node(self, name):
        node = rclpy.create_node(name, context=self.context)
        self.executor.add_node(node)
        return node

    def listen(self, kind, topic):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, 200)
        return messages

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.executor.spin_once(timeout_sec=0.01)

    def until(self, condition, timeout=20):
        end = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < end, f"timed out; the last diagnostic was {self.status()}"
            self.executor.spin_once(timeout_sec=0.01)

    def await_reports(self, count, name="fce_dpc"):
        """Let the node run for this many of its diagnostics, which come ten times a second.

        A fixed wait could end before a node on a busy computer had done anything.
        """
        self.diagnostics.clear()

        def reports():
            return sum(s.name == name for message in self.diagnostics for s in message.status)

        self.until(lambda: reports() >= count)

    def status(self, name="fce_dpc"):
        statuses = (s for message in reversed(self.diagnostics) for s in message.status)
        return next((status for status in statuses if status.name == name), None)

    def until_status(self, text, level=None, name="fce_dpc", timeout=20):
        """Wait for a new diagnostic that holds `text`."""
        self.diagnostics.clear()

        def seen():
            statuses = (s for message in self.diagnostics for s in message.status)
            return any(
                s.name == name and text in s.message and level in (None, s.level) for s in statuses
            )

        self.until(seen, timeout)

    def value(self, key):
        """A diagnostic's value, from a report made after this call."""
        self.await_reports(2)
        return next(pair.value for pair in self.status().values if pair.key == key)

    def call(self, name, kind=Trigger, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, f"/fce_dpc/{name}")
            self.until(self._clients[name].service_is_ready)
            self.spin(0.2)  # the reply's path is discovered separately
        future = self._clients[name].call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()

    def transition(self, label="", number=0):
        request = ChangeState.Request().transition
        request.label, request.id = label, number
        return self.call("change_state", ChangeState, transition=request).success

    def set(self, **values):
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        return self.call(
            "set_parameters_atomically", SetParametersAtomically, parameters=parameters
        ).result

    def close(self):
        for process in self.processes:
            stop(process)
            print(process.output())
        nodes = self.executor.get_nodes()
        self.executor.shutdown()
        for node in nodes:
            node.destroy_node()
        rclpy.shutdown(context=self.context)
        gc.unfreeze()


class Robot:
    """A first-order plant in continuous time: each command acts from the moment it arrives."""

    GAIN, TIME_CONSTANT = 2.0, 0.1

    def __init__(self, rig, rate=50, qos=10, kind=Float64MultiArray, prefix="", now=time.monotonic):
        self.rig, self.now, self.at = rig, now, now()
        self.state = self.input = 0.0
        self.commands, self.times, self.path = [], [], []
        self.encode = lambda y: [array(y)]  # the messages that carry one measurement
        self.random = np.random.default_rng(0)
        self.sensor = rig.node.create_publisher(kind, f"{prefix}/plant_output", qos)
        self.references = rig.node.create_publisher(Float64MultiArray, f"{prefix}/reference", 10)
        rig.node.create_subscription(Float64MultiArray, f"{prefix}/control_input", self.hear, 50)
        self.timer = rig.node.create_timer(1 / rate, self.sense)

    def advance(self):
        before, self.at = self.at, self.now()
        pull = 1 - np.exp(-max(self.at - before, 0) / self.TIME_CONSTANT)
        self.state += pull * (self.GAIN * self.input - self.state)
        self.path.append((self.at, self.state))

    def hear(self, message):
        self.advance()
        self.input = message.data[0]
        self.commands.append(self.input)
        self.times.append(time.monotonic())

    def sense(self):
        self.advance()
        for message in self.encode(self.state + 0.005 * self.random.standard_normal()):
            self.sensor.publish(message)

    def track(self, target, publish=True):
        """Wait until the output has stayed at `target` for half a second."""
        since = [time.monotonic()]

        def arrived():
            if abs(self.state - target) > 0.1:
                since[0] = time.monotonic()
            return time.monotonic() - since[0] > 0.5

        timer = self.rig.node.create_timer(
            0.1, lambda: publish and self.references.publish(array(target))
        )
        self.rig.until(arrived, 30)
        self.rig.node.destroy_timer(timer)

    def next_commands(self, count):
        before = len(self.commands)
        self.rig.until(lambda: len(self.commands) >= before + count)
        return self.commands[before:]

    def is_safe(self):
        return bool(self.commands) and self.commands[-1] == SAFE


def closed_loop(rig, *arguments, forked=True, **parameters):
    """A controller process that is tracking 1.0, and its robot."""
    robot = Robot(rig, rate=parameters.get("rate_hz", 50))
    process = rig.start({**QUICK, **parameters}, *arguments, forked=forked)
    robot.track(1.0)
    rig.until_status("controlling")
    return process, robot
