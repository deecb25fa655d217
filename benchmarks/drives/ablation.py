"""Takes one thing at a time out of the law for drives.

python -m benchmarks.drives.ablation [WORDS OF A ROW ...]
"""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from fce_dpc_ros.core.laws.over_drive import (
    blocking,
    delay,
    estimator,
    model,
    modes,
    monitors,
    readings,
    ringing,
    smoothing,
    supervisor,
    terms,
)
from fce_dpc_ros.core.laws.over_drive.supervisor import Supervisor
from fce_dpc_ros.core.reference import stream_filter
from fce_dpc_ros.core.supervision.benefit import Benefit
from fce_dpc_ros.core.supervision.echo import EchoDetector
from fce_dpc_ros.sim.parallel import run_all

from ..tables import geometric_mean, print_table
from . import full_speed
from .arms import BUILDS
from .jobs import JOBS, Job, controller_for, described, run

sys.path.append(str(Path(__file__).parents[2] / "test"))
from support import field, population, situations, surprises, work

DRIVES = range(20)
ARMS = [Job(arm, name, 1) for arm in list(BUILDS)[1:3] for name in JOBS]
QUICK = [Job(arm, "1.5 rad/s", number) for arm in BUILDS for number in (0, 1)]
DESCRIBED = [job for job in QUICK if job.number == 0]
CASES = surprises.CASES | situations.CASES
WORK = [(kind, seed) for kind in work.KINDS for seed in range(4)]


def _constants(module: Any, **values: Any) -> Any:
    return mock.patch.dict(vars(module), values)


@contextlib.contextmanager
def _thresholds(**values: float) -> Iterator[None]:
    """The monitors then run as plain Python, since their compiled loop keeps the old values."""
    with (
        _constants(monitors, review=monitors.review.py_func, **values),
        _constants(supervisor, _assign=supervisor._assign.py_func, **values),
        _constants(modes, **values),
        _constants(blocking, **values),
        _constants(ringing, **values),
    ):
        yield


def _filter_constants(**values: float) -> Any:
    """The filter then runs as plain Python, for the same reason."""
    return _constants(estimator, learn=estimator.learn.py_func, **values)


def _never_clamped() -> Any:
    assign_tasks = Supervisor.assign_tasks

    def without(*arguments: Any) -> Any:
        tasks = assign_tasks(*arguments)
        tasks["is_clamped"] = False
        return tasks

    return mock.patch.object(Supervisor, "assign_tasks", without)


def _joint_by_joint() -> Any:
    use = Supervisor.use

    def without(self: Supervisor, *arguments: Any) -> None:
        use(self, *arguments)
        self._observations["is_in_arm"] = False

    return mock.patch.object(Supervisor, "use", without)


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
    "the load's fading": lambda: _filter_constants(LOAD_MEMORY_S=math.inf),
    "the inertia's fading": lambda: _filter_constants(INERTIA_MEMORY_S=math.inf),
    "the offset's drift": lambda: _filter_constants(OFFSET_TIME_S=math.inf),
    "sparing the offset from friction": lambda: _filter_constants(STICKING=0.0),
    "passing over a joint that sticks": lambda: _thresholds(SLOW_FRICTIONS=0.0),
    "the sag in the static correction": lambda: mock.patch.object(Supervisor, "follow_sag"),
    "waiting out an unknown lag": lambda: _constants(model, KNOWN_LAG_DEVIATION_S=math.inf),
    "starting late": lambda: _constants(delay, NEEDED_NOTICE=0.0),
    "passing over repeated readings": lambda: _constants(readings, LONGEST_HOLD_S=0.0),
    "the test for a block": lambda: _thresholds(judge=lambda *_: blocking.Verdict.NONE),
    "holding the whole arm": _joint_by_joint,
    "holding after a trim": lambda: _thresholds(awaits_verdict=lambda *_: True),
    "smoothing the command on a stream": lambda: _constants(smoothing, SMOOTHING_S2=0.0),
    "the cost of shaking on a stream": lambda: _constants(smoothing, SHAKING_S=0.0),
    "fading a rough forecast": lambda: _constants(smoothing, FADING_PER_S=0.0),
    "forecasting brief accelerations": lambda: _constants(
        stream_filter, MOTIONS=(*stream_filter.MOTIONS[:-1], stream_filter.MOTIONS[0])
    ),
    "waiting on faint speeds": lambda: _thresholds(FAINT=0.0),
    "fading an unchecked gain": lambda: _thresholds(TRUSTED_SHARE=1e-9),
    "keeping to the top speed": lambda: _thresholds(PAST_TOP_SPEED=math.inf),
    "the test for ringing": lambda: _thresholds(SWINGS=math.inf),
    "not learning from tiny moves": lambda: _thresholds(LEAST_SPAN=0.0),
    "slowing a load that travels": lambda: _thresholds(MOST_LOAD_ACTIVITY=0.0),
    "waiting after a step or a shortfall": lambda: _thresholds(RECOVERY_S=0.0),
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


def measure(name: str, task: int | str | Job | tuple[str, int]) -> Any:
    with _without(name) as given:
        if task in QUICK:
            description = described(task) if task in DESCRIBED else {}
            return full_speed.figures(task, controller_for(task, **given, **description).step)
        if isinstance(task, Job):
            return run(task, controller_for(task, max_delay_s=0, **given).step).figures(task.hz)
        if isinstance(task, tuple):
            return work.verdict(*task)
        if isinstance(task, str):
            return CASES[task]()
        return population.verdict(task), population.first_move(task)


def _failures(results: dict[Any, Any]) -> str:
    """For a kind of work, the worst of its runs."""
    symptoms = {case: results[case] for case in CASES}
    for kind, seed in WORK:
        symptoms[kind] = max(symptoms.get(kind, 0.0), results[kind, seed].symptom)
    return "; ".join(f"{case}, {value:.2g}" for case, value in symptoms.items() if value >= 1)


def _rows(words: list[str]) -> Iterator[list[Any]]:
    whole = None
    tasks = [*DRIVES, *ARMS, *QUICK, *WORK, *CASES]
    for name in WITHOUT:
        if whole and words and not any(word in name for word in words):
            continue
        results = dict(zip(tasks, run_all(measure, [(name, t) for t in tasks], name), strict=True))
        verdicts, starts = zip(*(results[seed] for seed in DRIVES), strict=True)
        ratios = [each.ratio for each in verdicts], [results[job][0] for job in ARMS], starts
        distances = [results[job].distance for job in QUICK]
        settling_s = np.mean([results[job].settling_s for job in QUICK])
        means = [*map(geometric_mean, (*ratios, distances)), settling_s]
        whole = whole or means
        yield [name, *np.divide(means, whole), _failures(results)]


if __name__ == "__main__":
    header = ["without", "error on random drives", "on arms", "first move's roughness"]
    header += ["distance at full speed", "settling", "cases that fail (symptom ÷ what is allowed)"]
    print_table("÷ the whole law's", header, _rows(sys.argv[1:]))
