"""A million steps on the paper's drifting plant: tracking, the health of Σ, and memory."""

import resource

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.sim.parallel import run_all
from fce_dpc_ros.sim.scenarios import SCENARIOS

from .tables import print_table
from .tasks import find_task

TENTH = 100_000


def endure(preset: str) -> list[list[float]]:
    scenario = SCENARIOS["paper"]
    plant, cycle = scenario.plant(0, scenario.noise), scenario.reference(0, 1032)
    parameters = find_task("paper_quiet").parameters if preset == "auto" else {}
    controller = Controller.from_parameters({**parameters, "preset": preset})
    for _ in range(300):
        plant.advance(controller.step(plant.output, [0.0]), -1)
    rows = []
    for tenth in range(10):
        total, smallest = 0.0, np.inf
        for time in range(tenth * TENTH, (tenth + 1) * TENTH):
            reference = cycle[time % 1000 :][:32]
            total += (plant.output[0] - reference[0, 0]) ** 2
            plant.advance(controller.step(plant.output, reference), time + 1)
            if time % 97 == 0:
                eigenvalues = np.linalg.eigvalsh(controller.model.estimator.filter.covariance)
                smallest = min(smallest, eigenvalues.min())
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        rows.append(
            [
                (tenth + 1) * TENTH,
                total / TENTH,
                smallest,
                megabytes,
                sum(controller.alarms().values()),
            ]
        )
    return rows


if __name__ == "__main__":
    presets = "auto", "paper"
    header = [
        "steps",
        "mean squared error",
        "smallest eigenvalue of Σ",
        "peak memory (MB)",
        "alarms",
    ]
    for preset, rows in zip(
        presets, run_all(endure, [(p,) for p in presets], "running"), strict=True
    ):
        print_table(preset, header, rows)
