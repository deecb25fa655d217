"""Control quality: `auto` against a PID, RLS-MPC, clspc, DeePC, `paper` and the known model.

Rivals are tuned per plant with hindsight. Their results are kept in results/control/, because
they take most of the time; delete that folder to run them again.
"""

import argparse
import importlib.util
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.arrays import Array
from fce_dpc_ros.sim.known_model import KnownModel
from fce_dpc_ros.sim.loop import Experiment
from fce_dpc_ros.sim.parallel import run_all

from . import peers, pid
from .tables import geometric_mean, print_table
from .tasks import FAMILIES, SUITE, find_task

CACHE = Path("results/control")
PEERS = {"RLS-MPC": peers.RlsMpc, "clspc": peers.Clspc, "deepctools": peers.Deepc}
LINEAR = ("paper_quiet", "paper_noisy", "flexible", "dead_time")
# Numbers below 200 drew the plants on which the defaults were chosen.
UNSEEN = tuple(str(number) for number in range(204, 240))
METRICS = ("cost", "settled error", "input activity")


def measure(controller: str, name: str, seed: int, options: Any) -> tuple[float, float, float]:
    """Mean squared error; and over the last half of each dwell, RMS error and mean |Δu|/range."""
    task = find_task(name)
    experiment = Experiment(task.scenario, seed, preview=False)
    if controller == "PID":
        policy = pid.Pid(task, np.array(options))
    elif controller == "known model":
        policy = KnownModel(experiment, 20, 1, (task.low[0], task.high[0]))
    elif controller in PEERS:
        policy = PEERS[controller](task, seed, **options)
    else:
        parameters = {**task.parameters, "preset": controller, "seed": seed, **options}
        policy = Controller.from_parameters(parameters)
    with np.errstate(all="ignore"):
        run = experiment.run(policy)
    dwell = task.scenario.dwell
    settled = np.arange(len(run.inputs)) % dwell >= dwell / 2
    moves = abs(np.diff(run.inputs, axis=0, prepend=run.inputs[:1])) / (task.high - task.low)
    error = run.squared_error
    return error.mean(), np.sqrt(error[settled].mean()), 100 * moves[settled].mean()


def tune(controller: str, name: str) -> Any:
    if controller == "PID":
        return pid.tune(find_task(name))
    if controller not in PEERS:
        return {}
    seeds = range(3 if controller == "RLS-MPC" else 1)
    return min(
        PEERS[controller].GRID,
        key=lambda options: np.nan_to_num(
            sum(measure(controller, name, seed, options)[0] for seed in seeds), nan=np.inf
        ),
    )


def evaluate(controller: str, options: Any, seeds: int) -> dict[str, Array]:
    """`options` maps each plant to its settings. Returns each plant's (seeds, metrics) array."""
    jobs = [(controller, name, seed, options[name]) for name in options for seed in range(seeds)]
    results = np.reshape(run_all(measure, jobs, controller), (len(options), seeds, -1))
    return dict(zip(options, results, strict=True))


def rival(controller: str, names: Sequence[str], seeds: int) -> dict[str, Array]:
    path = CACHE / f"{controller} on {names[0]} to {names[-1]}, {seeds} seeds.json"
    if not path.exists():
        best = run_all(tune, [(controller, name) for name in names], f"tuning {controller}")
        options = dict(zip(names, best, strict=True))
        results = {name: r.tolist() for name, r in evaluate(controller, options, seeds).items()}
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"options": options, "results": results}))
    return {name: np.array(r) for name, r in json.loads(path.read_text())["results"].items()}


def ratios(results: dict[str, Array], baseline: dict[str, Array], metric: int = 0) -> list[float]:
    return [np.median(results[n][:, metric]) / np.median(baseline[n][:, metric]) for n in results]


def compare(seeds: int) -> None:
    results = {"auto": evaluate("auto", {name: {} for name in SUITE}, seeds)}
    results["PID"] = rival("PID", SUITE, seeds)
    for peer in PEERS:
        if peer == "RLS-MPC" or importlib.util.find_spec(peer):
            results[peer] = rival(peer, SUITE, seeds)
        else:
            print(f"Leaving out {peer}: python3 -m pip install {peer}")
    results["paper"] = evaluate("paper", {name: {} for name in SUITE}, seeds)
    results["known model"] = evaluate("known model", {name: {} for name in LINEAR}, seeds)

    def cell(runs: Array | None, metric: int) -> str | float:
        if runs is None:
            return ""
        median, worst = (float(f"{f(runs[:, metric]):.3g}") for f in (np.median, np.max))
        return f"{median:g} ({worst:g})" if metric == 0 else median

    for metric, title in enumerate(METRICS):
        rows = [[name, *(cell(r.get(name), metric) for r in results.values())] for name in SUITE]
        means = [geometric_mean(ratios(r, results["PID"], metric)) for r in results.values()]
        print_table(title, ["plant", *results], [*rows, ["÷ PID, geometric mean", *means]])
    print_table("auto ÷ PID", SUITE, [ratios(results["auto"], results["PID"])])


def compare_on_unseen_plants(seeds: int = 3) -> None:
    ours = evaluate("auto", {name: {} for name in UNSEEN}, seeds)
    baseline = rival("PID", UNSEEN, seeds)
    cost, settled = (np.reshape(ratios(ours, baseline, k), (-1, len(FAMILIES))) for k in (0, 1))
    worst = [ours[name][:, 0].max() / np.median(baseline[name][:, 0]) for name in UNSEEN]
    rows = [
        ["cost ÷ PID, geometric mean", *map(geometric_mean, cost.T), geometric_mean(cost)],
        ["worst run", *np.reshape(worst, cost.shape).max(axis=0), max(worst)],
        ["settled error ÷ PID", *map(geometric_mean, settled.T), geometric_mean(settled)],
    ]
    print_table("drawn plants", ["", *FAMILIES, "all"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    compare(parser.parse_args().seeds)
    compare_on_unseen_plants()
