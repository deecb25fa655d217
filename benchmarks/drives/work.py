"""The share of random machines that a correction harms, in each kind of real work.

python -m benchmarks.drives.work [FIRST_SEED [COUNT [WORDS OF A KIND ...]]]
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table

sys.path.append(str(Path(__file__).parents[2] / "test"))
from support.work import KINDS, verdict

KEPT_ASIDE = 82_000  # Seeds under 10,000 are for choosing defaults.
COUNT = 100
HEADER = ["", "harmed, %", "error ÷ the machine's own", "worst symptom ÷ what is allowed", "seeds"]


def _rows(seeds: range, words: Sequence[str]) -> Iterator[list[Any]]:
    for kind in KINDS:
        if words and not any(word in kind for word in words):
            continue
        verdicts = run_all(verdict, [(kind, seed) for seed in seeds], kind)
        harmed = [str(seed) for seed, each in zip(seeds, verdicts, strict=True) if each.is_harmed]
        errors, symptoms = np.transpose(verdicts)
        share = 100 * len(harmed) / len(seeds)
        yield [kind, share, geometric_mean(errors), symptoms.max(), " ".join(harmed)]


def main(first: str | int = KEPT_ASIDE, count: str | int = COUNT, *words: str) -> None:
    seeds = range(int(first), int(first) + int(count))
    print_table(f"{count} random machines of each kind", HEADER, _rows(seeds, words))


if __name__ == "__main__":
    main(*sys.argv[1:])
