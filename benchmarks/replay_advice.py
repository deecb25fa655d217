"""What replay says of simulated PID runs, against the truth: changes, and the gain to be had."""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.replay.request import Request
from fce_dpc_ros.replay.run import replay
from fce_dpc_ros.sim.parallel import run_all

from .robots.calm_pid import Pid
from .robots.rivals import CALM, rival
from .robots.tasks import Task, drawn_task
from .robots.trial import controller_without
from .tables import print_table

MOVING = (
    *("sines", "ramps", "smooth moves", "slow stream", "jitter", "joystick", "dead stop"),
    *("rate 1", "quantised", "limited driver"),
)
HOLDING = ("load steps", "drifting load") * 5
BATCHES = {"moving 1": MOVING, "moving 2": MOVING, "moving 3": MOVING, "one set-point": HOLDING}
SLACKS = (1.0, 0.5)  # on the calm PID's bandwidth
LIMITS = "/**:\n  ros__parameters: {input_min: -1.0, input_max: 1.0}\n"
CHANGE_ROW, CHANGED_GAIN = 1000, 1.6


class Outcome(NamedTuple):
    true_ratio: float  # our mean squared error ÷ the PID's
    summary: dict[str, Any]
    after_change: dict[str, Any]


def record(task: Task, policy: Any, later_gain: float = 1.0) -> Array:
    """Rows [y, u, reference], after the lead-in."""
    plant, rows = task.plant(1, 1), []
    for row, reference in enumerate(task.sent):
        command = policy.step(plant.output, reference[None])
        rows.append([*plant.output, *command, *reference])
        plant.advance(command * (later_gain if row >= CHANGE_ROW else 1.0))
    return np.array(rows[task.lead_in :])


def replayed(rows: Array) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        log, params, out = (Path(name, each) for each in ("log.csv", "limits.yaml", "out"))
        np.savetxt(log, rows, delimiter=",", header="y,u,r", comments="")
        params.write_text(LIMITS)
        replay(Request(log, out, ["u"], ["y"], ["r"], period=0.02, params=params))
        return dict(json.loads((out / "summary.json").read_text()))


def measure(kind: str, number: int, slack: float) -> Outcome:
    task, gains = drawn_task(kind, number), rival(CALM, kind, number)[0]
    gains[:3] *= np.array([[slack], [slack**2], [slack**0.5]])
    logs = record(task, controller_without(task.parameters)), record(task, Pid(task, gains))
    ours, pid = (np.mean((rows[:, 0] - rows[:, 2]) ** 2) for rows in logs)
    changed = record(task, Pid(task, gains), CHANGED_GAIN)
    return Outcome(ours / pid, replayed(logs[1]), replayed(changed))


def row(label: str, outcomes: list[Outcome]) -> list[Any]:
    pairs = [(o.true_ratio, c) for o in outcomes if (c := o.summary["comparison"])]
    when = 0.02 * (CHANGE_ROW - drawn_task("sines", 0).lead_in)
    return [
        *(label, len(outcomes), sum(o.summary["trustworthy"] for o in outcomes), len(pairs)),
        sum(0.5 <= c["error_ratio"][1] / true <= 2 for true, c in pairs),
        sum(c["error_ratio"][0] <= true <= c["error_ratio"][2] for true, c in pairs),
        sum(c["outlook"] == "better" for _, c in pairs),
        sum(c["outlook"] == "better" and true > 1.2 for true, c in pairs),
        sum(bool(o.summary["changes"]) for o in outcomes),
        sum(any(abs(t - when) < 4 for t in o.after_change["changes"]) for o in outcomes),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2400, help="number of the first plant drawn")
    numbers = range(first := parser.parse_args().first, first + 12)
    # Each batch of twenty has its kinds of task under both PIDs, on plants of its own.
    jobs = [
        (kind, numbers[(index + 2 * batch + turn) % len(numbers)], slack)
        for batch, kinds in enumerate(BATCHES.values())
        for index, kind in enumerate(kinds)
        for turn, slack in enumerate(SLACKS)
    ]
    outcomes = run_all(measure, jobs, "replaying")
    header = [
        "batch",
        "runs",
        "trusted",
        "estimated",
        "within ×2",
        "truth in range",
        "gain promised",
    ]
    header += ["at a loss over 20%", "false change", "gain ×1.6 found"]
    rows = [row(name, outcomes[20 * k : 20 * k + 20]) for k, name in enumerate(BATCHES)]
    print_table("replay's advice", header, rows)
    for job, (true, summary, _) in zip(jobs, outcomes, strict=True):
        estimate = summary["comparison"] and np.round(summary["comparison"]["error_ratio"], 3)
        print(*job, f"{true:.3g}", estimate, summary["cause"], summary["changes"])
