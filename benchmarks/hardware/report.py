"""Error, activity and the largest move on models of real machines, beside a tuned PID.

The first run of each set tunes its PIDs, which takes about five minutes more.
"""

import argparse
from typing import Any

import numpy as np

from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from .tasks import ARMS, COUPLED, DRIVES, SETS, TAKE_POSITIONS, names
from .trials import ALONE, SOFT, THROUGH, TUNED, Result, trial

USES = {
    "no baseline": (ALONE, DRIVES),
    "coupled, no baseline": (ALONE, COUPLED),
    "correcting a PID with a third of the bandwidth": (SOFT, (*DRIVES, *ARMS)),
    "correcting the tuned PID": (TUNED, (*DRIVES, *ARMS)),
    "correcting a drive's own loop, which is the rival": (THROUGH, (*TAKE_POSITIONS, "base")),
}
HEADER = [
    *("machine", "error ÷ rival's", "worst", "activity (%)", "÷ rival's"),
    *("largest move (%)", "÷ rival's", "largest in the start (%)"),
]


def summary(label: str, results: list[Result]) -> list[Any]:
    ours, rivals = (
        np.array([getattr(each, side) for each in results]) for side in ("ours", "rival")
    )
    error, activity, _, _, move, _ = (ours / np.maximum(rivals, 1e-300)).T
    return [
        *(label, geometric_mean(error), error.max(), ours[:, 1].mean(), geometric_mean(activity)),
        *(ours[:, 4].max(), geometric_mean(move), ours[:, 5].max()),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", default="tuning", choices=SETS)
    numbers = SETS[parser.parse_args().set]
    for title, (use, kinds) in USES.items():
        jobs = [(*name, use) for name in names(kinds, numbers)]
        results = dict(zip(jobs, run_all(trial, jobs, title), strict=True))
        rows = [
            summary(kind, [r for job, r in results.items() if job[0] == kind]) for kind in kinds
        ]
        print_table(title, HEADER, [*rows, summary("all", list(results.values()))])
        print("Alarms:", [(*job[:2], r.alarms) for job, r in results.items() if r.alarms])
