"""Time per control step, beside clspc, and how it grows.

The controllers take turns at every step, so that each finds the caches cold, as in a real loop.
"""

import time
from typing import Any

import numpy as np

from fce_dpc_ros import Controller

from . import peers
from .drives.arms import ServoArm
from .tables import print_table
from .tasks import find_task

SIZE = {"order": 10, "horizon": 10}
STEPS, WARMUP_STEPS = 1500, 700


class Loop:
    """Coupled first-order lags. The reference steps far enough for the input limits to bind."""

    def __init__(self, policy: Any, channels: int = 1) -> None:
        self.policy, self.random = policy, np.random.default_rng(0)
        self.gain = np.eye(channels) + 0.2 * self.random.random((channels, channels))
        self.state, self.steps, self.times = np.zeros(channels), 0, []
        self.run(WARMUP_STEPS)
        self.times = []

    def run(self, steps: int) -> None:
        for _ in range(steps):
            output = self.state + 0.01 * self.random.standard_normal(len(self.state))
            reference = np.full((1, len(output)), (-1.0) ** (self.steps // 50))
            start = time.perf_counter()
            command = self.policy.step(output, reference)
            self.times.append(time.perf_counter() - start)
            self.state, self.steps = 0.8 * self.state + 0.2 * self.gain @ command, self.steps + 1


class Bare:
    """Times a peer's own call, without this benchmark's scaling around it."""

    def __init__(self, peer: Any) -> None:
        self.loop, self.times, control = Loop(peer), [], peer.control

        def timed(*arguments: Any) -> Any:
            start = time.perf_counter()
            command = control(*arguments)
            self.times.append(time.perf_counter() - start)
            return command

        peer.control, self.run = timed, self.loop.run


class Drives(Loop):
    """Joints that take positions, on smooth moves with a preview."""

    def __init__(self, joints: int, **options: Any) -> None:
        limits = {"input_min": -3, "input_max": 3, "n_inputs": joints, "n_outputs": joints}
        drive = {"baseline_feedforward": 1, "max_correction": 0.08, "rate_hz": 100}
        drive["hold_on_fault"] = True
        self.path = 0.3 * np.sin(np.outer(np.arange(5000), np.linspace(0.01, 0.03, joints)))
        super().__init__(Controller.from_parameters({**limits, **drive, **options}), joints)

    def run(self, steps: int) -> None:
        for _ in range(steps):
            output = self.state + 1e-4 * self.random.standard_normal(len(self.state))
            start = time.perf_counter()
            command = self.policy.step(output, self.path[self.steps : self.steps + 21])
            self.times.append(time.perf_counter() - start)
            self.state, self.steps = 0.8 * self.state + 0.2 * command, self.steps + 1


def auto(channels: int = 1, **options: Any) -> Loop:
    limits = {"input_min": -3, "input_max": 3, "n_inputs": channels, "n_outputs": channels}
    return Loop(Controller.from_parameters({**limits, **SIZE, **options}), channels)


def main() -> None:
    task = find_task("flexible")  # for its limits of ±3
    seven_joints = ServoArm("collaborative, 125 Hz", 0).description()
    loops = {
        "clspc": Bare(peers.Clspc(task, 0, forgetting=0.99, move=0.1)),
        "paper": Loop(Controller.from_parameters({"preset": "paper"})),
        "auto": auto(),
        "auto, rate and output limits": auto(input_max_move=1, output_min=-1, output_max=1),
        **{f"auto, order {n}": auto(order=n) for n in (30,)},
        **{f"auto, horizon {n}": auto(horizon=n) for n in (20, 60)},
        **{f"auto, {n}×{n}": auto(n) for n in (2, 7)},
        "auto, correcting 7 PIDs": auto(7, baseline_p=0.3, baseline_i=2.0),
        **{f"auto, correcting {n} drives": Drives(n) for n in (7, 32)},
        "auto, correcting 7 drives, with a description": Drives(7, **seven_joints),
    }
    for _ in range(STEPS):
        for loop in loops.values():
            loop.run(1)
    for name, loop in loops.items():
        if isinstance(loop, Loop):
            assert loop.policy.status == "controlling", name
    # Some laws plan at only some steps, so a median would hide their work.
    base, rows = np.mean(loops["clspc"].times), []
    for name, loop in loops.items():
        figures = 1e6 * np.r_[np.mean(loop.times), np.percentile(loop.times, [99, 100])]
        rows.append([name, *figures.round(), base / np.mean(loop.times)])
    header = ["controller", "mean step (µs)", "99th percentile", "worst", "times as fast as clspc"]
    print_table("step time", header, rows)


if __name__ == "__main__":
    main()
