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

from fce_dpc_ros.core.laws.over_drive import guards, law, model, planner, prior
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
    if module is guards:  # A compiled loop would keep the old values.
        values["_review"] = guards._review.py_func
    return mock.patch.dict(vars(module), values)


def _no_term(row: int) -> Any:
    terms = law.DriveLaw._terms

    def without(*arguments: Any) -> Any:
        rows = terms(*arguments)
        rows[row] = 0.0
        return rows

    return mock.patch.object(law.DriveLaw, "_terms", without)


# Each is a change of parameters, or makes a patch.
WITHOUT: dict[str, dict[str, Any] | Callable[[], Any]] = {
    "nothing": {},
    "learning α: no forgetting": lambda: _constants(model, FORGETTING=(0.0,)),
    "learning α: quick forgetting": lambda: _constants(model, FORGETTING=model.FORGETTING[-1:]),
    "the regulariser": {"fce_weight": 0},
    "the forecast of a stream": {"predict_reference": False},
    "friction": lambda: _constants(prior, FRICTION=1e-9),
    "gravity and inertia": lambda: _constants(prior, GRAVITY_RAD=1e-9, INERTIA_S2=1e-9),
    "passing over repeated readings": lambda: _constants(model, LONGEST_HOLD_S=0.0),
    "the rest": lambda: _constants(guards, REST_S=math.inf),
    "slowing a load that travels": lambda: _constants(guards, SLOWEST=0.0),
    "waiting after a step or a shortfall": lambda: _constants(guards, SETTLING_S=0.0),
    "undoing what a blocked drive taught": lambda: mock.patch.object(guards.Guards, "_undo"),
    "stopping short of the path's end": lambda: _no_term(planner.STOPS_SHORT),
    "the check of benefit": lambda: mock.patch.object(Benefit, "record"),
    "the check for a jogger": lambda: mock.patch.object(EchoDetector, "scores", np.zeros(1)),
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
