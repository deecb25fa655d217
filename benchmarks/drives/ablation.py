"""Takes one thing at a time out of the law for drives.

python -m benchmarks.drives.ablation [WORDS OF A ROW ...]
"""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from fce_dpc_ros.core.laws.over_drive import estimator, modes, monitors, readings, supervisor, terms
from fce_dpc_ros.core.laws.over_drive.supervisor import Supervisor
from fce_dpc_ros.core.supervision.benefit import Benefit
from fce_dpc_ros.core.supervision.echo import EchoDetector
from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from .arms import BUILDS
from .jobs import JOBS, Job, controller_for, run
from .population import Verdict

from support import field, population, surprises  # isort: skip

DRIVES = range(20)
ARMS = [Job(arm, name, 1) for arm in list(BUILDS)[1:3] for name in JOBS]


def _constants(module: Any, **values: Any) -> Any:
    return mock.patch.dict(vars(module), values)


@contextlib.contextmanager
def _thresholds(**values: float) -> Iterator[None]:
    """The monitors then run as plain Python, since their compiled loop keeps the old values."""
    with (
        _constants(monitors, review=monitors.review.py_func, **values),
        _constants(supervisor, _assign=supervisor._assign.py_func, **values),
        _constants(modes, **values),
    ):
        yield


def _never_clamped() -> Any:
    assign_tasks = Supervisor.assign_tasks

    def without(*arguments: Any) -> Any:
        tasks = assign_tasks(*arguments)
        tasks["is_clamped"] = False
        return tasks

    return mock.patch.object(Supervisor, "assign_tasks", without)


# Each is a change of parameters, or makes a patch.
WITHOUT: dict[str, dict[str, Any] | Callable[[], Any]] = {
    "nothing": {},
    "learning α: no forgetting": lambda: _constants(estimator, FORGETTING_PER_S=(0.0,)),
    "learning α: quick forgetting": lambda: _constants(
        estimator, FORGETTING_PER_S=estimator.FORGETTING_PER_S[-1:]
    ),
    "the regulariser": {"fce_weight": 0},
    "the forecast of a stream": {"predict_reference": False},
    "friction": lambda: _constants(terms, FRICTION_DEVIATION=1e-9, BACKLASH_DEVIATION=1e-9),
    "gravity and inertia": lambda: _constants(
        terms, GRAVITY_DEVIATION_RAD=1e-9, INERTIA_DEVIATION_S2=1e-9
    ),
    "passing over repeated readings": lambda: _constants(readings, LONGEST_HOLD_S=0.0),
    "the rest": lambda: _thresholds(HOLD_AFTER_S=math.inf, SATURATED_HOLD_AFTER_S=math.inf),
    "slowing a load that travels": lambda: _thresholds(MOST_LOAD_ACTIVITY=0.0),
    "waiting after a step or a shortfall": lambda: _thresholds(RECOVERY_S=0.0),
    "undoing what was learnt while blocked": lambda: mock.patch.object(Supervisor, "_undo"),
    "clamping to the path's range": _never_clamped,
    "the check of benefit": lambda: mock.patch.object(Benefit, "record"),
    "the check for a jogger": lambda: mock.patch.object(
        EchoDetector, "scores", property(lambda detector: np.zeros(len(detector._scores)))
    ),
}


@contextlib.contextmanager
def _without(name: str) -> Iterator[dict[str, Any]]:
    change = WITHOUT[name]
    with contextlib.nullcontext() if isinstance(change, dict) else change():
        given = change if isinstance(change, dict) else {}
        with mock.patch.dict(field.ARM, given), mock.patch.dict(field.BASE, given):
            yield given


def measure(name: str, task: int | str | Job) -> Any:
    with _without(name) as given:
        if isinstance(task, Job):
            return run(task, controller_for(task, max_delay_s=0, **given).step).figures(task.hz)
        if isinstance(task, str):
            return surprises.CASES[task]()
        return population.verdict(task), population.first_move(task)


def _figures(name: str) -> tuple[list[tuple[Verdict, float]], Any, list[str]]:
    tasks = [*DRIVES, *ARMS, *surprises.CASES]
    results = dict(zip(tasks, run_all(measure, [(name, t) for t in tasks], name), strict=True))
    failed = [f"{case} ({results[case]:.2g})" for case in surprises.CASES if results[case] >= 1]
    return [results[seed] for seed in DRIVES], np.array([results[job] for job in ARMS]), failed


def _rows(words: list[str]) -> Iterator[list[Any]]:
    whole = None
    for name in WITHOUT:
        if whole and words and not any(word in name for word in words):
            continue
        drives, arms, failed = _figures(name)
        verdicts, starts = zip(*drives, strict=True)
        means = [each.ratio for each in verdicts], starts, arms[:, 0]
        whole = whole or list(map(geometric_mean, means))
        error, *others = np.divide(list(map(geometric_mean, means)), whole)
        yield [name, error, sum(any(each.harms) for each in verdicts), *others, "; ".join(failed)]


if __name__ == "__main__":
    header = [
        "without",
        "error on random drives",
        f"harmed, of {len(DRIVES)}",
        "first move's roughness",
    ]
    header += ["error on arms", "cases that fail (symptom ÷ what is allowed)"]
    print_table("÷ the whole law's", header, _rows(sys.argv[1:]))
