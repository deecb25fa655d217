"""What each thing that `auto` adds is worth: its cost with that one thing taken away.

Besides the suite and the drawn plants, the suite is run with a faulty sensor, since some
additions exist only for that.
"""

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.sim.loop import Experiment
from fce_dpc_ros.sim.parallel import run_all

from .control import UNSEEN
from .tables import geometric_mean, print_table
from .tasks import SUITE, find_task

WITHOUT = {
    "the regulariser": {"fce_weight": 0},
    "scaling": {"scaling": False},
    "the constant term": {"offset_variance": 0},
    "the latest output": {"use_latest_output": False},
    "the bank (Newton step instead)": {"adaptation": "newton"},
    "forgetting": {"bank_forgetting": [0]},
    "tracking σ²": {"noise_adaptation": 0},
    "the innovation limit": {"innovation_limit": 0},
    "doubting outliers": {"outlier_threshold": 0},
    "the move penalty": {"move_weight": 1e-9, "move_noise_weight": 0},
    "its noise term": {"move_noise_weight": 0},
    "AIC (order 10)": {"order": 10},
    "the chosen horizon (10)": {"horizon": 10},
    "dither": {"dither_std": 0},
}
GROUPS = {
    "suite": (SUITE, 5),
    "drawn plants": (UNSEEN, 1),
    "spikes": (SUITE, 3),
    "burst": (SUITE, 3),
    "noise grows": (SUITE, 3),
}


def measure(group, name, seed, options):
    """Mean squared error and mean |Δu|. Faults are a few times the reference's steps."""
    task = find_task(name)
    controller = Controller.from_parameters({**task.parameters, "seed": seed, **options})
    experiment, random = Experiment(task.scenario, seed, preview=False), np.random.default_rng(seed)
    size = 3 * np.ptp(task.scenario.levels, axis=0)
    faulty = {"spikes": range(30, 1000, 70), "burst": range(330, 336)}.get(group, ())
    while not experiment.finished:
        output = experiment.plant.output
        if experiment.time in faulty:
            output = output + size * random.standard_normal(len(output))
        if group == "noise grows" and experiment.time >= 200:
            output = output + size / 100 * random.standard_normal(len(output))
        experiment.apply(controller.step(output, experiment.reference))
    run = experiment.result()
    return run.squared_error.mean(), abs(np.diff(run.inputs, axis=0)).mean() + 1e-12


if __name__ == "__main__":
    jobs = [
        (g, name, seed) for g, (names, n) in GROUPS.items() for name in names for seed in range(n)
    ]
    groups = np.array([job[0] for job in jobs])
    full, *others = (
        np.array(run_all(measure, [(*job, options) for job in jobs], name))
        for name, options in {"auto": {}, **WITHOUT}.items()
    )
    rows = []
    for name, results in zip(WITHOUT, others, strict=True):
        cost, activity = (results / full).T
        means = [geometric_mean(cost[groups == group]) for group in GROUPS]
        rows.append([name, *means, cost.max(), geometric_mean(activity)])
    print_table("cost ÷ auto's", ["without", *GROUPS, "worst run", "input activity"], rows)
