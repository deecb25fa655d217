"""Takes one thing at a time out of the law for drives: `python -m benchmarks.drives.ablation`."""

from unittest import mock

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.core.laws.over_drive import model, planner
from fce_dpc_ros.sim.parallel import run_all

from ..tables import print_table
from .arms import BUILDS
from .jobs import JOBS, Job, run
from .report import controller_for

# The parameters, the planner's constants and the model's constants that remove each thing.
WITHOUT = {
    "nothing": ({}, {}, {}),
    "the regulariser": ({"fce_weight": 0}, {}, {}),
    "the forecast of a stream": ({"predict_reference": False}, {}, {}),
    "the friction term": ({}, {}, {"FRICTION_DEVIATION": 1e-6}),
    "the cost of acceleration": ({}, {"ACCELERATION_WEIGHT": 0.0}, {}),
    "the cost of travel": ({}, {"TRAVEL_PENALTY": 0.0}, {}),
    "the timid start": ({}, {"FIRST_MOVE_WEIGHT": planner.MIN_MOVE_WEIGHT}, {}),
}


def measure(name: str, job: Job) -> Array:
    changes, of_planner, of_model = WITHOUT[name]
    with mock.patch.dict(vars(planner), of_planner), mock.patch.dict(vars(model), of_model):
        return run(job, controller_for(job, **changes).step).figures(job.hz)


if __name__ == "__main__":
    jobs = [Job(arm, name, 0) for arm in BUILDS for name in JOBS]
    results = run_all(measure, [(name, job) for name in WITHOUT for job in jobs], "ablation")
    figures = np.reshape(results, (len(WITHOUT), len(jobs), 3))
    rows = [
        [name, *np.exp(np.log(ratios).mean(axis=0)), *ratios.max(axis=0)]
        for name, ratios in zip(WITHOUT, figures / figures[0], strict=True)
    ]
    header = ["without", "error", "activity", "largest step", "worst error", "activity", "step"]
    print_table("÷ the whole law's", header, rows[1:])
