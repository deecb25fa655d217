"""Records the commands of many seeded runs, to show that a change of the code left them alone.

Run it with `record FILE` before the change, and with `compare FILE` after it. The runs cover every
law under faults, and the law over a drive on random drives, on odd ones, on arms and in the loop.

In a comparison, each plant gets the recorded commands, so the controller sees the same readings as
before. In closed loop, a few of the drives would amplify a rounding error by 10¹⁰. A run
with timed plans makes its reference from its own plans. There, rounding alone may start a rest one
sample sooner, which shows as a difference of up to about 10⁻⁴.
"""

import argparse
import contextlib
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.arrays import Array
from fce_dpc_ros.core.status import Status
from fce_dpc_ros.sim.parallel import run_all

sys.path.append(str(Path(__file__).parents[1] / "test"))
from support import population, surprises  # noqa: E402
from support.ordeal import Ordeal  # noqa: E402

TOLERANCE = 1e-9
PID = {"baseline_p": 0.3, "baseline_i": 2.0}
DRIVE = {"baseline_feedforward": 0.5, "max_correction": 0.3}
ARM = {**DRIVE, "n_inputs": 3, "n_outputs": 3, "hold_on_fault": True}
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
    "drive, pressing": {**DRIVE, "response_timeout_s": 0, "dither_std": 0.001},
    "drive, timing out": {**DRIVE, "response_timeout_s": 1.0},
    "drive, out of reach": {**DRIVE, "input_max": 0.3},
    "drive, with no forecast": {**DRIVE, "predict_reference": False, "check_response": False},
    "drive, at 500 Hz": {**DRIVE, "rate_hz": 500, "max_velocity": 20, "max_acceleration": 900},
    "arm": ARM,
    "arm, limited": {**ARM, "rate_hz": 100, "input_max_move": 0.02, "max_acceleration": 20},
}
EVENTS = ("none", "slow plant", "slow sensor", "bad readings", "e-stop", "frozen", "shadow")
SAMPLES = 1100
RANDOM_DRIVES = range(60)
RANDOM_LOOPS = range(40)


def under_a_fault(name: str, event: str) -> None:
    """A first-order plant follows steps and a sine. Any fault lasts for 100 samples."""
    controller = Controller.from_parameters({"input_min": -5, "input_max": 5, **SETTINGS[name]})
    channels = controller.settings.n_outputs
    random = np.random.default_rng(0)
    state = np.zeros(channels)
    reading = np.zeros(channels)
    pole = 0.004 if event == "slow plant" else 0.2
    for time in range(SAMPLES):
        faulty = 600 <= time < 700
        is_repeated = (event == "frozen" and faulty) or (event == "slow sensor" and time % 4)
        if not is_repeated:
            reading = state + 0.01 * random.standard_normal(channels)
        if event == "bad readings" and faulty and time % 20 < 2:
            reading = np.full(channels, np.nan if time % 40 < 2 else -127.0)
            controller.skip(time % 3 * 6)

        if event == "shadow" and time < 500:
            command = random.uniform(-1, 1, channels)
            controller.observe(reading, command)
        else:
            reference = [1.0, -0.5, 0.0, np.sin(time / 20)][time // 130 % 4]
            command = controller.step(reading, np.full(channels, reference))
        if event == "e-stop" and faulty:
            command = np.zeros(channels)
        state = state + pole * (2 * command - state)


def in_the_loop(seed: int) -> None:
    Ordeal(seed).play()


def an_odd_drive(name: str) -> None:
    surprises.CASES[name]()


def scenarios() -> Iterator[tuple[Callable[..., Any], tuple[Any, ...]]]:
    """Each is a function that steps some controllers, and its arguments."""
    yield from ((under_a_fault, job) for job in itertools.product(SETTINGS, EVENTS))
    yield from ((population.verdict, (seed,)) for seed in RANDOM_DRIVES)
    yield from ((an_odd_drive, (name,)) for name in surprises.CASES)
    yield from ((in_the_loop, (seed,)) for seed in RANDOM_LOOPS)


@contextlib.contextmanager
def recording(earlier: Array | None = None) -> Iterator[list[Array]]:
    """Gives a list that gets a row for each step of any controller: its command and status.

    With the rows of an `earlier` run, each step returns that run's command in place of its own.
    """
    rows: list[Array] = []
    step = Controller.step

    def recorded_step(controller: Controller, *arguments: Any, **options: Any) -> Array:
        command = step(controller, *arguments, **options)
        rows.append(np.append(command, list(Status).index(controller.status)))
        if earlier is not None and len(rows) <= len(earlier):
            return earlier[len(rows) - 1, :-1].copy()
        return command

    with mock.patch.object(Controller, "step", recorded_step), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield rows


def commands(
    scenario: Callable[..., Any], arguments: tuple[Any, ...], earlier: Array | None
) -> Array:
    with recording(earlier) as rows:
        scenario(*arguments)
    return np.array(rows)


def compare(runs: dict[str, Array], recorded: dict[str, Array]) -> bool:
    """Print the runs that have changed, and return whether none has."""
    changed = 0
    largest = 0.0
    for name, run in runs.items():
        before = recorded[name]
        length = min(len(run), len(before))
        differences = abs(run[:length] - before[:length]).max(axis=1)
        largest = max(largest, differences.max())
        if run.shape != before.shape or not differences.max() <= TOLERANCE:
            first = np.argmax(~(differences <= TOLERANCE))
            print(f"{name}: from step {first}, by up to {differences.max():.2g}")
            changed += 1
    steps = sum(len(run) for run in runs.values())
    print(f"{len(runs) - changed} of {len(runs)} runs are unchanged to {TOLERANCE:g}")
    print(f"the largest difference in their {steps} steps is {largest:.2g}")
    return not changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("record", "compare"))
    parser.add_argument("file")
    options = parser.parse_args()
    recorded = dict(np.load(options.file)) if options.action == "compare" else {}

    # The workers then load the kernels. One that compiles them may round differently.
    for parameters in SETTINGS.values():
        with recording():
            Controller.from_parameters(parameters)
    jobs = {}
    for scenario, arguments in scenarios():
        name = f"{scenario.__name__}{arguments}"
        jobs[name] = scenario, arguments, recorded.get(name)
    runs = dict(zip(jobs, run_all(commands, list(jobs.values()), "runs"), strict=True))
    if options.action == "record":
        np.savez(options.file, **runs)
    elif not compare(runs, recorded):
        sys.exit(1)


if __name__ == "__main__":
    main()
