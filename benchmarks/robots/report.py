"""Error, activity, largest move and excursion on robots' tasks, beside a calm PID and RLS-MPC.

The first run of each set tunes its rivals, which takes about five minutes more.
"""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from . import outside
from .rivals import CALM, FREE, RLS, rival
from .scoring import Score
from .tasks import RATES, SETS, names
from .trial import Trial, trial

BUZZING = 3.0


class Row(NamedTuple):
    kind: str
    number: int
    ours: Trial
    pid: Score
    rls: Score | None
    too_busy: bool


def compare(kind: str, number: int, with_rls: bool) -> Row:
    ours = trial(kind, number)
    busy = (
        ours.score.activity > BUZZING
        and ours.score.activity > rival(FREE, kind, number)[1].activity
    )
    rls = rival(RLS, kind, number)[1] if with_rls else None
    return Row(kind, number, ours, rival(CALM, kind, number)[1], rls, busy)


def summary(label: str, rows: Sequence[Row]) -> list[Any]:
    ours, pid = np.array([r.ours.score for r in rows]), np.array([r.pid for r in rows])
    ratios = ours[:, 0] / pid[:, 0]
    rls = [(r.rls.error / r.pid.error, r.rls.activity, r.rls.excursion) for r in rows if r.rls]
    columns = np.transpose(rls) if rls else None
    return [
        *(label, geometric_mean(ratios), ratios.max()),
        "" if columns is None else geometric_mean(columns[0]),
        *(ours[:, 1].mean(), ours[:, 1].max(), pid[:, 1].mean()),
        "" if columns is None else columns[1].mean(),
        geometric_mean(ours[:, 4] / pid[:, 4]),
        *(ours[:, 2].max(), "" if columns is None else columns[2].max()),
    ]


def report(title: str, rows: Sequence[Row]) -> None:
    kinds = {r.kind: [each for each in rows if each.kind == r.kind] for r in rows}
    header = [
        *("task", "error ÷ PID", "worst run", "RLS-MPC ÷ PID", "activity", "worst", "PID's"),
        *("RLS-MPC's", "largest move ÷ PID's", "worst excursion", "RLS-MPC's"),
    ]
    print_table(title, header, [summary(*group) for group in {**kinds, "all": rows}.items()])
    print("\nToo busy:", [(r.kind, r.number) for r in rows if r.too_busy])
    print("Alarms:", [(r.kind, r.number, r.ours.alarms) for r in rows if r.ours.alarms])
    if stops := kinds.get("dead stop"):
        ratios = [r.ours.score.overshoot / r.pid.overshoot for r in stops]
        print("Overshoot at a dead stop ÷ the PID's:", np.sort(ratios).round(2))
    if noisy := kinds.get("joystick"):
        ratios = [r.ours.score.activity / r.pid.activity for r in noisy]
        print("Activity on a joystick ÷ the PID's:", np.sort(ratios).round(2))
    for kind in {"rate 10", "rate 50"} & set(kinds) if "rate 1" in kinds else ():
        pairs = zip(kinds[kind], kinds["rate 1"], strict=True)
        ratios = [fast.ours.score.error / slow.ours.score.error for fast, slow in pairs]
        print(f"Error at {kind} ÷ that at rate 1:", np.sort(ratios).round(2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default="tuning", choices=[*SETS, "outside"])
    parser.add_argument("--rls", action="store_true", help="add RLS-MPC, on half of the plants")
    options = parser.parse_args()
    for name in np.atleast_1d(options.sets).tolist():
        tasks = names(SETS[name]) if name in SETS else [(each, 0) for each in outside.STABLE]
        # RLS-MPC has no stride, so it runs only at a plant's natural rate.
        jobs = [(k, n, options.rls and n % 12 < 6 and k not in RATES) for k, n in tasks]
        report(name, run_all(compare, jobs, name))
