"""The share of random drives that a correction harms.

python -m benchmarks.drives.population [FIRST_SEED [COUNT]]
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table

sys.path.append(str(Path(__file__).parents[2] / "test"))
from support.population import HARMS, Verdict, verdict

KEPT_ASIDE, COUNT = 72_000, 300  # Seeds under 10,000 are for choosing defaults.
HEADER = ["harmed in error, %", "by hunting", "by overshoot, previewed", "streamed"]
HEADER += ["error ÷ the drive's own", "worst", "activity", "largest move"]


def figures(verdicts: Sequence[Verdict]) -> list[float]:
    previewed, ratios, activity, largest, harms = map(np.array, zip(*verdicts, strict=True))
    error, overshoot, hunting = 100 * harms.T
    shares = error, hunting, overshoot[previewed], overshoot[~previewed]
    means = map(geometric_mean, (activity, largest))
    return [*map(np.mean, shares), geometric_mean(ratios), ratios.max(), *means]


def main(first: int = KEPT_ASIDE, count: int = COUNT) -> None:
    seeds = range(first, first + count)
    verdicts = run_all(verdict, [(seed,) for seed in seeds], "drives")
    print_table(f"{count} random drives", HEADER, [figures(verdicts)])
    for k, harm in enumerate(HARMS):
        print(f"{harm}:", *(s for s, each in zip(seeds, verdicts, strict=True) if each.harms[k]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
