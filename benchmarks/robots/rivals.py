"""Each task's tuned rivals. Tuning is slow, so the results are kept in results/robots/."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fce_dpc_ros.arrays import Array

from ..hardware.tasks import MACHINES, hardware_task
from ..peers import RlsMpc
from .calm_pid import Pid, tune
from .outside import outside_task
from .scoring import Score, run, score
from .tasks import KINDS, PRECISE, Task, drawn_task

CACHE = Path("results/robots")
CALM, FREE, BASELINE, RLS = "calm PID", "PID with no bound", "baseline PID", "RLS-MPC"


def find_task(kind: str, number: int) -> Task:
    if kind in MACHINES:
        return hardware_task(kind, number)
    return drawn_task(kind, number) if kind in (*KINDS, PRECISE) else outside_task(kind)


def _best_rls(task: Task) -> tuple[Any, Score]:
    with np.errstate(all="ignore"):
        scores = [score(task, *run(task, RlsMpc(task, 0, **each), 1)) for each in RlsMpc.GRID[::2]]
    calm_first = [(s.activity > 3, np.nan_to_num(s.error, nan=np.inf)) for s in scores]
    best = calm_first.index(min(calm_first))
    return RlsMpc.GRID[::2][best], scores[best]


def rival(name: str, kind: str, number: int) -> tuple[Array, Score]:
    """Its settings, and its score on noise that it was not tuned on."""
    path = CACHE / f"{name}, {kind}, {number}.json"
    if not path.exists():
        task = find_task(kind, number)
        if name == RLS:
            settings, result = _best_rls(task)
        else:
            plain = kind.partition(",")[0]  # a variant keeps the gains of its plant
            bound = np.inf if name == FREE else task.activity_bound
            gains = (
                tune(task, bound, name == BASELINE)
                if plain == kind
                else rival(name, plain, number)[0]
            )
            settings, result = gains.tolist(), score(task, *run(task, Pid(task, gains), 1))
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([settings, result]))
    settings, result = json.loads(path.read_text())
    return np.array(settings), Score(*result)
