"""How near each goal's estimate of the distance without us is to a real run of the arm alone.

python -m benchmarks.drives.goal_figures ["kept aside"]
"""

import itertools
import math
import sys

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.loop.goals import GoalScorer
from fce_dpc_ros.loop.trace import Sample
from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from .arms import BUILDS
from .jobs import FULL_SPEED, SETS, Job, controller_for, described, run

FACTOR = 1.5


def distances_alone(job: Job, is_described: bool, is_shadow: bool) -> Array:
    """Of each goal, as the node would publish it."""
    controller = controller_for(job, **(described(job) if is_described else {}))
    scorer = GoalScorer(controller)
    numbers = itertools.count()
    found = []

    def policy(output: Array, rows: Array) -> Array:
        time = next(numbers) / job.hz
        sample = Sample(time, output, observed=rows[0]) if is_shadow else Sample(time, output, rows)
        command = sample.run(controller)
        scorer.add(sample)
        while scorer.figures:
            found.append(scorer.figures.popleft().distance_alone)
        return command

    run(job, policy)
    return np.array(found)


def ratios(job: Job, is_described: bool) -> Array:
    """The estimate over the real figure, for every goal from the first."""
    estimated, real = (distances_alone(job, is_described, each) for each in (False, True))
    count = min(len(estimated), len(real))
    return estimated[:count] / real[:count]


def main(chosen: str = "tuning") -> None:
    jobs = [Job(*each) for each in itertools.product(BUILDS, FULL_SPEED, SETS[chosen])]
    rows = []
    for name, is_described in (("of the joints", False), ("at the tool", True)):
        found = np.concatenate(run_all(ratios, [(job, is_described) for job in jobs], name))
        near = 100 * np.mean(abs(np.log(found)) < math.log(FACTOR))
        rows.append([name, len(found), near, geometric_mean(found), found.min(), found.max()])
    header = ["distance", "goals", f"within a factor of {FACTOR}, %", "mean", "least", "most"]
    print_table("the estimate ÷ the real distance of the arm alone", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
