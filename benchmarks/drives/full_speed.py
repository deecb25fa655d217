"""The distance from the path, and the time to settle, at the speeds that MoveIt plans at.

python -m benchmarks.drives.full_speed ["kept aside"]
"""

import itertools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.paths import SETTLED, distances_from
from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from .arms import BUILDS
from .feed_forward import FeedForward, tuned_gains
from .jobs import (
    FULL_SPEED,
    PLANNED,
    SECONDS,
    SETS,
    UNSCORED_S,
    Job,
    controller_for,
    described,
    run,
)

HEADER = ["", "distance ÷ the arm's own: lines", "curves", "both", "worst", "first move, worst"]
HEADER += ["settles in (s)", "never, %", "command's acceleration ÷ the plan's, worst"]


POLICIES = ("ours", "ours, with a description", "tuned feed-forward", "the arm alone")


class Figures(NamedTuple):
    """The first four are the largest distances from the path."""

    on_lines: float
    on_curves: float
    distance: float
    on_first_move: float
    settling_s: float  # the mean, in which a move that never settles counts as its whole rest
    never_percent: float
    acceleration: float  # the command's largest, over the plan's


def figures(job: Job, policy: Callable[[Array, Array], Array]) -> Figures:
    moves, result = job.moves(), run(job, policy)
    path = moves.rows[: len(result.errors)]
    within, rows = max(SETTLED, 2 * job.build.count), []
    for start, end, following in zip(moves.starts, moves.ends, moves.starts[1:], strict=False):
        if following <= SECONDS * job.hz:
            poses = (path + result.errors)[start:following]
            outside = np.append(True, (abs(result.errors[end:following]) > within).any(axis=1))
            distance = distances_from(path[start : end + 1], poses).max()
            rows.append((distance, np.flatnonzero(outside)[-1] / job.hz, outside[-1]))
    (distances, times, never), numbers = np.transpose(rows), np.arange(len(rows))
    scored = moves.starts[numbers] > UNSCORED_S * job.hz
    kinds = [distances[scored & (numbers % 2 == kind)].max() for kind in (0, 1)]
    ours, planned = (abs(np.diff(path + each, 2, axis=0)).max() for each in (result.corrections, 0))
    settling = times[scored].mean(), 100 * never[scored].mean()
    return Figures(*kinds, max(kinds), distances[0], *settling, ours / planned)


def measure(job: Job) -> Array:
    # These moves saturate the feed-forward, which hides its gains, so it is fitted on slower ones.
    rival = FeedForward(tuned_gains(job._replace(name=PLANNED)), job.hz)
    with_description = controller_for(job, **described(job))
    policies = controller_for(job).step, with_description.step, rival, lambda _, r: r[0]
    results = np.array([figures(job, each) for each in policies])
    results[:, :4] /= results[-1, :4]
    return results


def _row(name: str, results: Array) -> list[Any]:
    means, worst = map(geometric_mean, results.T[:3]), results.max(axis=0)
    return [name, *means, *worst[2:4], *results[:, 4:6].mean(axis=0), worst[6]]


def main(chosen: str = "tuning") -> None:
    jobs = [Job(*each) for each in itertools.product(BUILDS, FULL_SPEED, SETS[chosen])]
    results = np.array(run_all(measure, [(job,) for job in jobs], "arms"))
    rows = [
        _row(f"{speed}, {name}", results[[job.name == speed for job in jobs], k])
        for speed in FULL_SPEED
        for k, name in enumerate(POLICIES)
    ]
    print_table("at full speed", HEADER, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
