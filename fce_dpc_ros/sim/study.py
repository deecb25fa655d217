"""The paper's study: the FCE against certainty equivalence, with the known model as the floor."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from ..arrays import Array
from ..core.controller import Controller
from ..errors import require
from .known_model import KnownModel
from .loop import Experiment, Run
from .parallel import run_all
from .plots import draw_tracking, new_figure
from .scenarios import NOISY, QUIET, SCENARIOS

NOISES = {"quiet": QUIET, "noisy": NOISY}
CASES = tuple(itertools.product(NOISES, ("cold", "warm")))
FCE, CERTAINTY, KNOWN = CONTROLLERS = ("FCE", "no regulariser", "known model")
AVERAGING = 0.02  # rate of the running cost's exponential average
BOX_TIMES = np.arange(99, 1000, 100)
ZOOM = slice(740, 900)


def paper_run(noise: str, start: str, controller: str, seed: int) -> Run:
    scenario = dataclasses.replace(SCENARIOS["paper"], noise=NOISES[noise])
    experiment = Experiment(scenario, seed, preview=True)
    parameters = {"preset": "paper", "seed": seed, "warm_start": start == "warm"}
    learner = Controller.from_parameters({**parameters, "fce_weight": float(controller == FCE)})
    if controller == KNOWN:
        known = KnownModel(experiment, horizon=10, lead=0)
        while experiment.time < 0:  # it starts where the offline experiment leaves the plant, too
            known.step(experiment.plant.output, experiment.reference)
            experiment.apply(learner.step(experiment.plant.output))
        return experiment.run(known)
    return experiment.run(learner)


def run_study(seeds: int, folder: Path) -> str:
    """Save the figures in `folder`, and return the table of costs."""
    require("matplotlib", "The study")
    folder.mkdir(parents=True, exist_ok=True)
    keys = [(*case, controller) for case in CASES for controller in CONTROLLERS]
    results = run_all(paper_run, [(*key, seed) for key in keys for seed in range(seeds)], "study")
    runs = {key: results[index * seeds : (index + 1) * seeds] for index, key in enumerate(keys)}
    costs = {key: np.array([run.stage_cost() for run in runs[key]]) for key in keys}
    _save_tracking(runs, slice(None), folder / "tracking.png")
    _save_tracking(runs, ZOOM, folder / "zoom.png")
    _save_boxes(costs, folder / "running_cost.png")

    lines = [f"| case | {' | '.join(CONTROLLERS)} |", "|---|---|---|---|"]
    for case in CASES:
        medians = (np.median(costs[(*case, name)].mean(axis=1)) for name in CONTROLLERS)
        cells = (f"{float(f'{median:.3g}'):,g}" for median in medians)
        lines.append(f"| {', '.join(case)} | {' | '.join(cells)} |")
    table = "\n".join(lines) + "\n"
    (folder / "costs.md").write_text(table)
    return table


def _save_tracking(runs: dict[tuple[str, str, str], list[Run]], window: slice, path: Path) -> None:
    figure, axes = new_figure(len(CASES), 2, (12, 9), sharex=True)
    for case, row in zip(CASES, axes, strict=True):
        for controller, panel in zip((FCE, CERTAINTY), row, strict=True):
            draw_tracking(panel, runs[(*case, controller)][0], window)
            panel.set_title(f"{', '.join(case)}: {controller}")
    figure.supxlabel("sample")
    figure.savefig(path, dpi=100)


def _save_boxes(costs: dict[tuple[str, str, str], Array], path: Path) -> None:
    def running(key: tuple[str, str, str]) -> Array:
        return lfilter([AVERAGING], [1, AVERAGING - 1], costs[key])[:, BOX_TIMES]

    figure, axes = new_figure(len(CASES), 2, (10, 9), sharex=True, sharey="row")
    for case, row in zip(CASES, axes, strict=True):
        floor = np.median(running((*case, KNOWN)), axis=0)
        for controller, panel in zip((FCE, CERTAINTY), row, strict=True):
            boxes = {"positions": BOX_TIMES + 1, "widths": 50, "manage_ticks": False}
            panel.boxplot(running((*case, controller)), flierprops={"markersize": 2}, **boxes)
            panel.plot(BOX_TIMES + 1, floor, "g--", label=KNOWN)
            panel.set(title=f"{', '.join(case)}: {controller}", yscale="log")
    axes[0, 0].legend()
    figure.supxlabel("sample")
    figure.supylabel("running cost")
    figure.savefig(path, dpi=90)
