"""The moves of `full_speed` on other people's MuJoCo arms, each with its own servos.

python -m benchmarks.drives.makers ARM.xml ...
"""

import sys
from pathlib import Path

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from .full_speed import figures
from .jobs import FULL_SPEED, SETS, Job, controller_for, described

HEADER = ["arm", "speed", "distance alone (mrad)", "ours ÷ that", "with a description"]
HEADER += ["settles alone (s)", "ours", "with a description"]


def measure(job: Job) -> Array:
    """The distance and the time to settle: alone, corrected, and with a description."""
    policies = (
        lambda _, rows: rows[0],
        controller_for(job).step,
        controller_for(job, **described(job)).step,
    )
    results = [figures(job, each) for each in policies]
    return np.array([(each.distance, each.settling_s) for each in results])


def main(paths: list[str]) -> None:
    rows = []
    for path in paths:
        for speed in FULL_SPEED:
            jobs = [(Job(path, speed, number),) for number in SETS["kept aside"]]
            distances, times = np.transpose(run_all(measure, jobs, Path(path).stem))
            alone, *ours = map(geometric_mean, distances)
            ratios = np.divide(ours, alone)
            rows.append([Path(path).stem, speed, 1000 * alone, *ratios, *times.mean(axis=1)])
    print_table("makers' arms", HEADER, rows)


if __name__ == "__main__":
    main(sys.argv[1:])
