"""What each thing that `auto` adds is worth: its cost with that one thing taken away.

Besides the seven plants and some robots' tasks, three plants are run with faults, since some
additions exist only for those.
"""

import importlib.util
from typing import Any

import numpy as np

from fce_dpc_ros.settings.additions import additions_for
from fce_dpc_ros.settings.validation import resolve
from fce_dpc_ros.sim.loop import Experiment
from fce_dpc_ros.sim.parallel import run_all

from .robots.tasks import PRECISE
from .robots.trial import controller_without, trial
from .tables import geometric_mean, print_table
from .tasks import SUITE, find_task

# Parameters that take a thing away, or the name of an addition.
WITHOUT: dict[str, dict[str, Any] | str] = {
    "the regulariser": {"fce_weight": 0},
    "the latest output": {"use_latest_output": False},
    "tracking σ²": {"noise_adaptation": 0},
    "the innovation limit": {"innovation_limit": 0},
    "dither": {"dither_std": 0},
    "predicting the reference": {"predict_reference": False},
    **{name: name for name in sorted(additions_for(resolve({"input_max": 1})))},
}
ROBOTS = [("load steps", 0), ("load steps", 1), ("drifting load", 2), ("sines", 3), ("joystick", 4)]
ROBOTS += [("quantised", 5), ("limited driver", 0), ("limited driver", 1), ("rate 10", 1)]
FAULTS = ("spikes", "burst", "noise grows", "e-stop", "gain ×−4")
FAULTY_PLANTS = ("paper_quiet", "motor", "dead_time")


def measure(group: str, name: Any, change: dict[str, Any] | str) -> tuple[float, float]:
    """Mean squared error and mean |Δu|. Bad readings are a few times the reference's steps."""
    options, without = ({}, change) if isinstance(change, str) else (change, "")
    if group in ("robots", "precise", "seven joints"):
        return trial(*name, options, without).score[:2]
    task = find_task(name)
    controller = controller_without({**task.parameters, **options}, without)
    experiment, random = Experiment(task.scenario, 0, preview=False), np.random.default_rng(0)
    size = 3 * np.ptp(task.scenario.levels, axis=0)
    faulty = {"spikes": range(30, 1000, 70), "burst": range(330, 334)}.get(group, ())
    while not experiment.finished:
        output, time = experiment.plant.output, experiment.time
        if time in faulty:
            output = output + size * random.standard_normal(len(output))
        if group == "noise grows" and time >= 200:
            output = output + size / 100 * random.standard_normal(len(output))
        command = controller.step(output, experiment.reference)
        if group == "e-stop" and 310 <= time < 460:
            command = task.initial
        if group == "gain ×−4" and time >= 330:
            command = task.initial - 4 * (command - task.initial)
        experiment.apply(command)
    run = experiment.result()
    return run.squared_error.mean(), abs(np.diff(run.inputs, axis=0)).mean() + 1e-12


if __name__ == "__main__":
    jobs = [("suite", name) for name in SUITE] + [("robots", name) for name in ROBOTS]
    jobs += [(fault, name) for fault in FAULTS for name in FAULTY_PLANTS]
    jobs.append(("precise", (PRECISE, 1)))
    if importlib.util.find_spec("gymnasium"):
        jobs += [("seven joints", ("seven joints", seed)) for seed in range(3)]
    groups = np.array([job[0] for job in jobs])
    full, *others = (
        np.array(run_all(measure, [(*job, change) for job in jobs], name))
        for name, change in {"auto": {}, **WITHOUT}.items()
    )
    rows, titles = [], list(dict.fromkeys(groups.tolist()))
    for name, results in zip(WITHOUT, others, strict=True):
        cost, activity = (results / full).T
        means = [geometric_mean(cost[groups == group]) for group in titles]
        rows.append([name, *means, cost.max(), geometric_mean(activity + 1e-9)])
    print_table("error ÷ auto's", ["without", *titles, "worst run", "activity"], rows)
