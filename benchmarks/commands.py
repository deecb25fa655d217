"""Records the commands of many seeded runs, to show that a change of the code left them alone.

Run it with `record FILE` before the change, and with `compare FILE` after it.
"""

import argparse
import itertools
from typing import Any

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.arrays import Array

PID = {"baseline_p": 0.3, "baseline_i": 2.0}
DRIVE = {"baseline_feedforward": 0.5, "max_correction": 0.3}
SETTINGS: dict[str, dict[str, Any]] = {
    "paper": {"preset": "paper"},
    "paper, overridden": {"preset": "paper", "use_latest_output": True, "handover_steps": 5},
    "paper, under a PID": {"preset": "paper", **PID},
    "alone": {},
    "alone, two channels": {"n_inputs": 2, "n_outputs": 2},
    "alone, limited": {
        "input_max_move": 0.4,
        "output_max": 1.4,
        "trip_error": 9,
        "trip_error_s": 1,
    },
    "alone, explicit": {"warmup_steps": 120, "move_weight": 0.01, "outlier_threshold": 5},
    "alone, planning first": {"use_latest_output": False, "adaptation": "newton"},
    "alone, stopping at zero": {"stop_at_zero": True},
    "PID": PID,
    "PID, two channels": {**PID, "n_inputs": 2, "n_outputs": 2, "max_correction": 0.5},
    "PID, explicit": {**PID, "order": 6, "horizon": 12, "move_weight": 0.01},
    "drive": DRIVE,
    "drive, stopping at zero": {**DRIVE, "stop_at_zero": True},
}
EVENTS = ("none", "slow plant", "slow sensor", "bad readings", "e-stop", "frozen", "shadow")
SAMPLES = 1100


def commands(name: str, event: str) -> Array:
    controller = Controller.from_parameters({"input_min": -5, "input_max": 5, **SETTINGS[name]})
    channels, random = controller.settings.n_outputs, np.random.default_rng(0)
    state, reading, rows = np.zeros(channels), np.zeros(channels), []
    pull = 0.004 if event == "slow plant" else 0.2
    for time in range(SAMPLES):
        faulty = 600 <= time < 700
        if not ((event == "frozen" and faulty) or (event == "slow sensor" and time % 4)):
            reading = state + 0.01 * random.standard_normal(channels)
        if event == "bad readings" and faulty and time % 20 < 2:
            reading = np.full(channels, np.nan if time % 40 < 2 else -127.0)
            controller.skip(time % 3 * 6)
        reference = np.full(channels, [1.0, -0.5, 0.0, np.sin(time / 20)][time // 130 % 4])
        if event == "shadow" and time < 500:
            controller.observe(reading, command := random.uniform(-1, 1, channels))
        else:
            command = controller.step(reading, reference)
        rows.append(command)
        state = state + pull * (2 * command * (event != "e-stop" or not faulty) - state)
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file")
    options = parser.parse_args()
    runs = {"; ".join(job): commands(*job) for job in itertools.product(SETTINGS, EVENTS)}
    if options.action == "record":
        np.savez(options.file, **runs)
        return
    with np.load(options.file) as recorded:
        differences = {name: abs(runs[name] - recorded[name]).max(axis=1) for name in runs}
    changed = {name: each for name, each in differences.items() if each.max() > 1e-6}
    for name, each in changed.items():
        print(f"{name}: from sample {(each > 1e-6).argmax()}, by up to {each.max():.2g}")
    print(f"{len(runs) - len(changed)} of {len(runs)} runs are unchanged")


if __name__ == "__main__":
    main()
