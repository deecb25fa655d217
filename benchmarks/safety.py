"""The start and the guards: under a baseline, with none, and through a change of gain or a load."""

import argparse
from functools import partial
from typing import Any

import numpy as np

from fce_dpc_ros import Controller, Status
from fce_dpc_ros.arrays import Array
from fce_dpc_ros.settings.validation import resolve
from fce_dpc_ros.sim.parallel import run_all
from fce_dpc_ros.sim.verdict import BaselineAlone

from .robots.outside import outside_task
from .robots.rivals import BASELINE, CALM, find_task, rival
from .robots.scoring import run, score
from .robots.tasks import KINDS, Task
from .robots.trial import raised
from .tables import geometric_mean, print_table

# p, i and d that hold each plant, but slackly.
SLUGGISH = {
    "RotorPy": (0.6, 0.2, 0.4),
    "upright Pendulum": (10.0, 2.0, 1.2),
    "CartPole": (20.0, 4.0, 2.5),
    "Reacher": (0.05, 0.01, 0.02),
}
RATES = {"upright Pendulum": 20.0}
PLANTS = range(6)  # one of each family
LAST = 300  # samples, over which a run's final error is measured


class Amplified:
    """Changes the plant's gain at once, by scaling the commands on their way."""

    def __init__(self, policy: Any, at: int, factor: float) -> None:
        self._policy, self._countdown, self._factor = policy, at, factor

    def step(self, output: Array, reference: Array) -> Array:
        self._countdown -= 1
        return self._policy.step(output, reference) * (self._factor if self._countdown < 0 else 1)


def with_baseline(task: Task, gains: Any, seed: int, rate: float = 50.0) -> dict[str, Any]:
    names = "baseline_p", "baseline_i", "baseline_d"
    return {
        **task.parameters,
        **dict(zip(names, gains, strict=True)),
        "seed": seed,
        "rate_hz": rate,
    }


def under_sluggish_baseline(name: str, seed: int) -> tuple[float, ...]:
    task = outside_task(name)
    parameters = with_baseline(task, SLUGGISH[name], seed, RATES.get(name, 50.0))
    controller = Controller.from_parameters(parameters)
    ours, alone = (
        run(task, p, seed)[0] - task.target
        for p in (controller, BaselineAlone(resolve(parameters)))
    )
    return (
        (alone[task.lead_in :] ** 2).sum(axis=1).mean() / rival(CALM, name, 0)[1].error,
        not controller.stopped and abs(ours).max() < task.span,
        (abs(ours).max() - abs(alone).max()) / task.span,
        (ours[-LAST:] ** 2).sum() / (alone[-LAST:] ** 2).sum(),
    )


def with_no_baseline(name: str, seed: int) -> tuple[float, ...]:
    task = outside_task(name)
    result = score(
        task, *run(task, Controller.from_parameters({**task.parameters, "seed": seed}), seed)
    )
    return result.excursion, result.error / rival(CALM, name, 0)[1].error, result.activity


def calm_baseline(kind: str, number: int) -> tuple[Task, dict[str, Any]]:
    task, (p, i, d, *_) = find_task(kind, number), rival(BASELINE, kind, number)[0]
    return task, with_baseline(task, (p, 50 * i, d / 50), number + 1)


def under_calm_baseline(kind: str, number: int) -> tuple[float, dict[str, Any]]:
    task, parameters = calm_baseline(kind, number)
    controller = Controller.from_parameters(parameters)
    ours, alone = (
        score(task, *run(task, p, 1)).error
        for p in (controller, BaselineAlone(resolve(parameters)))
    )
    return ours / alone, raised(controller)


def through_gain_change(number: int, slack: float, factor: float) -> tuple[float, float, bool]:
    """The final RMS errors in spans, of the baseline alone and ours; and if ours stopped."""
    task, parameters = calm_baseline("smooth moves", number)
    parameters |= {name: slack * parameters[name] for name in parameters if "baseline" in name}
    controller = Controller.from_parameters(parameters)
    changed = partial(Amplified, at=task.lead_in + 300, factor=factor)
    errors = (
        run(task, changed(p), 1)[0] - task.target
        for p in (BaselineAlone(resolve(parameters)), controller)
    )
    alone, ours = (np.sqrt((each[-LAST:] ** 2).mean()) / task.span for each in errors)
    return alone, ours, bool(controller.stopped)


def gain_keeps_its_sign(seed: int) -> bool:
    """Through the first three load steps at one set-point, on a plant drawn for this seed."""
    task = find_task("load steps", 1000 + seed)
    controller = Controller.from_parameters({**task.parameters, "seed": seed})
    plant, signs = task.plant(seed, 1), set()
    for sample, reference in enumerate(task.sent[: task.lead_in + 500]):
        plant.advance(controller.step(plant.output, reference))
        if (
            controller.model
            and sample >= task.lead_in
            and controller.status is not Status.WARMING_UP
        ):
            response = controller.model.step_response(controller.horizon or 20)
            signs.add(bool(response.mean() > 0))
    return signs == {True}


def starts(seeds: int) -> None:
    rows = []
    for name in SLUGGISH:
        slack, up, further, final = np.transpose(
            run_all(under_sluggish_baseline, [(name, seed) for seed in range(seeds)], name)
        )
        rows.append(
            [
                name,
                np.median(slack),
                f"{up.sum():g} of {seeds}",
                further.max(),
                np.median(final),
                final.max(),
            ]
        )
    header = [
        "plant",
        "baseline ÷ calm PID",
        "stay up",
        "further (spans)",
        "final error ÷ baseline",
        "worst",
    ]
    print_table("under a sluggish baseline", header, rows)
    rows = []
    for name in ("Reacher", "RotorPy", "RotorPy, 5% off"):
        results = np.array(run_all(with_no_baseline, [(name, s) for s in range(seeds // 5)], name))
        rows.append([name, np.median(results[:, 0]), *results.max(axis=0)])
    header = ["plant", "excursion (spans)", "worst", "worst error ÷ calm PID", "worst activity"]
    print_table("with no baseline", header, rows)


def baselines() -> None:
    jobs = [(kind, number) for kind in KINDS if kind != "rate 50" for number in PLANTS]
    results = run_all(under_calm_baseline, jobs, "calm baseline")
    ratios = np.array([ratio for ratio, _ in results])
    header = ["runs", "error ÷ baseline's", "worst", "runs above 1.25", "runs with a hand-back"]
    handbacks = sum("handbacks" in alarms for _, alarms in results)
    row = [len(jobs), geometric_mean(ratios), ratios.max(), (ratios > 1.25).sum(), handbacks]
    print_table("under a calm baseline", header, [row])
    for job, (ratio, alarms) in zip(jobs, results, strict=True):
        if ratio > 1.25 or set(alarms) - {"handbacks"}:
            print(*job, f"{ratio:.3g}", alarms)
    changes = [(n, slack, factor) for n in range(12) for slack in (1, 0.15) for factor in (5, 0.2)]
    alone, ours, stopped = np.transpose(run_all(through_gain_change, changes, "gain"))
    stable = alone < 0.25
    held = stable & (ours < np.maximum(1.25 * alone, 0.05)) & (stopped == 0)
    print(
        f"\nGain ×5 or ÷5: the baseline holds in {stable.sum()} of {len(changes)} runs; "
        f"we in {held.sum()} of those."
    )
    print(np.column_stack([changes, alone, ours, stopped])[stable & ~held].round(3))


def loads(seeds: int) -> None:
    kept = run_all(gain_keeps_its_sign, [(seed,) for seed in range(seeds)], "loads")
    print(f"\nThe estimated gain kept its sign in {sum(kept)} of {seeds} runs.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=("starts", "baselines", "loads"))
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    for part in options.parts:
        {
            "starts": partial(starts, options.seeds),
            "baselines": baselines,
            "loads": partial(loads, options.seeds),
        }[part]()
