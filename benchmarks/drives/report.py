"""Error, the motors' activity and their largest step, on arms that take positions.

The first run of each set fits its feed-forwards, which takes about 15 minutes more.
"""

import argparse
import itertools
from typing import Any

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from .arms import BUILDS
from .feed_forward import tuned
from .jobs import JOBS, SETS, Job, controller_for, described, run

HEADER = ["", "error ÷ feed-forward's", "worst", "activity", "largest step"]
HEADER += ["error ÷ the arm's own", "activity", "largest step"]


def ratios(job: Job, options: dict[str, Any], is_described: bool = False) -> Array:
    """Our figures over the tuned feed-forward's, and over those of the arm alone."""
    if is_described:
        options = options | described(job)
    ours = run(job, controller_for(job, **options).step).figures(job.hz)
    return np.concatenate([ours / each for each in tuned(job)])


def jobs_of(name: str) -> list[Job]:
    return [Job(*each) for each in itertools.product(BUILDS, JOBS, SETS[name])]


def print_ratios(title: str, jobs: list[Job], results: Array) -> None:
    rows = []
    for label in (*JOBS, *BUILDS, "all"):
        chosen = results[[label in (*job, "all") for job in jobs]]
        error, *others = map(geometric_mean, chosen.T)
        rows.append([label, error, chosen[:, 0].max(), *others])
    print_table(title, HEADER, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", default="tuning", choices=SETS)
    parser.add_argument("--tightness", type=float, default=0.5)
    parser.add_argument("--late", action="store_true", help="let it run late, as by default")
    parser.add_argument("--described", action="store_true", help="give it the arms' URDFs")
    options = parser.parse_args()
    # The error is against the clock, which the feed-forward keeps to as well.
    given = {"tightness": options.tightness, "max_delay_s": None if options.late else 0.0}
    jobs = jobs_of(options.set)
    results = run_all(ratios, [(job, given, options.described) for job in jobs], "arms")
    print_ratios("arms that take positions", jobs, np.array(results))
