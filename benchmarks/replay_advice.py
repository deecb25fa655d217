"""What replay says of simulated PID runs, against the truth: changes, and the gain to be had."""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.errors import DataError
from fce_dpc_ros.replay.request import Request
from fce_dpc_ros.replay.run import replay
from fce_dpc_ros.settings.parameter_file import format_parameter_file
from fce_dpc_ros.sim.parallel import run_all

from .hardware.tasks import DRIVES
from .hardware.tasks import SETS as MACHINE_SETS
from .robots.calm_pid import Pid
from .robots.plants import DrawnPlant
from .robots.rivals import CALM, find_task, rival
from .robots.signals import moves
from .robots.tasks import SETS, Task
from .robots.trial import controller_without
from .tables import print_table

MOVING = (
    *("sines", "ramps", "smooth moves", "joystick", "dead stop", "rate 1", "quantised"),
    *("rare steps", "servo", "gear motor"),
)
HOLDING = ("load steps", "drifting load")
LENGTHS = (1000, 2000, 4000, 8000, 20_000)
SLACKS = (1.0, 0.5)  # on the calm PID's bandwidth
RARE = 900  # samples between such steps
CHANGE_AT, CHANGED_GAIN = 600, 1.6


class Outcome(NamedTuple):
    true_ratio: float  # our mean squared error ÷ the PID's
    summary: dict[str, Any]
    found_change: bool


def stretched(kind: str, number: int, length: int) -> Task:
    """The task of a kept-aside plant, whose reference goes to and fro for `length` samples."""
    task = find_task("sines" if kind == "rare steps" else kind, number)
    rows = np.pad(np.arange(len(task.sent)), (0, length), "reflect")[: task.lead_in + length]
    sent = task.sent[rows]
    if kind == "rare steps":
        time = np.arange(-task.lead_in, length) - RARE // 3
        sent = task.span / 2 * moves(time, RARE, 1, "step", number)[:, None]
    plant = task.plant
    if plant.func is DrawnPlant:
        plant = partial(DrawnPlant, *plant.args[:2], plant.args[2][rows])
    return task._replace(plant=plant, sent=sent, target=sent)


def record(task: Task, policy: Any, later_gain: float = 1.0) -> Array:
    """Rows [y, u, reference], after the lead-in."""
    plant, rows = task.plant(1, 1), []
    for row, reference in enumerate(task.sent, -task.lead_in):
        command = policy.step(plant.output, reference[None])
        rows.append([*plant.output, *command, *reference])
        plant.advance(command * (later_gain if row >= CHANGE_AT else 1.0))
    return np.array(rows[task.lead_in :])


def replayed(task: Task, rows: Array) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        log, params, out = (Path(name, each) for each in ("log.csv", "limits.yaml", "out"))
        np.savetxt(log, rows, delimiter=",", header="y,u,r", comments="")
        params.write_text(
            format_parameter_file({"input_min": task.low.tolist(), "input_max": task.high.tolist()})
        )
        replay(Request(log, out, ["u"], ["y"], ["r"], period=1 / task.hz, params=params))
        return dict(json.loads((out / "summary.json").read_text()))


def pid_for(task: Task, kind: str, number: int, slack: float) -> Pid:
    gains = rival(CALM, "sines" if kind == "rare steps" else kind, number)[0]
    gains[:3] *= np.array([[slack], [slack**2], [slack**0.5]])
    return Pid(task, gains)


def measure(kind: str, number: int, slack: float, length: int) -> Outcome:
    task, short = stretched(kind, number, length), stretched(kind, number, 2 * CHANGE_AT)
    logs = [
        record(task, each)
        for each in (controller_without(task.parameters), pid_for(task, kind, number, slack))
    ]
    ours, pid = (np.mean((rows[:, 0] - rows[:, 2]) ** 2) for rows in logs)
    changes = replayed(short, record(short, pid_for(short, kind, number, slack), CHANGED_GAIN))[
        "changes"
    ]
    found = any(abs(time * task.hz - CHANGE_AT) < 200 for time in changes)
    return Outcome(ours / pid, replayed(task, logs[1]), found)


def is_trusted(kind: str, number: int, slack: float) -> tuple[bool, bool]:
    """A PID at one set-point: by replay, and by `learn_from`."""
    task = find_task(kind, number)
    rows = record(task, pid_for(task, kind, number, slack))
    try:
        controller_without(task.parameters).learn_from(rows[:, 0], rows[:, 1])
    except DataError:
        return replayed(task, rows)["trustworthy"], False
    return replayed(task, rows)["trustworthy"], True


def report(outcomes: list[Outcome]) -> None:
    pairs = [(o.true_ratio, c["error_ratio"]) for o in outcomes if (c := o.summary["comparison"])]
    figures = {
        "logs": len(outcomes),
        "trusted": sum(o.summary["trustworthy"] for o in outcomes),
        "estimated": len(pairs),
        "truth in range": sum(least <= true <= most for true, (least, _, most) in pairs),
        "median ratio of the range's ends": np.median(
            [most / least for _, (least, _, most) in pairs]
        ),
        "gain promised": sum(ratios[2] < 1 for _, ratios in pairs),
        "at a loss over 20%": sum(ratios[2] < 1 and true > 1.2 for true, ratios in pairs),
        "false change": sum(bool(o.summary["changes"]) for o in outcomes),
        "gain ×1.6 found": sum(o.found_change for o in outcomes),
    }
    print_table("replay's advice", list(figures), [list(figures.values())])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", default="kept aside", choices=SETS)
    name = parser.parse_args().set
    jobs = [
        (
            kind,
            (MACHINE_SETS if kind in DRIVES else SETS)[name][(k + turn) % 6],
            SLACKS[turn % 2],
            LENGTHS[(k + turn) % 5],
        )
        for k, kind in enumerate(MOVING)
        for turn in range(6)
    ]
    report(outcomes := run_all(measure, jobs, "replaying"))
    for job, (true, summary, _) in zip(jobs, outcomes, strict=True):
        estimate = summary["comparison"] and np.round(summary["comparison"]["error_ratio"], 3)
        print(*job, f"{true:.3g}", estimate, summary["cause"], len(summary["changes"]))
    held = [
        (kind, number, slack)
        for kind in HOLDING
        for number in SETS[name]
        for slack in (1, 0.7, 0.4)
    ]
    trusted = np.sum(run_all(is_trusted, held, "one set-point"), axis=0)
    print(f"Of {len(held)} logs at one set-point, replay and learn_from trust {trusted}.")
