"""Replay's estimate from a bag of each arm, against what its file and model then reach.

python -m benchmarks.drives.replay [FIRST_NUMBER]
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.arrays import Array
from fce_dpc_ros.replay.request import Request
from fce_dpc_ros.replay.run import replay
from fce_dpc_ros.settings.parameter_file import read_settings_file
from fce_dpc_ros.sim.parallel import run_all

from ..tables import print_table
from .arms import BUILDS
from .jobs import PAYLOAD, PLANNED, UNSCORED_S, Job, run

sys.path.append(str(Path(__file__).parents[2] / "test"))
from support.bags import write_arm_bag

FACTOR, KEPT_ASIDE = 3, 950  # The floor was chosen on the arms from 0 and from 900.


def record(job: Job, path: Path) -> None:
    rows = []

    def trajectory_controller(output: Array, preview: Array) -> Array:
        rows.append((preview[0], output))
        return preview[1]

    run(job, trajectory_controller)
    names = [f"joint_{k + 1}" for k in range(BUILDS[job.arm].joints)]
    write_arm_bag(path, job.hz, names, *np.array(rows).swapaxes(0, 1))


def _errors(job: Job, controller: Controller) -> Array:
    """From the path as late as the arm means to be, which is what replay estimates."""
    delays = []

    def policy(output: Array, preview: Array) -> Array:
        command = controller.step(output, preview)
        delays.append(controller.delay)
        return command

    errors = run(job, policy).errors
    path, time = job.path()[: len(errors)], np.arange(len(errors)) / job.hz
    return errors + path - np.transpose([np.interp(time - delays, time, each) for each in path.T])


def measure(job: Job) -> list[tuple[float, float, float, bool]]:
    """For each joint: today's error, the estimate, what is reached, and whether it is a floor."""
    with tempfile.TemporaryDirectory() as name:
        bag, out = Path(name, "bag"), Path(name, "out")
        record(job, bag)
        replay(Request(bag, out))
        joints = json.loads((out / "summary.json").read_text())["following"]
        if not joints:
            return [(np.nan, np.nan, np.nan, False)] * BUILDS[job.arm].joints
        controller = Controller.load(out / "model.fce", read_settings_file(out / "params.yaml"))
        controller.shadow = False
    reached = np.sqrt((_errors(job, controller)[UNSCORED_S * job.hz :] ** 2).mean(axis=0))
    return [
        (joint["rmse"], joint["estimated_rmse"] or np.nan, error, joint["below_floor"])
        for joint, error in zip(joints, reached, strict=True)
    ]


def _row(name: str, joints: Array) -> list[Any]:
    today, estimate, reached, is_floor = joints.T
    ratio = reached / estimate
    holds = np.where(is_floor, ratio <= 1, abs(np.log(ratio)) <= np.log(FACTOR))
    counts = len(ratio), int(holds.sum()), int(is_floor.sum())
    return [name, *counts, np.nanmedian(reached / today), np.nanmin(ratio), np.nanmax(ratio)]


if __name__ == "__main__":
    numbers = range(first := int(sys.argv[1]) if sys.argv[1:] else KEPT_ASIDE, first + 2)
    jobs = [
        Job(arm, name, numbers[k]) for arm in BUILDS for k, name in enumerate((PLANNED, PAYLOAD))
    ]
    results = run_all(measure, [(job,) for job in jobs], "arms")
    rows = [_row(f"{j.arm}, {j.name}", np.array(r)) for j, r in zip(jobs, results, strict=True)]
    header = ["arm", "joints", "estimate holds", "as a floor", "reached ÷ today"]
    header += ["reached ÷ estimate, least", "most"]
    print_table("replay", header, [*rows, _row("all", np.vstack(results))])
