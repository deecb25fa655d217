"""The ROS loop at rising rates, beside an empty rclpy node. This process plays the plant."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Float64MultiArray

from fce_dpc_ros.ros.sim.isolation import isolated_environment
from fce_dpc_ros.ros.sim.processes import stop

from .tables import print_table

CASES = ((100, 1), (500, 1), (1000, 1), (500, 7), (500, 6))  # rate, channels
BASELINES = {
    6: " -p baseline_feedforward:=1.0 -p max_correction:=0.3 -p hold_on_fault:=true",
    7: " -p baseline_p:=0.3 -p baseline_i:=20.0",
}
SETTLE_S, MEASURE_S = 8.0, 5.0


def command_line(kind: str, rate: int, channels: int) -> list[str]:
    if kind == "empty":
        return [sys.executable, "-m", "benchmarks.empty_node", str(rate)]
    parameters = f"-p rate_hz:={rate} -p n_inputs:={channels} -p n_outputs:={channels} "
    parameters += "-p input_min:=-3 -p input_max:=3 --log-level error"
    parameters += BASELINES.get(channels, "")
    return [sys.executable, "-m", "fce_dpc_ros", "controller", "--ros-args", *parameters.split()]


def usage(process: "subprocess.Popen[bytes]") -> tuple[float, float]:
    """CPU seconds so far, and peak megabytes."""
    folder = Path(f"/proc/{process.pid}")
    ticks = sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:13]))
    peak = (folder / "status").read_text().partition("VmHWM:")[2].split()[0]
    return ticks / os.sysconf("SC_CLK_TCK"), int(peak) / 1024


class Plant:
    def __init__(self, node: Any, rate: int, channels: int) -> None:
        self.state = self.command = np.zeros(channels)
        self.sensed, self.answered, self.random = [], [], np.random.default_rng(0)
        self.sensor = node.create_publisher(Float64MultiArray, "plant_output", 1)
        reference = node.create_publisher(Float64MultiArray, "reference", 1)
        node.create_subscription(Float64MultiArray, "control_input", self.hear, 10)
        self.steps, self.status = [], ""
        node.create_subscription(DiagnosticArray, "/diagnostics", self.count, 10)
        node.create_timer(1 / rate, self.sense)
        node.create_timer(
            0.25, lambda: reference.publish(Float64MultiArray(data=[time.time() % 1] * channels))
        )

    def sense(self) -> None:
        self.state = 0.8 * self.state + 0.2 * self.command
        self.sensed.append(time.perf_counter())
        reading = self.random.normal(self.state, 0.01)
        self.sensor.publish(Float64MultiArray(data=reading.tolist()))

    def count(self, message: Any) -> None:
        """The controller's own count: it also sends planned inputs, which are no steps."""
        values = {pair.key: pair.value for pair in message.status[0].values}
        self.status = message.status[0].message
        self.steps.append((time.perf_counter(), int(values.get("steps", 0))))

    def hear(self, message: Any) -> None:
        # A repeat of the held command is no control step; noise makes every real one differ.
        self.answered.append((time.perf_counter(), message.data[0] != self.command[0]))
        self.command = np.array(message.data)


def measure(kind: str, rate: int, channels: int) -> list[Any]:
    node, executor = (
        rclpy.create_node("plant", start_parameter_services=False),
        SingleThreadedExecutor(),
    )
    plant = Plant(node, rate, channels)
    executor.add_node(node)
    process = subprocess.Popen(command_line(kind, rate, channels))
    try:
        for seconds in (SETTLE_S, MEASURE_S):
            plant.answered.clear()
            plant.steps.clear()
            cpu_before, end = usage(process)[0], time.perf_counter() + seconds
            while time.perf_counter() < end:
                executor.spin_once(timeout_sec=0.1)
        cpu_after, megabytes = usage(process)
    finally:
        stop(process)
        executor.shutdown()
        node.destroy_node()
    times = np.array([at for at, is_new in plant.answered if is_new or kind == "empty"])
    delays = times - np.array(plant.sensed)[np.searchsorted(plant.sensed, times) - 1]
    achieved = len(times) / MEASURE_S
    if kind == "controller":
        seconds, steps = np.subtract(plant.steps[-1], plant.steps[0])
        achieved = steps / seconds
    return [
        *(rate, channels, kind, achieved, 1e3 * np.diff(times).std()),
        *(*(1e3 * np.percentile(delays, [50, 99])), 100 * (cpu_after - cpu_before) / MEASURE_S),
        *(megabytes, plant.status),
    ]


if __name__ == "__main__":
    os.environ.update(isolated_environment())
    rclpy.init()
    rows = [measure(kind, *case) for case in CASES for kind in ("empty", "controller")]
    header = ["asked (Hz)", "channels", "node", "achieved (Hz)", "jitter (ms)", "delay (ms)"]
    print_table("ROS loop", [*header, "99th percentile", "CPU (%)", "memory (MB)", "status"], rows)
    rclpy.shutdown()
